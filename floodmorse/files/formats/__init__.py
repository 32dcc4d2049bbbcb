"""One reader for each format. Each takes a path and an `ExitStack`, and returns the file's series."""
