"""Find the images of a batch, and keep track of whose results are whose."""
