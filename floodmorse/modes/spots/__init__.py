"""Spots, foci and colonies: the critical vertices of how far an image stands out of its ground."""
