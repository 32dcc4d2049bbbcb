"""From gradient basins to label images."""
