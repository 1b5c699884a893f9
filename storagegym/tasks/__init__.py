"""`Task`, and the table of the registered systems and tasks."""
