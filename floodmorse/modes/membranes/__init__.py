"""The membranes mode: cells that walls enclose."""
