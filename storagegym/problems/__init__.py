"""`Problem`, which says what is to be played, and `open_task`, which makes one."""
