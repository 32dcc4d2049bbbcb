"""A committee of small perceptrons that turns features into a chance. The scripts in ``fitting/`` make it."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from floodmorse.microscopy.controls import chances_from
from floodmorse.runtime.threads import count_shares, in_turns

# Every product of matrices is over one block of rows. So a chance does not depend on the number of workers,
# and the products are too small for the linear algebra library to start threads of its own.
_BLOCK = 64
_BATCH = 16 * _BLOCK  # rows that are in the processor's cache together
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
        count = len(features[self.names[0]])
        table = np.zeros((len(self.names), max(-(-count // _BLOCK), 1) * _BLOCK), np.float32)
        for row, name in enumerate(self.names):
            table[row, :count] = features[name]
        batches = [table[:, start : start + _BATCH] for start in range(0, table.shape[1], _BATCH)]
        log_odds = np.concatenate(in_turns(self._log_odds, batches, count_shares(20 * count, workers)))
        return chances_from(log_odds[:count])

    def _log_odds(self, table: np.ndarray) -> np.ndarray:
        blocks = squashed(table, self.middle, self.scale).reshape(len(table), -1, _BLOCK)
        values = blocks.swapaxes(0, 1)[:, None]  # by block, member, feature and row
        for layer, (weights, offsets) in enumerate(zip(self.weights, self.offsets, strict=True)):
            if layer:
                np.maximum(values, 0, out=values)
            values = weights @ values
            values += offsets[..., None]
        return values.mean(axis=1).ravel()


def squashed(table: np.ndarray, middle: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Bring (features, rows) to one scale, on which far values grow only as their square roots."""
    values = ((table - middle[:, None]) / scale[:, None]).clip(-1e6, 1e6)
    values /= np.sqrt(np.abs(values) + 1)
    return np.fmax(np.fmin(values, _WILDEST), -_WILDEST)


@cache
def load_judge(name: str) -> Judge:
    """Return one of the judges that come with the package."""
    with (files(__package__) / "judges" / f"{name}.npz").open("rb") as file, np.load(file) as stored:
        weights, offsets = (
            tuple(stored[key] for key in sorted(stored) if key.startswith(kind))
            for kind in ("weights", "offsets")
        )
        return Judge(tuple(stored["names"].tolist()), stored["middle"], stored["scale"], weights, offsets)
