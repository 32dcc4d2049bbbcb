"""Labels as runs along X: small enough to keep and to send, and placed in the whole image."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from floodmorse.chunked.layout import Box
from floodmorse.runtime.compiled import kernel, read_only


class Runs(NamedTuple):
    """Stretches of pixels of one row that have the same value, which is not 0."""

    starts: np.ndarray  #: the first pixel of each, as a flat index of the whole image
    lengths: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, labels: np.ndarray, box: Box) -> "Runs":
        """Return, in raster order, the runs of the labels that fill a box."""
        rows = read_only(np.ascontiguousarray(labels).reshape(-1, labels.shape[-1]))
        count = _list_runs(rows, np.empty(0, np.int64), np.empty(0, np.int32))
        places, lengths = np.empty(count, np.int64), np.empty(count, np.int32)
        _list_runs(rows, places, lengths)
        return cls(box.pixels(places), lengths, rows.ravel()[places])

    @classmethod
    def joined(cls, parts: Sequence["Runs"]) -> "Runs":
        """Return several lists of runs as one."""
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def take(self, rows: np.ndarray) -> "Runs":
        """Return some of the runs."""
        return Runs(*(column[rows] for column in self))

    def within(self, box: Box) -> "Runs":
        """Return the parts of the runs that lie in a box."""
        *rows, x = np.unravel_index(self.starts, box.whole)
        first, stop = np.maximum(x, box.low[-1]), np.minimum(x + self.lengths, box.high[-1])
        kept = first < stop
        for at, low, high in zip(rows, box.low, box.high, strict=False):
            kept &= (low <= at) & (at < high)
        return Runs(self.starts + (first - x), (stop - first).astype(np.int32), self.values).take(kept)

    def sizes(self, last: int) -> np.ndarray:
        """By value, from 0 to `last`: the number of pixels."""
        return np.bincount(self.values, self.lengths, last + 1).astype(np.int64)

    def at(self, pixels: np.ndarray) -> np.ndarray:
        """Return the value at some pixels, or 0. The runs must be in raster order."""
        if not self.starts.size:
            return np.zeros(pixels.shape, self.values.dtype)
        rows = np.searchsorted(self.starts, pixels, "right") - 1
        return self.values[rows] * ((rows >= 0) & (pixels < self.starts[rows] + self.lengths[rows]))

    def paint(self, box: Box, labels: np.ndarray | None = None) -> np.ndarray:
        """Draw runs that lie in a box on its labels, or on zeros. Later runs cover earlier ones."""
        labels = np.zeros(box.shape, self.values.dtype) if labels is None else labels
        _paint(box.places(self.starts), self.lengths, self.values, labels.reshape(-1))
        return labels

    def overlaps(self, other: "Runs") -> "tuple[np.ndarray, np.ndarray, np.ndarray]":
        """Return the pairs of values that share pixels, and how many. Both lists must be in raster order."""
        ends, other_ends = self.starts + self.lengths, other.starts + other.lengths
        first = np.searchsorted(ends, other.starts, "right")
        counts = np.searchsorted(self.starts, other_ends) - first
        theirs = np.repeat(np.arange(len(counts)), counts)
        ours = np.arange(len(theirs)) + (first - (np.cumsum(counts) - counts))[theirs]
        shared = np.minimum(ends[ours], other_ends[theirs]) - np.maximum(
            self.starts[ours], other.starts[theirs]
        )
        base = np.int64(other.values.max(initial=0)) + 1
        pairs, pair_of = np.unique(self.values[ours] * base + other.values[theirs], return_inverse=True)
        return *np.divmod(pairs, base), np.bincount(pair_of, shared).astype(np.int64)


@kernel
def _list_runs(rows: np.ndarray, places: np.ndarray, lengths: np.ndarray) -> int:
    """Count the runs, and list them if there is room."""
    count, width = 0, rows.shape[1]
    for row in range(len(rows)):
        line, stop = rows[row], 0
        while stop < width:
            start, value = stop, line[stop]
            while stop < width and line[np.uint64(stop)] == value:
                stop += 1
            if value != 0:
                if count < places.size:
                    places[count], lengths[count] = row * width + start, stop - start
                count += 1
    return count


@kernel
def _paint(places: np.ndarray, lengths: np.ndarray, values: np.ndarray, labels: np.ndarray) -> None:
    for run in range(places.size):
        for place in range(places[run], places[run] + lengths[run]):
            labels[np.uint64(place)] = values[run]
