"""What the columns and rows of a table mean: from a table to channels."""
