"""Filaments: the gradient paths of how far an image stands out of its ground as a line."""
