"""Choose regions from a merge tree, by persistence, number and size."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from floodmorse.runtime.checks import non_negative, warn, whole_number
from floodmorse.runtime.compiled import find, join_to_elder, kernel
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.sorting import stable_order
from floodmorse.runtime.threads import cached_property

Threshold: TypeAlias = float | Literal["auto"]


@dataclass(frozen=True)
class Cut:
    """The checked arguments that choose regions from a hierarchy."""

    persistence: Threshold
    n_regions: int | None
    min_size: int

    @classmethod
    def of(cls, persistence: Any, n_regions: Any, min_size: Any, *, seeded: bool = False) -> "Cut":
        """Check the arguments, and that they do not contradict one another."""
        if not (isinstance(persistence, str) and persistence == "auto"):
            hint = 'Give a depth in the units of the image, or "auto".'
            persistence = non_negative("persistence", persistence, hint=hint)
        if n_regions is not None:
            n_regions = whole_number("n_regions", n_regions, least=1)
        min_size = whole_number("min_size", min_size, least=0, hint="It counts pixels.")
        given = {"persistence": persistence != 0, "n_regions": n_regions is not None, "markers": seeded}
        if sum(given.values()) > 1:
            names = " and ".join(argument(name) for name in given if given[name])
            raise ArgumentError(f"{names} each decide which regions there are. Give only one of them.")
        if seeded and min_size:
            raise ArgumentError(
                f"{argument('min_size')} would remove seeds, so it cannot go with {argument('markers')}. "
                "Give only one of them."
            )
        return cls(persistence, n_regions, min(min_size, 2**62))  # a kernel needs it to fit in int64

    @classmethod
    def named(cls, settings: Mapping[str, Any]) -> "Cut":
        """Do the same for arguments by name, among which may be ``markers``."""
        seeded = settings.get("markers") is not None
        return cls.of(settings["persistence"], settings["n_regions"], settings["min_size"], seeded=seeded)

    @property
    def keeps_basins(self) -> bool:
        """Whether the regions are the basins themselves."""
        return self.persistence == 0 and self.n_regions is None and self.min_size <= 1


class MergeTree:
    """Basins numbered from 1, and their saddles in rising order. Arrays *by basin* have an entry 0."""

    links: np.ndarray  #: by saddle: its two basins
    persistence: np.ndarray  #: by saddle: its value less that of the minimum that dies there
    depths: np.ndarray  #: by basin: the height of its minimum
    sizes: np.ndarray  #: by basin: its number of pixels

    @cached_property
    def weakest_first(self) -> np.ndarray:
        """The saddles by rising persistence."""
        return stable_order(self.persistence)

    def cancelled(self, threshold: float, n_regions: int | None) -> np.ndarray:
        """Return, by saddle, whether the basins on its two sides are joined.

        Those are the saddles of persistence up to the threshold, or as many of the weakest as leave
        `n_regions` if that is given.
        """
        if n_regions is None:
            return self.persistence <= threshold
        basins = len(self.depths) - 1
        separate_parts = basins - len(self.persistence)
        count = min(max(n_regions, separate_parts), basins)
        if count > n_regions:
            warn(f"The mask has {count:,} separate parts, so there are {count:,} regions, not {n_regions:,}.")
        elif count < n_regions:
            warn(f"The image has only {count:,} basins, so there are {count:,} regions, not {n_regions:,}.")
        cancelled = np.zeros(len(self.persistence), bool)
        cancelled[self.weakest_first[: basins - count]] = True
        return cancelled

    def join(self, cancelled: np.ndarray, min_size: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Join basins across the `cancelled` saddles, and then while a region is too small.

        Return the region of each basin, and the oldest basin of each region.
        """
        elder = np.arange(len(self.depths), dtype=self.links.dtype)
        if min_size > 1:
            _join(self.links, cancelled, self.depths, self.sizes.copy(), min_size, elder)
        else:  # no region is too small, so the pixels need not be counted
            _join(self.links, cancelled, self.depths, np.zeros(len(elder), np.int64), 0, elder)
        is_oldest = elder == np.arange(len(elder))
        region_number = np.cumsum(is_oldest, dtype=elder.dtype) - 1
        return region_number[elder], np.flatnonzero(is_oldest)[1:]


@kernel
def _join(
    basins: np.ndarray,
    cancelled: np.ndarray,
    depths: np.ndarray,
    sizes: np.ndarray,
    min_size: int,
    elder: np.ndarray,
) -> None:
    """Leave in `elder` the oldest basin of each basin's region."""
    for i in range(len(basins)):
        if cancelled[i]:
            a, b = find(elder, basins[i, 0]), find(elder, basins[i, 1])
            older, younger = join_to_elder(elder, depths, a, b)
            sizes[older] += sizes[younger]
    if min_size:
        for i in range(len(basins)):
            if not cancelled[i]:
                a, b = find(elder, basins[i, 0]), find(elder, basins[i, 1])
                if min(sizes[a], sizes[b]) < min_size:
                    older, younger = join_to_elder(elder, depths, a, b)
                    sizes[older] += sizes[younger]
    for basin in range(elder.size):
        elder[basin] = find(elder, basin)
