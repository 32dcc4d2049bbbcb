"""Learn from what a user has labelled in a viewer, and keep those labels apart from the next result."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

import floodmorse
from floodmorse.runtime.checks import noting_warnings


class Taught(NamedTuple):
    """The labels of one plane or volume."""

    name: str
    channels: Callable[[], np.ndarray]  #: reads the image, with any channels along a first or last axis
    labels: np.ndarray
    done: np.ndarray | None  #: where they are complete, or None for everywhere
    spacing: tuple[float, ...] | None


def learn_from(
    taught: Sequence[Taught], advance: Callable[[float], None]
) -> tuple["floodmorse.Model", list[str]]:
    """Return a model, and lines that say how good it is. `advance` hears of each share of the work."""
    from floodmorse.learning.examples import Example
    from floodmorse.learning.learn import STEPS, describe_score, teach

    def load(one: Taught) -> Example:
        return Example.of(one.name, one.channels(), one.labels, one.done, one.spacing)

    with noting_warnings(quietly=True) as doubts:
        model = teach([partial(load, one) for one in taught], 0, None, lambda: advance(1 / STEPS))
    return model, [describe_score(model), *dict.fromkeys(doubts)]


def with_taught(regions: np.ndarray, labels: np.ndarray, done: np.ndarray | None) -> np.ndarray:
    """Return the objects of `labels` that reach into `done`, and beyond that part those of `regions`."""
    if done is None:
        return labels
    kept = labels * np.isin(labels, labels[done])
    settled = done | (kept > 0)
    sizes = np.bincount(regions.ravel())
    is_new = (2 * np.bincount(regions[settled], minlength=len(sizes)) < sizes) & (np.arange(len(sizes)) > 0)
    return np.where(is_new[regions] & ~settled, regions + kept.max(), kept)
