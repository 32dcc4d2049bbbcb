"""Doubt the candidates that an empty field is bound to have.

Among thousands of patches of mottled noise, a few look just like nuclei. What gives them away is that they
have few likely nuclei near them, and that the ground around them varies as much as they do.
"""

import numpy as np

from floodmorse.microscopy.nuclei.candidates import Candidates
from floodmorse.microscopy.pyramid import Level

_LIKELY, _NEARBY = 0.6, 8  # a candidate is lonely unless three of this chance lie within so many diameters
_SIGNIFICANT = 6  # deviations of the ground
_BLURRIEST = 70  # in pixels: a patch of light fades over more than this, and no edge of a nucleus does
_PENALTY = 6  # log-odds, which a higher sensitivity can still make up for

_TURNS = np.arange(24)
_SPIRAL = (1.2 + _TURNS / 16) * np.array(
    [0 * _TURNS, np.sin(2.4 * _TURNS), np.cos(2.4 * _TURNS)]
)  # in widths


def ghost_penalty(candidates: Candidates, levels: list[Level], diameter: float) -> np.ndarray:
    """Return the log-odds to take from each candidate."""
    from scipy.spatial import KDTree

    features = candidates.features
    places, width = candidates.centres * levels[0].image.steps, features["width"]
    is_lonely = KDTree(places[features["chance"] > _LIKELY]).query(places, 3)[0][:, 2] > _NEARBY * diameter
    is_ghost = width / np.exp(features["best_sharpness"]) > _BLURRIEST
    nearest = np.abs(np.log2(width[:, None] / 4 / [level.unit for level in levels])).argmin(axis=1)
    for number in np.unique(nearest[is_lonely]):
        rows = np.flatnonzero(is_lonely & (nearest == number))
        mottle = _mottle(levels[number], candidates.centres[rows], width[rows])
        is_ghost[rows] |= candidates.contrast[rows] < _SIGNIFICANT * mottle
    return _PENALTY * (is_lonely & is_ghost)


def _mottle(level: Level, centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return the deviation of the ground around each centre. Adding opposite points cancels any slope."""
    offsets = widths[:, None, None] * _SPIRAL.T / level.image.steps
    sums = np.zeros(offsets.shape[:2])
    for way in (1, -1):
        places = ((centres[:, None] + way * offsets) / level.factors).astype(int)
        sums += level.values[tuple(places.clip(0, np.array(level.values.shape) - 1).transpose(2, 0, 1))]
    # For a sum of two normal values, the median absolute deviation is about the deviation of one.
    return np.median(np.abs(sums - np.median(sums, axis=1, keepdims=True)), axis=1)
