"""`Player`, which says who plays, and `open_policy`, which makes one."""
