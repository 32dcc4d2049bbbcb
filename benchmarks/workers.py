"""What a second worker gains, on a small image and on a large one."""

import warnings
from collections.abc import Callable
from functools import partial

import modes
import numpy as np
from cells import sample_channels
from measuring import gain, heading, row
from workloads import WITH_FLAT

import floodmorse as fm
from floodmorse.runtime.threads import in_turns

_SIDES = 512, 1024, 2048


def workers() -> None:
    """Time each job with one worker and with two. Two separate sorts show what the machine allows."""
    heading("Two workers over one", "job", *(f"{side}²" for side in _SIDES))
    floats = WITH_FLAT["plane-f32"]()
    _compare("two sorts by NumPy", lambda image, workers: in_turns(_sort, [image] * 2, workers), floats)
    for name in ("plane-f32", "plane-u8", "plane-flat"):
        _compare(f"`segment`, {name}", fm.segment, WITH_FLAT[name]())
    for name, make in list(modes.WORKLOADS.items())[:5]:  # the fitted modes
        _compare(name, modes.mode_of(name), make(_SIDES[-1]))
    for stain in ("cytoplasm", "membrane"):
        _compare(f"cells, {stain}", partial(_cells, stain=stain), sample_channels(2))


def _sort(image: np.ndarray) -> None:
    np.sort(image, axis=None)


def _cells(channels: np.ndarray, **options: str | int) -> None:
    fm.segment_cells(channels[2], nuclei=channels[0], **options)


def _compare(name: str, job: Callable, image: np.ndarray) -> None:
    crops = [image[..., :side, :side].copy() for side in _SIDES]
    with warnings.catch_warnings(action="ignore"):
        row(name, *(gain(partial(job, crop, workers=1), partial(job, crop, workers=2)) for crop in crops))
