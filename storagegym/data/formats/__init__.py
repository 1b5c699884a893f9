"""Text, workbooks, Parquet, NEM12 and Green Button, read into tables of cells."""
