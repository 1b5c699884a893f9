"""`compare`: result files, the statistics that rank them, and their tables and pages."""
