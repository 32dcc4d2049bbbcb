"""Run floodmorse and scikit-image's watershed on one relief, each as well as it can be called."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from floodmorse.basins.cuts import Threshold
from floodmorse.basins.segment import hierarchy, segment
from floodmorse.complexes.arrays import Spacing
from floodmorse.complexes.lattice import footprint


class Contest(NamedTuple):
    """Both results. Times are in seconds, for a warm call."""

    ours: np.ndarray
    theirs: np.ndarray
    our_time: float
    their_time: float
    warm_up: float  #: what our first call took on top of that, to compile its kernels or load them
    persistence: float


def hold_contest(
    relief: np.ndarray,
    mask: np.ndarray | None,
    persistence: Threshold,
    complex: str,
    spacing: Spacing,
    workers: int | None,
) -> Contest:
    """Segment a relief both ways. scikit-image has no spacing, so only our side minds it."""
    start = time.perf_counter()
    if persistence == "auto":
        persistence = hierarchy(
            relief, mask=mask, complex=complex, spacing=spacing, workers=workers
        ).auto_persistence

    def ours() -> np.ndarray:
        return segment(
            relief, persistence=persistence, mask=mask, complex=complex, spacing=spacing, workers=workers
        )

    ours()
    first = time.perf_counter() - start
    labels, our_time = _timed(ours)

    # scikit-image finds minima without regard to a mask, so the outside is raised out of the way.
    ground = relief.astype(np.uint8 if relief.dtype == bool else np.promote_types(relief.dtype, np.uint8))
    ground = ground.astype(np.float32) if ground.dtype == np.float16 else ground
    if mask is not None:
        ground = np.where(mask, ground, ground[mask].max() if mask.any() else 0)
    corner = (slice(4),) * relief.ndim
    _scikit_image(ground[corner], None, persistence, complex)  # its imports are not timed either
    theirs, their_time = _timed(lambda: _scikit_image(ground, mask, persistence, complex))
    return Contest(labels, theirs, our_time, their_time, max(first - our_time, 0), persistence)


def _timed(work: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def _scikit_image(
    relief: np.ndarray, mask: np.ndarray | None, persistence: float, complex: str
) -> np.ndarray:
    from scipy import ndimage
    from skimage.morphology import h_minima, local_minima
    from skimage.segmentation import watershed

    near = footprint(relief.ndim, complex)
    # h_minima keeps a depth of h or more, and a threshold keeps what is deeper than itself.
    depth = (
        persistence if relief.dtype.kind == "f" or persistence == math.inf else math.floor(persistence) + 1
    )
    if depth > float(relief.max()) - float(relief.min()) or relief.min() == relief.max():
        seeds = relief == relief.min()
    else:
        seeds = h_minima(relief, depth, near) if persistence else local_minima(relief, near)
    return watershed(relief, ndimage.label(seeds, near)[0], near, mask=mask)
