"""What one must know of all the examples before cutting patches out of any of them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from floodmorse.learning.examples import Example, Loader
from floodmorse.modes.learned.grid import WorkingGrid, covering, nearest, resample
from floodmorse.modes.learned.levels import Levels
from floodmorse.runtime.checks import warn
from floodmorse.runtime.errors import ArgumentError

FOLDS = 3

_FAINTEST = 3  # an image may have this many times less contrast over its noise than any example
_ENOUGH = 120  # objects


class Place(NamedTuple):
    """A box in one of the examples, and how many of its pixels make a working pixel."""

    example: int
    start: np.ndarray
    extent: np.ndarray
    factors: np.ndarray

    @property
    def box(self) -> tuple[slice, ...]:
        """The box as slices."""
        return tuple(map(slice, self.start, self.start + self.extent))


class Patch(NamedTuple):
    """A place on the working grid."""

    channels: np.ndarray  #: normalised
    labels: np.ndarray
    folds: np.ndarray  #: by pixel: the fold that holds it out, or -1 where the labels are not complete


class Census:
    """The examples, with their objects, their working grid and their levels."""

    def __init__(self, loaders: Sequence[Loader]) -> None:
        """Read each example twice, and refuse them if they cannot be learned from."""
        first = loaders[0]()
        self.channels, self.ndim = first.channels, first.ndim
        self.example = lru_cache(maxsize=1)(lambda index: (loaders[index]() if index else first).like(first))
        spacings, empty, found = [], [], []
        self.shapes: list[np.ndarray] = []  #: by example
        self.bounds: list[np.ndarray] = []  #: by example: the first and last corner of its known part
        for index in range(len(loaders)):
            example = self.example(index)
            found.append(_objects(example))
            spacings.append(example.spacing)
            self.shapes.append(np.array(example.labels.shape))
            self.bounds.append(_corners(*ndimage.find_objects(example.known.view(np.uint8), 1)))
            if not len(found[-1]):
                empty.append(example.name)
        _check_objects(empty, len(loaders))
        if sum(map(len, found)) == 1:
            raise ArgumentError(
                "The labels have only one object. Give each object a number of its own, and the background 0."
            )

        #: Of the first example that has one. Those without are taken to have this too.
        self.spacing = next(filter(None, spacings), None)
        usual = self.spacing or (1.0,) * self.ndim
        pixels = np.array([(usual[-1], *(own or usual))[-3:] for own in spacings]) / usual[-1]
        #: By object: its example, and its place in that.
        self.owners = np.repeat(np.arange(len(found)), list(map(len, found)))
        low, high, sizes = np.split(np.concatenate(found), [3, 6], axis=1)
        self.centres = (low + high) / 2
        #: Of the median object, in pixels along X.
        self.volume = float(np.median(sizes[:, 0] * pixels[self.owners, -self.ndim :].prod(axis=1)))
        self.grid = WorkingGrid.for_objects(self.volume, np.array(usual) / usual[-1], self.ndim)
        self.factors = [self.grid.factors(pixel) for pixel in pixels]  #: by example
        self.extent = float(
            np.quantile(((high - low) * pixels[self.owners]).max(axis=1), 0.99) / self.grid.unit
        )
        self._levels = [self._measure(index) for index in range(len(loaders))]
        contrasts = [[one.span / one.grain if one.grain else 0 for one in own] for own in self._levels]
        self.least_spans: list[float] = (np.min(contrasts, axis=0) / _FAINTEST).tolist()

    @property
    def effort(self) -> float:
        """The share of the patches, pixels and steps that it pays to spend. Few objects are soon learned."""
        return float(np.clip(len(self.owners) / _ENOUGH, 0.25, 1))

    def patch(self, place: Place) -> Patch:
        """Read a place."""
        example, box, factors = (
            self.example(place.example),
            place.box,
            np.minimum(place.factors, place.extent),
        )
        shape = (place.extent / factors).astype(int).tolist()
        channels = [
            levels.normalised(clean, resample(clean.values[box], factors, shape), least)
            for clean, levels, least in zip(
                example.cleaned, self._levels[place.example], self.least_spans, strict=True
            )
        ]
        inside = example.cleaned[0].inside
        known = example.known[box] if inside is None else example.known[box] & inside[box]
        folds = np.where(known, self._folds(place), np.int8(-1))
        return Patch(
            np.stack(channels), *(nearest(one, factors, shape) for one in (example.labels[box], folds))
        )

    def _measure(self, index: int) -> list[Levels]:
        factors = self.factors[index]
        shape = covering(self.shapes[index].tolist(), factors)
        return [
            Levels.of(clean, resample(clean.values, factors, shape), factors, self.grid.steps)
            for clean in self.example(index).cleaned
        ]

    def _folds(self, place: Place) -> np.ndarray:
        """Return the folds of a place's pixels, in a shape that broadcasts.

        The known parts are laid end to end, each along its longer side, and that row is cut into runs with
        equally many objects. So a fold is whole images when there are many, and a band when there is one.
        """
        bounds = np.array(self.bounds)
        axes, far = 1 + (bounds[:, 1] - bounds[:, 0])[:, 1:].argmax(axis=1), np.max(self.shapes)
        objects = self.owners * far + self.centres[np.arange(len(self.owners)), axes[self.owners]]
        along = place.example * far + np.r_[place.box[axes[place.example]]]
        folds = np.searchsorted(np.quantile(objects, np.arange(1, FOLDS) / FOLDS), along)
        return folds.astype(np.int8).reshape(-1, *[1] * (2 - axes[place.example]))


def _objects(example: Example) -> np.ndarray:
    """By object: the first and the last corner of its box, and its size."""
    sizes, boxes = np.bincount(example.labels.ravel()), ndimage.find_objects(example.labels)
    rows = [[*_corners(box).ravel(), sizes[label]] for label, box in enumerate(boxes, 1) if box]
    return np.reshape(rows, (-1, 7))


def _corners(box: tuple[slice, ...] | None) -> np.ndarray:
    return np.array([(part.start, part.stop) for part in box or [slice(0, 1)] * 3]).T


def _check_objects(empty: list[str], count: int) -> None:
    if len(empty) == count:
        raise ArgumentError(
            "The labels are empty: there is no object to learn from. Label some, and check that any mask "
            "covers them."
        )
    for name in empty:
        warn(f"{name} has no labelled object, so it is learned as background. If it has any, leave it out.")
