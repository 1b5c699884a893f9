"""The machinery that all environments share, and one folder for each system."""
