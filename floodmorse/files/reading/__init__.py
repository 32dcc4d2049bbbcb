"""Open a file, and choose the part of it to read."""
