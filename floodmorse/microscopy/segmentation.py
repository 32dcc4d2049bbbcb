"""The full result of a mode."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from floodmorse.basins.hierarchy import Hierarchy


@dataclass(frozen=True, eq=False, repr=False)
class Segmentation:
    """What `segment_nuclei` and `segment_membranes` return with ``full_output=True``."""

    labels: np.ndarray
    settings: dict[str, Any]
    hierarchy: Hierarchy
    persistence: np.ndarray
