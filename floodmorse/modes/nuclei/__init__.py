"""The nuclei mode: separate objects on a background."""
