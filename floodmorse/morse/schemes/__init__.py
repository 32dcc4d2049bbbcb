"""Scheme 1 and Scheme 2 of the paper, and the test of whether a scheme built a sequence."""
