"""Filters, resampling, distances, the pyramid, cleaning and the classifier. Nothing here knows a mode."""
