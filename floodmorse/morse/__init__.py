"""The schemes, the sequences that they build, and what a sequence yields."""
