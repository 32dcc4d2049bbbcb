"""The maximal scheme on an image's pixels: steepest descent, plateaus, basins and saddles."""
