"""Fit a model for the learned mode to labelled images, and score it."""
