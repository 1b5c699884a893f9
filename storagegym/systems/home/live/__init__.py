"""A policy on a real battery."""
