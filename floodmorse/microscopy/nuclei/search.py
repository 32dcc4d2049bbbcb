"""Search the pyramid for promising candidates, and let them vote on the diameter."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from floodmorse.microscopy.micrograph import Micrograph
from floodmorse.microscopy.nuclei.candidates import Candidates
from floodmorse.microscopy.nuclei.proposals import BANDS, Band
from floodmorse.microscopy.pyramid import Level, build_pyramid
from floodmorse.runtime.compiled import index_type
from floodmorse.runtime.threads import count_shares, in_turns

#: Gives each row of a table of features a chance from 0 to 1.
Chances: TypeAlias = Callable[[Mapping[str, np.ndarray]], np.ndarray]

_HOPELESS = 0.03  # a candidate of less promise is forgotten at once
_STRIP_PIXELS, _STRIP_ROWS, _HALO = 1 << 20, 256, 32  # a large level is searched in strips, to save memory
_OCTAVES = np.arange(1, 11, 0.02)  # the diameters that can be voted for, as powers of two
_CLEAR_VOTE = 20  # about ten good nuclei
_TOLERANCE = 0.35  # the deviation of a vote, in octaves


class Layer(NamedTuple):
    """A band on a level of the pyramid."""

    level: Level
    band: Band

    def serves(self, diameter: float) -> bool:
        """Tell whether this layer is worth searching for nuclei of about this diameter."""
        unit = self.level.unit
        if unit == 1:  # these layers are costly, and add only the smallest nuclei
            return diameter < (32 if self.band is BANDS[0] else 16)
        return diameter / 45 < unit <= diameter / 2


class Vote(NamedTuple):
    """The winning diameter, which is None if there are no candidates."""

    diameter: float | None
    votes: float


class Search:
    """The candidates of an image. Each layer is searched when it is first needed, and only once."""

    def __init__(self, image: Micrograph, promise: Chances, *, stained: bool) -> None:
        self.image, self._promise, self._stained = image, promise, stained
        self.levels = build_pyramid(image)
        self.layers = [
            Layer(level, band)
            for level in self.levels
            for band in ((BANDS[0], BANDS[1], BANDS[3]) if level.unit == 1 else BANDS[:3])
        ]
        self._found: dict[Layer, Candidates] = {}

    def candidates(self, diameter: float) -> Candidates:
        """Return the candidates for nuclei of about this diameter. They depend on no estimate but that."""
        found = self._on([layer for layer in self.layers if layer.serves(diameter)] or self.layers[-1:])
        width = found.features["width"]
        unit = width / found.features["width_in_units"]
        # A level that is far finer than a large nucleus takes its texture for seams. It adds small ones only.
        is_too_fine = (unit > 1.5) & (diameter > 20 * unit) & (width > 0.4 * diameter)
        return found.take(~is_too_fine & (width < 7 * diameter))

    def vote(self) -> Vote:
        """Return the diameter that most promising candidates have."""
        finest, coarser = self.layers[:1], [layer for layer in self.layers if layer.level.unit > 1]
        vote = _count_votes(self._on(coarser or finest))
        if vote.diameter and vote.votes >= _CLEAR_VOTE and not finest[0].serves(vote.diameter):
            return vote  # the costliest layer can be spared
        return _count_votes(self._on(finest + coarser))

    def again(self, image: Micrograph) -> "Search":
        """Start the same search on another image."""
        return Search(image, self._promise, stained=self._stained)

    def _on(self, layers: list[Layer]) -> Candidates:
        jobs = [
            (layer, rows) for layer in layers if layer not in self._found for rows in _strips(layer.level)
        ]
        workers = count_shares(self.image.values.size, self.image.workers)
        parts = in_turns(lambda job: self._on_strip(*job), jobs, workers)
        for layer in {layer for layer, _ in jobs}:
            own = [part for (owner, _), part in zip(jobs, parts, strict=True) if owner is layer]
            self._found[layer] = Candidates.joined(own)
        return Candidates.joined([self._found[layer] for layer in layers])

    def _on_strip(self, layer: Layer, rows: range) -> Candidates:
        """Return the promising candidates whose centres lie in some rows of a level."""
        level, band = layer
        _, height, width = level.values.shape
        start, stop = max(rows.start - _HALO, 0), min(rows.stop + _HALO, height)
        found = Candidates.on(level.strip(start, stop), band, stained=self._stained)
        centres = found.centres + np.array([0, start * level.factors[1], 0])
        promise, row = self._promise(found.features), (centres[:, 1] + 0.5) / level.factors[1]
        found = replace(found, centres=centres).with_features(promise=promise)
        found = found.take((promise > _HOPELESS) & (rows.start <= row) & (row < rows.stop)).compacted()
        boxes = found.boxes.astype(index_type(level.values.size))
        planes = boxes // ((stop - start) * width)
        return replace(found, boxes=boxes + (planes * (height - stop + start) + start) * width)


def _count_votes(candidates: Candidates) -> Vote:
    """Return the winning diameter and its votes. Brightness gives no extra votes, and size only a few."""
    octaves, weights = np.log2(candidates.features["width"]), candidates.features["promise"] ** 4
    step = _OCTAVES[1] - _OCTAVES[0]
    slots = np.rint((octaves - _OCTAVES[0]) / step).clip(0, len(_OCTAVES) - 1).astype(int)
    spread = np.exp(-0.5 * (np.arange(-60, 61) * step / _TOLERANCE) ** 2)
    counts = np.convolve(np.bincount(slots, weights, len(_OCTAVES)), spread, "same")
    # Each nucleus is seen on about four layers. So the last factor halves the say of one that stands alone.
    best = (counts * 2 ** (_OCTAVES / 2) * counts / (counts + 4)).argmax()
    return Vote(round(float(2 ** _OCTAVES[best]), 1) if counts[best] else None, float(counts[best]))


def _strips(level: Level) -> list[range]:
    depth, height, width = level.values.shape
    count = max(min(depth * height * width // _STRIP_PIXELS, height // _STRIP_ROWS), 1)
    # Strips start on multiples of the halo, to keep in step with the blocks of the noise.
    starts = [height * part // count // _HALO * _HALO for part in range(count)]
    return [range(start, stop) for start, stop in pairwise([*starts, height])]
