"""Do a mode's slow work once, and finish it again whenever a live setting changes or the user corrects it."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from floodmorse.editing.clicks import MissedClickError, Pixel, Scene, with_new_cell
from floodmorse.editing.corrections import Correction, corrected, corrected_nuclei
from floodmorse.editing.labelled import LabelledFrame
from floodmorse.modes.base import Mode
from floodmorse.modes.frame import Frame
from floodmorse.modes.objects import ObjectsMode
from floodmorse.plots.canvas import counted_regions
from floodmorse.runtime.checks import noting_warnings

#: What a click can do, by the name of its button.
TOOLS: dict[str, Callable[[Scene, np.ndarray, Pixel], np.ndarray]] = {
    "Add": Scene.add,
    "Split": Scene.split,
    "Join": Scene.join,
    "Delete": Scene.delete,
}
_ANY_DIAMETER = 20  # pixels, for an image in which the mode saw nothing


class Click(NamedTuple):
    """One of the `TOOLS`, used at a pixel."""

    tool: str
    pixel: Pixel


class Stroke(NamedTuple):
    """The labels before and after the user painted on them."""

    before: np.ndarray
    after: np.ndarray


class Undo:
    """The request to take back the last correction, if there is one."""


class Edits:
    """The corrections of one frame. One thread asks for them, and the one that segments carries them out."""

    def __init__(self) -> None:
        self.asked: deque[Click | Stroke | Undo] = deque()
        self.done: list[Correction] = []


class Editor:
    """A frame on which a mode has done all but what its live settings decide."""

    def __init__(self, frame: Frame, mode: Mode, edits: Edits) -> None:
        self.mode, self.edits, self._frame = mode, edits, frame
        self._prepared = prepared = mode.prepared(frame)
        self._live, self._found = live_values(mode), prepared.finish(prepared.values)
        self._warnings = self._found.warnings  # these take long, so they are not asked for again
        self._scene = Scene(
            frame.image.astype(np.float32),
            frame.inside,
            mode.steps(frame),
            _ANY_DIAMETER,
            walled=False,
        )
        if isinstance(prepared, ObjectsMode):
            clean, diameter = prepared.clean, prepared.diameter or _ANY_DIAMETER
            inside = None if clean.inside is None else clean.inside.reshape(frame.shape)
            stain, steps = clean.values.reshape(frame.shape), self._scene.steps
            self._scene = Scene(stain, inside, steps, min(diameter, clean.extent), prepared.walled)

    def update(self, live: dict[str, Any]) -> LabelledFrame:
        """Return the regions for these values of the live settings, with the corrections laid over them."""
        if live != self._live:
            self._prepared.check(settings := self._prepared.values | live)
            self._found, self._live = self._prepared.finish(settings), live
        notes = []
        while self.edits.asked:
            try:
                self._carry_out(self.edits.asked.popleft())
            except MissedClickError as miss:
                notes.append(str(miss))
        if live == live_values(self.mode):
            notes += self._warnings
        shown, done = (
            LabelledFrame.of(self._frame, *self._corrected()).with_own(self._found),
            len(self.edits.done),
        )
        after = f" after {done:,} {'correction' if done == 1 else 'corrections'}" if done else ""
        diameter = self._found.settings.get("diameter")
        width = f" The diameter is {diameter:g} pixels." if diameter else ""
        return replace(shown, notes=(f"{counted_regions(shown.count)}{after}.{width}", *notes))

    def _corrected(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the labels as they now are and, if they are cells, those of their nuclei."""
        labels, nuclei = corrected(self._found.labels, self.edits.done), self._found.nuclei
        return labels, None if nuclei is None else labels * corrected_nuclei(nuclei, self.edits.done)

    def _carry_out(self, edit: Click | Stroke | Undo) -> None:
        if isinstance(edit, Undo):
            del self.edits.done[-1:]
            return
        before, nuclei = self._corrected()
        if isinstance(edit, Stroke):
            before, after = edit
        elif nuclei is not None and edit.tool in ("Add", "Split"):  # a new cell needs a new nucleus
            if edit.tool == "Split" and not nuclei[edit.pixel]:
                raise MissedClickError("A cell is split by its nuclei. Click in one of them.")
            nuclei = TOOLS[edit.tool](self._scene, nuclei, edit.pixel)
            after = with_new_cell(before, nuclei, self._grow_cells(nuclei), edit.pixel)
        else:
            after = TOOLS[edit.tool](self._scene, before, edit.pixel)
        if (correction := Correction.between(before, after, nuclei)).place.size:
            self.edits.done.append(correction)

    def _grow_cells(self, nuclei: np.ndarray) -> np.ndarray:
        """Run the mode again with these nuclei as its seeds, and no filters."""
        settings = live_values(self.mode, live=False) | {"diameter": self._scene.diameter}
        inputs = {name: pixels for name, pixels in self._frame.inputs.items() if name == "image"}
        with noting_warnings(quietly=True):
            return (
                type(self.mode)(settings)
                .segment(replace(self._frame, inputs=inputs | {"markers": nuclei}))
                .labels
            )


def live_values(mode: Mode, *, live: bool = True) -> dict[str, Any]:
    """Return the live settings of a mode, or else the others that have a control."""
    return {one.name: mode.values[one.name] for one in mode.settings if one.label and one.live == live}
