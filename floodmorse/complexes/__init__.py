"""Cells and their faces: grids, simplicial complexes and stacks."""
