"""Settle everything about a mode that the whole image decides: its estimates, its halo and its windows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from floodmorse.chunked.layout import Box, Layout
from floodmorse.chunked.objects.detections import read_window, segment_quietly
from floodmorse.chunked.objects.specimen import SAMPLED_PIXELS, Specimen
from floodmorse.chunked.objects.windows import Window, lay_windows
from floodmorse.chunked.rounds import numbered_markers
from floodmorse.chunked.tasks import Arrays, Runner, as_dask, bound_task
from floodmorse.modes.base import Mode
from floodmorse.modes.frame import Frame
from floodmorse.modes.objects import FILTERS
from floodmorse.modes.segmentation import Segmentation
from floodmorse.runtime.errors import ArgumentError, Message, argument

_THREAD_PIXELS = 2**24  # a window takes a thread for each so many pixels, which bounds the memory of each


@dataclass(frozen=True, eq=False)
class WindowPlan:
    """How to run a mode on the windows of an image."""

    arrays: Arrays
    mode: Mode  #: with its estimates, and without its filters
    spacing: tuple[float, ...] | None
    cores: Layout
    windows: list[Window]  #: none for the cores that show nothing
    halo: tuple[int, ...]
    chosen: dict[str, Any]  #: the settings, as `Segmentation.settings` has them
    warnings: list[Message]  #: what the mode said of the samples
    columns: dict[str, np.dtype]  #: the types of its own, by name

    @property
    def largest(self) -> tuple[int, ...]:
        """The shape of the largest window."""
        return max((window.box.shape for window in self.windows), key=math.prod, default=(1,))

    def threads(self, workers: int) -> int:
        """Return how many of the workers each window is to have."""
        return min(math.ceil(math.prod(self.largest) / _THREAD_PIXELS), workers)


def make_plan(mode: Mode, frame: Frame, sides: Sequence[int], run: Runner) -> WindowPlan:
    """Estimate the settings that are missing for a lazy frame, and lay out cores of about these sides."""
    mode.check_frame(frame)
    named, shape, spacing = dict(frame.inputs), frame.shape, frame.spacing
    filters = {name: mode.values[name] for name in FILTERS if name in mode.values}
    mode = type(mode)({name: value for name, value in mode.given.items() if name not in filters})
    blank = _on_a_speck(mode, frame)
    chosen = blank.settings
    if "markers" in named and named["markers"].dtype == bool:  # a window cannot number their patches
        named["markers"] = numbered_markers(as_dask("markers", named["markers"]), "cubical", run)
    arrays = Arrays(named if frame.mask is None else named | {"mask": frame.mask}, shape)
    defaults, steps = type(mode)({}).values, mode.steps(frame)
    missing = [name for name in mode.estimated if name in chosen and mode.values[name] == defaults[name]]
    shown_in = next((name for name in mode.shown_in if name in named), None)

    specimen, heard = None, list[Message]()
    if shown_in or missing:
        specimen = Specimen.of(arrays, shown_in or next(iter(named)), steps, run)
        if not (shown_in or specimen.detail.any()):  # what is too fine for the survey may be anywhere
            specimen.detail[...] = 1
    if specimen and missing and specimen.detail.any():
        boxes = (
            [Box.around(shape)] if math.prod(shape) <= SAMPLED_PIXELS[len(shape)] else specimen.samples(steps)
        )
        samples = [arrays.task(box, read_window) for box in boxes]
        options = {"mode": mode.changed({"workers": run.workers}), "spacing": spacing, "ndim": len(shape)}
        ((chosen, heard),) = run("samples", [bound_task(_estimate, *samples, **options)])

    mode = mode.changed({name: chosen[name] for name in missing})
    if (halo := mode.halo(mode.values, steps)) is not None:
        grains = mode.grains(mode.values, steps)
        cores, windows = lay_windows(shape, sides, halo, grains, specimen if shown_in else None)
    elif shown_in:
        cores, windows, halo = Layout.regular(shape, sides), [], np.zeros(len(shape), int)
    else:
        raise ArgumentError(
            f"No {mode.looks_for} were found in the samples of the image, so the chunks have no "
            f"{argument(missing[0])} to go by. Give it, in pixels."
        )
    return WindowPlan(
        arrays,
        mode,
        spacing,
        cores,
        windows,
        tuple(halo.tolist()),
        chosen | filters,
        heard,
        {name: column.dtype for name, column in blank.columns.items()},
    )


def _on_a_speck(mode: Mode, frame: Frame) -> Segmentation:
    """Return what a mode makes of a blank image. Its settings stand if no sample shows anything."""
    speck, ndim = tuple(min(length, 4) for length in frame.shape), len(frame.shape)
    blanks = {
        name: np.zeros(speck + tuple(array.shape[ndim:]), np.uint8) for name, array in frame.inputs.items()
    }
    return segment_quietly(mode, blanks, frame.spacing, ndim)[1]


def _estimate(
    *samples: tuple[dict[str, np.ndarray], np.ndarray | None],
    mode: Mode,
    spacing: tuple[float, ...] | None,
    ndim: int,
) -> tuple[dict[str, Any], list[Message]]:
    """Run a mode once on the samples, laid one below another. Return its settings and its warnings."""
    parts, along_y = [arrays for arrays, _ in samples], ndim - 2
    masks = [arrays["mask"] for arrays in parts if "mask" in arrays]  # a sample with NaN has got one
    mosaic = {
        name: np.concatenate([arrays[name] for arrays in parts], along_y)
        for name in parts[0]
        if name != "mask"
    }
    if masks:
        mosaic["mask"] = np.concatenate(
            [arrays.get("mask", np.ones_like(masks[0])) for arrays in parts], along_y
        )
    _, found, heard = segment_quietly(mode, mosaic, spacing, ndim)
    return found.settings, heard
