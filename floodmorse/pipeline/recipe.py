"""A mode with checked settings: the one way from settings to labels."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from floodmorse.basins.cuts import Cut
from floodmorse.microscopy.cells.stage import check_one_source
from floodmorse.pipeline.frames import Frame
from floodmorse.pipeline.modes import BASINS, CELLS, MODES, Mode, uses
from floodmorse.pipeline.outcomes import BasinsOutcome, ObjectsOutcome, Outcome
from floodmorse.runtime.checks import one_of
from floodmorse.runtime.errors import ArgumentError, UsageError, argument
from floodmorse.runtime.threads import count_workers

# The memory that is needed beyond a mode's own, as measured.
_SMOOTH_BYTES, _RELIEF_BYTES = 5, {"gradient": 8, "distance": 44}  # for each pixel
_CELL_BYTES = 3  # for each cell of a flooding sequence
_FREUDENTHAL_CELLS = {2: 6, 3: 26}  # for each pixel, by dimension

#: The arguments of a mode's function that the pipeline fills in.
_NO_SETTINGS = ("image", "mask", "spacing", "workers", "full_output")


@dataclass(frozen=True)
class Recipe:
    """A mode and its settings. Basins have all of theirs, and other modes only those that were given."""

    mode: Mode
    settings: dict[str, Any]
    workers: int | None = None

    @classmethod
    def of(cls, mode_name: str, settings: Mapping[str, Any], workers: int | None = None) -> "Recipe":
        """Check the settings, of which those that are None or False count as not given."""
        mode = MODES[one_of("mode", mode_name, MODES)]
        count_workers(workers)
        given = dict(
            _checked(mode, name, value)
            for name, value in settings.items()
            if value is not None and not (value is False and uses(name))
        )
        if mode is BASINS:
            given = {setting.name: setting.default for setting in mode.settings} | given
            seeded = given["markers"] is not None
            Cut.of(given["persistence"], given["n_regions"], given["min_size"], seeded=seeded)
        if mode is CELLS:
            check_one_source(given.get("nuclei"), given.get("markers"))
        return cls(mode, given, workers)

    @property
    def record(self) -> dict[str, Any]:
        """The mode and the settings, named as their flags are."""
        keys = {setting.name: setting.key for setting in self.mode.settings}
        return {"mode": self.mode.name} | {
            keys.get(name, name): value for name, value in self.settings.items()
        }

    @property
    def markers(self) -> Path | None:
        """The file of seeds, if there is one."""
        return self.settings.get("markers")

    @property
    def in_colour(self) -> bool:
        """Whether a colour image is to be segmented by its colours, and not by its luminance."""
        return any(item == self.mode.colour_when for item in self.settings.items())

    def values(self, *, live: bool) -> dict[str, Any]:
        """Return the live settings, or the others that napari has a control for, with their defaults."""
        chosen = [one for one in self.mode.settings if one.label and one.live == live]
        return {one.name: self.settings.get(one.name, one.default) for one in chosen}

    def pixels(self, frame: Frame) -> np.ndarray | None:
        """Return what the mode takes of a frame: its colours, its values, or None if those are the nuclei."""
        if frame.nuclear is frame.image:
            return None
        return frame.colours if self.in_colour and frame.colours is not None else frame.image

    def arguments(self, frame: Frame) -> dict[str, Any]:
        """Return the settings, with the pixels of the nuclear channel in place of its name."""
        return self.settings if frame.nuclear is None else self.settings | {"nuclei": frame.nuclear}

    def work_bytes(self, ndim: int, *, sequence: bool) -> int:
        """Return about how many bytes each pixel needs beside the image, with a sequence or without."""
        settings = self.settings
        total = self.mode.work_bytes + _RELIEF_BYTES.get(settings.get("relief", ""), 0)
        if settings.get("smooth"):
            total += _SMOOTH_BYTES
        if sequence or settings.get("scheme", "maximal") != "maximal":
            cells = _FREUDENTHAL_CELLS[ndim] if settings.get("complex") == "freudenthal" else 2**ndim
            total += _CELL_BYTES * cells
        return total

    def run(
        self, frame: Frame, markers: np.ndarray | None = None, *, with_hierarchy: bool = False
    ) -> Outcome:
        """Segment a frame. `markers` are its seeds. Set `with_hierarchy` if a table is to follow."""
        settings = self.arguments(frame) | ({} if markers is None else {"markers": markers})
        if self.mode.function is None:
            return BasinsOutcome(frame, settings, self.workers, with_hierarchy=with_hierarchy)
        found = self.mode.function(
            self.pixels(frame),
            **settings,
            mask=frame.mask,
            spacing=frame.spacing,
            workers=self.workers,
            full_output=True,
        )
        return ObjectsOutcome(frame, found, self.workers)


def _checked(mode: Mode, name: str, value: Any) -> tuple[str, Any]:
    """Return a setting's own name and its checked value."""
    takers = uses(name)
    if mode.name in takers:
        return takers[mode.name].name, takers[mode.name].check(value)
    if takers:
        raise not_for_mode(name, mode, list(takers))
    # What a mode estimates may have no flag. It can still be passed back, and the mode checks it.
    if mode.function and name in inspect.signature(mode.function).parameters and name not in _NO_SETTINGS:
        return name, value
    names = ", ".join(argument(setting.name) for setting in mode.settings)
    raise ArgumentError(
        f"There is no setting {argument(name)}. Those of {argument('mode', mode.name)} are {names}."
    )


def not_for_mode(name: str, mode: Mode, others: list[str]) -> UsageError:
    """Return the error for an argument that only other modes take."""
    choices = " or ".join(argument("mode", other) for other in others)
    return UsageError(
        f"{argument(name)} does not apply to {argument('mode', mode.name)}. Leave it out, or use {choices}."
    )
