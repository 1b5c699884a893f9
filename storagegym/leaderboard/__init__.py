"""Tasks, evaluation, statistics, result files and the report."""
