"""The cells mode: whole cells, grown from their nuclei."""
