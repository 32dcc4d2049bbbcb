"""What GUDHI says about an image or a stack."""

import gudhi
import numpy as np

from tests.oracles.literal import image_stack


def simplicial_bars(values):
    tree = gudhi.SimplexTree()
    number = {vertex: i for i, vertex in enumerate(sorted({v for cell in values for v in cell}))}
    for cell in sorted(values, key=len):
        tree.insert([number[v] for v in cell], float(values[cell]))
    return sorted(tree.persistence(homology_coeff_field=2, persistence_dim_max=True))


def image_bars(image, complex="cubical", mask=None):
    if complex == "freudenthal":
        return simplicial_bars(image_stack(image, complex, mask).value)
    # A masked pixel never enters: a cell at infinity is in no cut.
    values = np.where(True if mask is None else mask, np.asarray(image, float), np.inf)
    bars = gudhi.CubicalComplex(vertices=values).persistence(homology_coeff_field=2)
    return sorted(bar for bar in bars if np.isfinite(bar[1][0]))


def fewest_critical_cells(bars):
    """Each finite end of a bar of positive length needs a critical cell."""
    return sum(1 + bool(np.isfinite(death)) for _, (_, death) in bars)
