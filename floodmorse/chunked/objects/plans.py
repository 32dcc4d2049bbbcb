"""Settle everything about a mode that the whole image decides: its estimates, its halo and its windows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from floodmorse.chunked.layout import Box, Layout
from floodmorse.chunked.objects.sightings import Finder, read_window
from floodmorse.chunked.objects.specimen import SAMPLED_PIXELS, Specimen
from floodmorse.chunked.objects.windows import Window, lay_windows
from floodmorse.chunked.rounds import numbered_markers
from floodmorse.chunked.tasks import Arrays, Runner, as_dask, bound_task
from floodmorse.microscopy.controls import Controls
from floodmorse.microscopy.locality import ESTIMATED, LocalMode, grains
from floodmorse.microscopy.reliefs import relative_spacing
from floodmorse.runtime.errors import ArgumentError, Message, argument

_FILTERS = ("min_size", "max_size", "clear_border")
_THREAD_PIXELS = 2**24  # a window takes a thread for each so many pixels, which bounds the memory of each


@dataclass(frozen=True, eq=False)
class Plan:
    """How to run a mode on the windows of an image."""

    arrays: Arrays
    finder: Finder
    controls: Controls
    cores: Layout
    windows: list[Window]  #: none for the cores that show nothing
    halo: tuple[int, ...]
    chosen: dict[str, Any]  #: the settings, as `Segmentation.settings` has them
    warnings: list[Message]  #: what the mode said of the samples

    @property
    def largest(self) -> tuple[int, ...]:
        """The shape of the largest window."""
        return max((window.box.shape for window in self.windows), key=math.prod, default=(1,))

    def threads(self, workers: int) -> int:
        """Return how many of the workers each window is to have."""
        return min(math.ceil(math.prod(self.largest) / _THREAD_PIXELS), workers)


def make_plan(
    mode: LocalMode,
    named: Mapping[str, Any],
    shape: tuple[int, ...],
    given: Mapping[str, Any],
    sides: Sequence[int],
    run: Runner,
) -> Plan:
    """Check the settings, estimate those that are missing, and lay out cores of about these sides.

    `named` has the mode's ``image``, ``nuclei``, ``markers`` and ``mask``, as far as there are any.
    """
    chosen = _checked(mode, Arrays(named, shape), given)
    if "markers" in named and named["markers"].dtype == bool:  # a window cannot number their patches
        named = {**named, "markers": numbered_markers(as_dask("markers", named["markers"]), "cubical", run)}
    arrays = Arrays(named, shape)
    filters = {name: chosen[name] for name in _FILTERS}
    settings = {name: value for name, value in given.items() if name not in _FILTERS}
    missing = tuple(name for name in ESTIMATED if name in chosen and _is_open(name, given, arrays))
    steps = relative_spacing(chosen["spacing"], len(arrays.shape))

    specimen, heard = None, list[Message]()
    if mode.sparse or missing:
        seeds = next(name for name in ("nuclei", "markers", "image") if name in arrays.names)
        specimen = Specimen.of(arrays, seeds if mode.sparse else "image", steps, run)
    if specimen and missing and specimen.detail.any():
        is_small = math.prod(arrays.shape) <= SAMPLED_PIXELS[len(steps)]
        boxes = [Box.around(arrays.shape)] if is_small else specimen.samples(steps)
        samples = [arrays.task(box, read_window) for box in boxes]
        finder = Finder(mode, settings | {"workers": run.workers})
        ((found, heard),) = run(
            "samples", [bound_task(_estimate, *samples, finder=finder, along_y=len(steps) - 2)]
        )
        chosen = found | filters

    cores, windows, halo = Layout.regular(arrays.shape, sides), list[Window](), np.zeros(len(steps), int)
    if chosen["diameter"] is not None:
        halo, units = mode.halo(chosen, steps), grains(chosen["diameter"], steps)
        cores, windows = lay_windows(shape, sides, halo, units, specimen if mode.sparse else None)
    elif not mode.sparse:
        raise ArgumentError(
            f"No walls were found in the samples of the image, so the chunks have no {argument('diameter')} "
            "to go by. Give the width of a cell in pixels."
        )
    finder = Finder(mode, settings | {name: chosen[name] for name in missing})
    controls = Controls.of(None, chosen["split"], *filters.values())
    return Plan(arrays, finder, controls, cores, windows, tuple(halo.tolist()), chosen, heard)


def _checked(mode: LocalMode, arrays: Arrays, given: Mapping[str, Any]) -> dict[str, Any]:
    """Let the mode itself refuse bad settings, on a blank speck, before anything is read."""
    speck = tuple(min(length, 4) for length in arrays.shape)
    blanks = {name: np.zeros(speck + arrays.samples[name], np.uint8) for name in arrays.names}
    if "mask" in blanks:
        blanks["mask"] += 1
    return Finder(mode, dict(given)).call(blanks, full=True)[0].settings


def _is_open(name: str, given: Mapping[str, Any], arrays: Arrays) -> bool:
    """Tell whether a setting is left to be estimated. Without a second channel, there is no stain to tell."""
    if name == "stain":
        return given.get(name, "auto") == "auto" and "image" in arrays.names
    return given.get(name) is None


def _estimate(
    *samples: tuple[dict[str, np.ndarray], np.ndarray | None], finder: Finder, along_y: int
) -> tuple[dict[str, Any], list[Message]]:
    """Run a mode once on the samples, laid one below another. Return its settings and its warnings."""
    parts = [arrays for arrays, _ in samples]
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
    found, heard = finder.call(mosaic, full=True)
    return found.settings, heard
