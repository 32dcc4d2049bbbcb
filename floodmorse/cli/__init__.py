"""The floodmorse command."""
