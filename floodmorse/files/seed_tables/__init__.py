"""Read seeds from tables of points."""
