"""Small helpers that know nothing of energy storage."""
