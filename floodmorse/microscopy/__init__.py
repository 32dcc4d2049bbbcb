"""Reliefs and measurements for real images."""
