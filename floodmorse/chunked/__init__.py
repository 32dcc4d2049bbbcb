"""The same basins on Dask, for images that do not fit in memory."""
