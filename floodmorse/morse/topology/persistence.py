"""Persistent homology of a stack's cuts, read off the Morse complex."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from floodmorse.complexes.arrays import difference
from floodmorse.morse.gradient import Gradient
from floodmorse.morse.topology.morse_complex import MorseComplex, gradient_of, pivots_of
from floodmorse.morse.topology.reduction import NO_PIVOT
from floodmorse.runtime.sorting import stable_order
from floodmorse.runtime.threads import cached_property

#: The death cell of a class that never dies.
NEVER = -1

_DIMENSION, _BIRTH, _DEATH = range(3)  # the columns of `Persistence.bars`


class Pairs(NamedTuple):
    """The persistence pairs of one dimension, in the order of their deaths. Some may have no length."""

    rows: np.ndarray  #: the birth cells, as places in the Morse complex
    columns: np.ndarray  #: the death cells, likewise
    births: np.ndarray  #: the birth cells, as ids
    deaths: np.ndarray  #: the death cells, as ids
    persistence: np.ndarray

    def take(self, which: np.ndarray) -> "Pairs":
        """Return some of the pairs."""
        return Pairs(*(column[which] for column in self))


class _Bars(NamedTuple):
    bars: np.ndarray
    birth_cells: np.ndarray
    death_cells: np.ndarray
    lengths: np.ndarray


_NO_BARS = _Bars(np.empty((0, 3)), np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


def _cells_and_values(morse: MorseComplex, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the critical cells of a dimension in the order of the matrices, and their values."""
    gradient = gradient_of(morse)
    if dimension < len(gradient.critical):
        return gradient.critical[dimension], gradient.ages[dimension].values
    none = np.empty(0, np.int64)
    return none, gradient.values(none)


def pairs_of(morse: MorseComplex, dimension: int) -> Pairs:
    """Return the pairs whose birth cell has this dimension."""
    pivots = pivots_of(morse, dimension + 1)
    columns = np.flatnonzero(pivots != NO_PIVOT)
    rows = pivots[columns]
    births, low = (by_place[rows] for by_place in _cells_and_values(morse, dimension))
    deaths, high = (by_place[columns] for by_place in _cells_and_values(morse, dimension + 1))
    return Pairs(rows, columns, births, deaths, difference(high, low))


def persistence_of_cells(morse: MorseComplex, dimension: int) -> np.ndarray:
    """Return the length of the bar that each critical cell of a dimension starts or ends."""
    lengths = np.full(len(morse.ids(dimension)), np.inf)
    born = pairs_of(morse, dimension)
    lengths[born.rows] = born.persistence
    if dimension:
        killed = pairs_of(morse, dimension - 1)
        lengths[killed.columns] = killed.persistence
    return lengths


def partners_of_cells(morse: MorseComplex, dimension: int) -> np.ndarray:
    """Return the id at the other end of the bar of each critical cell of a dimension, or `NEVER`."""
    partners = np.full(len(morse.ids(dimension)), NEVER)
    born = pairs_of(morse, dimension)
    partners[born.rows] = born.deaths
    if dimension:
        killed = pairs_of(morse, dimension - 1)
        partners[killed.columns] = killed.births
    return partners


def _bars_of(morse: MorseComplex, d: int) -> _Bars:
    """Return the bars that never die, and then the others of positive length, longest first."""
    pairs, (cells, values) = pairs_of(morse, d), _cells_and_values(morse, d)
    is_essential = (pivots_of(morse, d) == NO_PIVOT) & (values != np.inf)
    is_essential[pairs.rows] = False
    essential = np.flatnonzero(is_essential)
    order = stable_order(-pairs.persistence)[: np.count_nonzero(pairs.persistence)]
    rows, count = np.concatenate([essential, pairs.rows[order]]), len(essential)

    bars = np.empty((len(rows), 3))
    bars[:, _DIMENSION], bars[:, _BIRTH] = d, values[rows]
    bars[:count, _DEATH], bars[count:, _DEATH] = (
        np.inf,
        _cells_and_values(morse, d + 1)[1][pairs.columns[order]],
    )
    deaths = np.concatenate([np.full(count, NEVER), pairs.deaths[order]])
    return _Bars(
        bars, cells[rows], deaths, np.concatenate([np.full(count, np.inf), pairs.persistence[order]])
    )


class Persistence:
    """The persistence diagram of a stack over Z/2. Get one from `MorseSequence.persistence`.

    Attributes
    ----------
    bars : (n, 3) ndarray of float64
        The dimension, birth and death of every bar of positive length, by dimension and longest first. A
        class that never dies has death inf.
    birth_cells, death_cells : (n,) ndarray of int64
        The ids of the critical cells at the two ends of each bar; -1 for no death.
    """

    def __init__(
        self, morse: MorseComplex | Callable[[], MorseComplex], plane_bars: np.ndarray | None = None
    ) -> None:
        self._morse = morse
        self.bars = self._found.bars if plane_bars is None else plane_bars
        self._dimension = self._gradient.dimension if plane_bars is None else 2

    @cached_property
    def _gradient(self) -> Gradient:
        return gradient_of(self._complex())

    def _complex(self) -> MorseComplex:
        return self._morse() if callable(self._morse) else self._morse

    @cached_property
    def _found(self) -> _Bars:
        """The bars with their cells. If the bars came by a shorter way, this waits until it is asked for."""
        morse, gradient = self._complex(), self._gradient
        pivots_of(morse, 0)  # all the pivots are found here, before the threads ask for theirs
        parts = gradient.by_dimension(partial(_bars_of, morse), range(len(gradient.critical)))
        return _Bars(*(np.concatenate(column) for column in zip(_NO_BARS, *parts, strict=True)))

    @property
    def birth_cells(self) -> np.ndarray:
        """The id of the critical cell that starts each bar."""
        return self._found.birth_cells

    @property
    def death_cells(self) -> np.ndarray:
        """The id of the critical cell that ends each bar, or -1."""
        return self._found.death_cells

    def __len__(self) -> int:
        return len(self.bars)

    def __repr__(self) -> str:
        return f"<Persistence of {len(self):,} bars, by dimension {tuple(map(len, self.to_persim()))}>"

    def table(self) -> dict[str, np.ndarray]:
        """Return the bars, with where each is born and dies.

        Returns
        -------
        dict of ndarray
            ``dimension``, ``birth``, ``death`` and ``persistence``. For an image, ``birth_y``, ``birth_x``
            (and ``birth_z``) give the pixel whose value is the birth, and likewise for the death, with -1
            for none. For an explicit complex there are ``birth_cell`` and ``death_cell``, with None.
        """
        locate, mortal = self._gradient.space.locate, self.death_cells != NEVER
        deaths = locate(np.where(mortal, self.death_cells, self.birth_cells))
        for column in deaths.values():
            column[~mortal] = None if column.dtype == object else -1
        return {
            "dimension": self.bars[:, _DIMENSION].astype(np.int64),
            "birth": self.bars[:, _BIRTH].copy(),
            "death": self.bars[:, _DEATH].copy(),
            "persistence": self._found.lengths.copy(),
            **{f"birth_{name}": column for name, column in locate(self.birth_cells).items()},
            **{f"death_{name}": column for name, column in deaths.items()},
        }

    def to_gudhi(self) -> list[tuple[int, tuple[float, float]]]:
        """Return the bars as GUDHI lists them: ``(dimension, (birth, death))``."""
        return [(int(dimension), (birth, death)) for dimension, birth, death in self.bars.tolist()]

    def to_persim(self) -> list[np.ndarray]:
        """Return one (n, 2) array of births and deaths for each dimension, as persim and Ripser.py have."""
        return [self.bars[self.bars[:, _DIMENSION] == d, _BIRTH:] for d in range(self._dimension + 1)]
