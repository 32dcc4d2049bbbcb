"""The table of numbers that a judge reads."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike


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
