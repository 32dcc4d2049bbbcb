"""A committee of small perceptrons that turns features into a chance. The scripts in ``fitting/`` make it."""

from collections.abc import Mapping
from functools import cache, partial
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from floodmorse.microscopy.controls import chances_from
from floodmorse.microscopy.feature_table import Features
from floodmorse.runtime.compiled import greater, helper, kernel, lesser
from floodmorse.runtime.threads import count_shares, in_turns

# Every product of matrices is over one block of rows. So a chance does not depend on the number of workers,
# and the products are too small for the linear algebra library to start threads of its own.
_BLOCK = 64
_BATCH = 16 * _BLOCK  # rows that are in the processor's cache together
_FINITE = np.float32(1e6)
_WILDEST = np.float32(6)  # no squashed feature is taken to lie farther from the middle


class Judge(NamedTuple):
    """Members with the same layers, whose log-odds are averaged."""

    names: tuple[str, ...]  #: the features that it reads
    middle: np.ndarray  #: by feature: a usual value
    scale: np.ndarray  #: by feature: how far it usually strays
    weights: tuple[np.ndarray, ...]  #: by layer: (members, outputs, inputs)
    offsets: tuple[np.ndarray, ...]  #: by layer: (members, outputs)

    def chances(self, features: Mapping[str, np.ndarray], workers: int = 1) -> np.ndarray:
        """Return a number from 0 to 1 for each row of a table of features."""
        table = Features.of(features)
        columns, count = np.array([table.places[name] for name in self.names]), len(table.rows)
        batches = [table.rows[start : start + _BATCH] for start in range(0, max(count, 1), _BATCH)]
        workers = count_shares(80 * count, workers)
        return chances_from(np.concatenate(in_turns(partial(self._log_odds, columns), batches, workers)))

    def _log_odds(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        values = squashed(rows, columns, self.middle, self.scale)[:, None]  # by block, member, input and row
        for weights, offsets in zip(self.weights[:-1], self.offsets[:-1], strict=True):
            values = weights @ values
            _activate(values, offsets)
        votes = self.weights[-1] @ values + self.offsets[-1][..., None]
        return votes.mean(axis=1).ravel()[: len(rows)]


def squashed(rows: np.ndarray, columns: np.ndarray, middle: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Bring some columns of a table to one scale, on which far values grow only as their square roots.

    The result is by block, column and row. The last row is repeated to fill the last block.
    """
    blocks = np.empty((-(-len(rows) // _BLOCK), len(columns), _BLOCK), np.float32)
    _squash(rows, columns, middle, scale, blocks)
    return blocks


@kernel
def _squash(
    rows: np.ndarray, columns: np.ndarray, middle: np.ndarray, scale: np.ndarray, blocks: np.ndarray
) -> None:
    for block in range(len(blocks)):
        for k in range(columns.size):
            line, column, usual, spread = blocks[block, k], np.uint64(columns[k]), middle[k], scale[k]
            for i in range(line.size):
                line[i] = rows[np.uint64(min(block * _BLOCK + i, len(rows) - 1)), column]
            for i in range(line.size):
                value = _within(_FINITE, (line[i] - usual) / spread)
                line[i] = _within(_WILDEST, value / np.sqrt(abs(value) + np.float32(1)))


@helper
def _within(limit: np.float32, value: np.float32) -> np.float32:
    """Clip a value on both sides. NaN becomes the upper limit."""
    return greater(lesser(value, limit), -limit)


@kernel
def _activate(values: np.ndarray, offsets: np.ndarray) -> None:
    """Add its offset to each output of a layer, and raise it to 0 if it is less."""
    blocks, members, outputs, rows = values.shape
    for block in range(blocks):
        for member in range(members):
            for output in range(outputs):
                line, offset = values[block, member, output], offsets[member, output]
                for i in range(rows):
                    line[i] = greater(line[i] + offset, np.float32(0))


@cache
def load_judge(name: str) -> Judge:
    """Return one of the judges that come with the package."""
    with (files(__package__) / "judges" / f"{name}.npz").open("rb") as file, np.load(file) as stored:
        weights, offsets = (
            tuple(stored[key] for key in sorted(stored) if key.startswith(kind))
            for kind in ("weights", "offsets")
        )
        return Judge(tuple(stored["names"].tolist()), stored["middle"], stored["scale"], weights, offsets)
