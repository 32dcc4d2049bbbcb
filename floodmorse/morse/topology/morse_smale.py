"""The cells of a plane's Morse-Smale complex: the pixels that share a minimum and a maximum."""

import numpy as np

from floodmorse.complexes.grid import GridSpace
from floodmorse.morse.cell_graphs import dual_graph, node_number
from floodmorse.morse.descent.roots import label_match, label_nodes
from floodmorse.morse.matching import UNUSED
from floodmorse.morse.topology.cancellation import cancel_pairs
from floodmorse.morse.topology.morse_complex import MorseComplex, gradient_of


def morse_smale_cells(morse: MorseComplex, space: GridSpace, threshold: float) -> np.ndarray:
    """Label the pixels by their two extrema, once the pairs up to a threshold are cancelled."""
    gradient, dual = gradient_of(morse), dual_graph(space)
    match = gradient.match.copy()
    for dimension in (0, 1):
        cancel_pairs(morse, dimension, threshold, match)
    minima = label_match(space, match, gradient.workers).astype(np.int64)

    # A pixel goes up with the highest face that it is a corner of. Maximum 0 is the outside.
    faces = np.flatnonzero(match != UNUSED)
    faces = gradient.rising(faces[space.incidence.dimension[faces & space.incidence.faces.kind_mask] == 2])
    corners = (faces >> dual.shift)[:, None] + space.corners.offset[faces & space.incidence.faces.kind_mask]
    highest = np.zeros(len(minima), np.int64)
    np.maximum.at(highest, corners, np.arange(1, len(faces) + 1)[:, None])
    maxima = np.r_[0, label_nodes(space, dual, match, gradient.workers)[node_number(dual, faces)]][highest]

    pairs = np.where(minima > 0, minima * (maxima.max(initial=0) + 1) + maxima, 0)
    return np.unique(np.r_[0, pairs], return_inverse=True)[1][1:].astype(np.int32).reshape(space.shape)
