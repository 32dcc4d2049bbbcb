"""What `split` and `sensitivity` do to the judges' verdicts."""

import numpy as np

from floodmorse.microscopy.controls import log_odds
from floodmorse.microscopy.nuclei.candidates import Candidates
from floodmorse.microscopy.region_graph import touching_pairs

#: A nucleus is kept from this chance upwards, which gives the best F1.
LEAST_CHANCE = 0.25


def split_bias(candidates: Candidates, split: float) -> np.ndarray:
    """Return log-odds for the parts of a clump, and against what has parts. A low `split` gives none."""
    features = candidates.features
    is_part = np.minimum(features["on_neighbours"] / 0.1, 1) * np.minimum(features["whole"] / 0.2, 1)
    has_parts = np.minimum(features["parts"] / 0.2, 1)
    return np.clip(1.5 * log_odds(split), 0, 5) * (is_part - has_parts)


def sensitivity_bias(candidates: Candidates, sensitivity: float) -> np.ndarray:
    """Return log-odds for all candidates, and most for those that are dim beside the noise or neighbours."""
    features = candidates.features
    dimness = np.clip(-features["contrast_over_neighbours"], 0, 2) + np.clip(10 * features["noise"], 0, 1)
    return (2 * sensitivity - 1) * (2 + 3 * dimness)


def fuse_touching(labels: np.ndarray, chances: np.ndarray, split: float) -> np.ndarray:
    """By label: the first of its clump. Below a `split` of 0.5, doubtful nuclei join those they touch."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count = len(chances)
    pairs = touching_pairs(labels, count)
    one, other = pairs[chances[pairs - 1].min(axis=1) <= 1 - 2 * split * (1 - LEAST_CHANCE)].T
    links = coo_array((np.ones(len(one)), (one, other)), (count + 1, count + 1))
    clumps = connected_components(links, directed=False)[1]
    return np.unique(clumps, return_index=True)[1].astype(np.int32)[clumps]
