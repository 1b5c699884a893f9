"""The files that users keep: what identifies them, today's formats, and the earlier ones."""
