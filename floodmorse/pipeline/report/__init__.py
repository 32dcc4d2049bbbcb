"""The report: one HTML file that shows every image with its outlines."""
