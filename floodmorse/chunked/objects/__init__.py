"""The modes in chunks: each runs on overlapping windows, whose objects are then reconciled."""
