"""A mode in two stages: a slow one that can be kept, and a quick one that its sliders run again."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from floodmorse.microscopy.micrograph import Micrograph


class Draft(NamedTuple):
    """What the quick stage gives."""

    labels: np.ndarray
    doubts: Callable[[], tuple[str, ...]]  #: finds the warnings, which may take as long as the slow stage
    nuclei: np.ndarray | None = None  #: if the regions are cells


class Stage(Protocol):
    """The slow stage of a mode. It is made from the image and those settings that are not live."""

    micrograph: Micrograph
    diameter: float | None  #: as given or estimated
    walled: bool  #: whether the stain marks the walls between regions, and not their bodies

    @property
    def draft(self) -> Callable[..., Draft]:
        """The quick stage, which takes the live settings."""
