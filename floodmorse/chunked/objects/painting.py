"""Draw any box of the labels from the windows' results."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from floodmorse.chunked.layout import Box, Boxes
from floodmorse.chunked.objects.detections import WindowResult, stored_runs
from floodmorse.chunked.objects.scratch import Stored
from floodmorse.chunked.runs import Runs


class Layer(NamedTuple):
    """What one window adds to a box. The arrays are by detection."""

    core: Box
    runs: tuple[Stored, ...]
    ranks: np.ndarray
    labels: np.ndarray


class Painter:
    """The results, with a label and a `Consensus` rank for each of their detections."""

    def __init__(self, results: Sequence[WindowResult], ranks: np.ndarray, labels: np.ndarray) -> None:
        ends = np.cumsum([len(result.detections) for result in results], dtype=int)[:-1]
        self._parts = list(zip(results, np.split(ranks, ends), np.split(labels, ends), strict=False))
        self._boxes = Boxes([result.window.box for result in results])

    def layers(self, box: Box) -> list[Layer]:
        """Return all that it takes to `paint` a box."""
        layers = []
        for number in self._boxes.meeting(box):
            result, ranks, labels = self._parts[number]
            core = result.window.core
            runs = (result.crossing, result.inner) if core.meets(box) else (result.crossing,)
            layers.append(Layer(core, runs, ranks, labels))
        return layers


def paint(box: Box, layers: Sequence[Layer], dtype: np.dtype, nuclei: bool = False) -> np.ndarray:
    """Return the labels in a box, or only those of the nuclei."""
    parts, ranks = [], []
    for layer in layers:
        runs = Runs.joined([stored_runs(stored) for stored in layer.runs])
        leads = layer.ranks[runs.values // 2] > 0
        for some in (runs.take(leads).within(box), runs.take(~leads).within(box.overlap(layer.core))):
            rows, in_nucleus = np.divmod(some.values, 2)
            parts.append(
                some._replace(values=(layer.labels[rows] * (in_nucleus if nuclei else 1)).astype(dtype))
            )
            ranks.append(layer.ranks[rows])
    if not parts:
        return np.zeros(box.shape, dtype)
    return Runs.joined(parts).take(np.argsort(np.concatenate(ranks), kind="stable")).paint(box)


def count(box: Box, layers: Sequence[Layer], dtype: np.dtype) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the labels that a box has, with the first pixel and the size of each there."""
    runs = Runs.of(paint(box, layers, dtype), box)
    labels, first, rows = np.unique(runs.values, return_index=True, return_inverse=True)
    return labels, runs.starts[first], np.bincount(rows, runs.lengths).astype(np.int64)
