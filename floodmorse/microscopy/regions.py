"""Filter and number the regions of a mode's label image."""

import numpy as np

from floodmorse.basins.forest import count_pixels
from floodmorse.microscopy.controls import Controls
from floodmorse.runtime.compiled import kernel


def on_border(labels: np.ndarray, count: int, *, ends: bool = True) -> np.ndarray:
    """By label, from 0 to `count`: whether it reaches a side of the image. An axis of one pixel has none.

    Without `ends`, the first and the last slice of a volume are no sides.
    """
    touches = np.zeros(count + 1, bool)
    for axis, length in enumerate(labels.shape):
        if length > 1 and (ends or axis >= labels.ndim - 2):
            touches[labels.take([0, -1], axis)] = True
    return touches


def passing(labels: np.ndarray, count: int, controls: Controls, padding: np.ndarray | None) -> np.ndarray:
    """By label, from 0 to `count`: whether it has pixels, and passes the filters.

    The edge of any padding is a border too, since it cuts objects as a side of the image does.
    """
    sizes = count_pixels(labels.ravel(), count)
    kept = (sizes >= max(controls.min_size, 1)) & (sizes <= (controls.max_size or labels.size))
    if controls.clear_border:
        ends = controls.clear_border != "xy"
        kept &= ~on_border(labels, count, ends=ends)
        if padding is not None:
            from scipy import ndimage

            axes = None if ends else (-2, -1)
            kept[labels[ndimage.maximum_filter(padding.reshape(labels.shape), 3, axes=axes)]] = False
    kept[0] = False
    return kept


def renumber(labels: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Number the kept regions from 1 in raster order, in place. Return the old label of each new one."""
    new_label = np.where(kept, -1, 0).astype(np.int32)
    _renumber(labels.reshape(-1), new_label)
    old = np.flatnonzero(new_label > 0)
    return old[np.argsort(new_label[old])]


@kernel
def _renumber(labels: np.ndarray, new_label: np.ndarray) -> None:
    count = 0
    for pixel in range(labels.size):
        old = np.uint64(labels[pixel])
        if new_label[old] < 0:
            count += 1
            new_label[old] = count
        labels[pixel] = new_label[old]
