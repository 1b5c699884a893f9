"""A system, and the batch that steps it. Nothing here knows which systems are registered."""
