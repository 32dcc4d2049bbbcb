"""The ways to find regions. `base` has the contract, and each mode has a file or a folder."""
