"""A table of features, and the committee of small perceptrons that turns each row into a chance."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.runtime.threads import count_shares, in_turns

# Every product of matrices is over one block of rows. So a chance does not depend on the number of workers,
# and the products are too small for the linear algebra library to start threads of its own.
_BLOCK = 64
_BATCH = 16 * _BLOCK  # rows that are in the processor's cache together
_FINITE = 1e6
_WILDEST = 6  # no squashed feature is taken to lie farther from the middle


def record_of(*names: str) -> np.dtype:
    """Return the type of a row that a kernel fills in by name. Spaces part the names within a string."""
    return np.dtype([(name, np.float32) for name in " ".join(names).split()])


def names_of(record: np.dtype) -> tuple[str, ...]:
    """Return the names of such a row, in order."""
    return record.names or ()


class Features(Mapping[str, np.ndarray]):
    """Columns by name. They lie in one float32 array, so that rows are picked and joined in one step.

    Many small steps would keep threads waiting for each other, since each must take Python's lock.
    """

    def __init__(self, names: Sequence[str], rows: np.ndarray) -> None:
        self.rows, self.places = rows, {name: place for place, name in enumerate(names)}

    @classmethod
    def of(cls, columns: Mapping[str, np.ndarray]) -> "Features":
        """Return any table of columns as one of these."""
        if isinstance(columns, Features):
            return columns
        return cls(list(columns), np.stack(list(columns.values()), axis=1, dtype=np.float32))

    @classmethod
    def from_records(cls, records: np.ndarray) -> "Features":
        """Return the table that shares its memory with an array of a type from `record_of`."""
        names = names_of(records.dtype)
        return cls(names, records.view(np.float32).reshape(len(records), len(names)))

    @classmethod
    def joined(cls, parts: Sequence["Features"]) -> "Features":
        """Put tables that have the same columns one below the other."""
        return cls(list(parts[0]), np.concatenate([part.rows for part in parts]))

    def take(self, rows: np.ndarray) -> "Features":
        """Return the rows that have some numbers, or that a mask picks."""
        return Features(list(self), self.rows[rows])

    def __or__(self, added: Mapping[str, ArrayLike]) -> "Features":
        """Return the table with more columns. A single number fills its column."""
        names = list(dict.fromkeys([*self, *added]))
        wider = Features(names, np.empty((len(self.rows), len(names)), np.float32))
        wider.rows[:, : len(self)] = self.rows
        for name, column in added.items():
            wider[name][:] = column
        return wider

    def __getitem__(self, name: str) -> np.ndarray:
        return self.rows[:, self.places[name]]

    def __iter__(self) -> Iterator[str]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)


class Classifier(NamedTuple):
    """Members with the same layers, whose log-odds are averaged. The scripts in ``fitting/`` make one."""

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
        blocks = np.resize(rows[:, columns], (-(-len(rows) // _BLOCK), 1, _BLOCK, len(columns)))
        values = (
            squashed(blocks, self.middle, self.scale).swapaxes(2, 3).copy()
        )  # by block, member, input and row
        for layer, (weights, offsets) in enumerate(zip(self.weights, self.offsets, strict=True)):
            values = weights @ (np.maximum(values, 0, out=values) if layer else values)
            values += offsets[..., None]
        return values.mean(axis=1).ravel()[: len(rows)]


def squashed(rows: np.ndarray, middle: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Bring features to one scale, on which far values grow only as their square roots. NaN is high."""
    with np.errstate(over="ignore"):
        values = np.fmax(np.fmin((rows - middle) / scale, _FINITE), -_FINITE)
    return (values / np.sqrt(np.abs(values) + 1)).clip(-_WILDEST, _WILDEST)


@cache
def load_classifier(package: str, name: str) -> Classifier:
    """Return a classifier that lies among the modules of a package."""
    with (files(package) / f"{name}.npz").open("rb") as file, np.load(file) as stored:
        weights, offsets = (
            tuple(stored[key] for key in sorted(stored) if key.startswith(kind))
            for kind in ("weights", "offsets")
        )
        return Classifier(
            tuple(stored["names"].tolist()), stored["middle"], stored["scale"], weights, offsets
        )


def log_odds(chance: Any) -> Any:
    """Return the logarithm of the odds, kept finite."""
    chance = np.clip(chance, 1e-6, 1 - 1e-6)
    return np.log(chance / (1 - chance))


def chances_from(odds: np.ndarray) -> np.ndarray:
    """Undo `log_odds`."""
    return 1 / (1 + np.exp(-odds.clip(-30, 30)))
