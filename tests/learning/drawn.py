"""Objects that no built-in mode finds: rough balls on a smooth ground, among bright decoys."""

from functools import cache

import numpy as np

import floodmorse as fm
from tests.modes.scenes import balls, photograph


def field(seed, counts=(5, 5), diameter=20, steps=None):
    """Return an image and its labels. Every third ball is a decoy, and has no label."""
    labels = balls(diameter, counts, steps, seed)
    is_decoy = (labels % 3 == 0) & (labels > 0)
    labels = labels * ~is_decoy
    rough = np.random.default_rng(seed).normal(0, 1, labels.shape) * (labels > 0)
    return photograph(rough + 0.6 * is_decoy, 0.03, diameter / 25, seed), labels


def two_channels(seed):
    """All the balls are in "body", and "marker" tells those that count."""
    every = balls(14, (6, 6), seed=seed)
    labels = every * (every % 2)
    return {"body": photograph(every > 0, seed=seed), "marker": photograph(labels > 0, 0.1, 3, seed)}, labels


@cache
def rough_model():
    return fm.learn(*map(list, zip(field(1), field(2), strict=True)))


@cache
def marker_model():
    return fm.learn(*map(list, zip(two_channels(1), two_channels(2), strict=True)))
