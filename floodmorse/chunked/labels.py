"""What a run in chunks gives."""

from dataclasses import dataclass, field
from typing import Any

import dask.array as da
import numpy as np


@dataclass(frozen=True, eq=False)
class LazyLabels:
    """Labels that are worked out, but not yet drawn."""

    labels: da.Array
    count: int
    chosen: dict[str, Any] = field(default_factory=dict)  #: the settings that were left to the program
    persistence: np.ndarray | None = None  #: of each region, in rising order of labels
    nuclei: da.Array | None = None  #: if the regions are cells
    warnings: tuple[str, ...] = ()  #: they have been issued already
