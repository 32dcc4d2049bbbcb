"""Do a mode's slow work once, and finish it again whenever a live setting changes or the user corrects it."""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from floodmorse.microscopy.cells.mode import segment_cells
from floodmorse.microscopy.clicks import MissedClickError, Pixel, Scene, with_new_cell
from floodmorse.microscopy.corrections import Correction, corrected, corrected_nuclei
from floodmorse.microscopy.reliefs import relative_spacing
from floodmorse.microscopy.stages import Draft, Stage
from floodmorse.pipeline.frames import Frame
from floodmorse.pipeline.recipe import Recipe
from floodmorse.pipeline.regions import Regions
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


class Steer(NamedTuple):
    """The result of some settings and corrections."""

    regions: Regions
    corrections: int
    notes: list[str]  #: why a click did nothing, and the mode's doubts


class Steered:
    """A frame on which a mode has done all but what its live settings decide."""

    def __init__(self, frame: Frame, recipe: Recipe, edits: Edits) -> None:
        self.recipe, self.edits, self._frame = recipe, edits, frame
        self._stage = stage = _first_stage(frame, recipe)
        #: The diameter that was given or estimated.
        self.diameter = stage.diameter
        shape, image = frame.image.shape, stage.micrograph
        self._scene = Scene(
            image.values.reshape(shape),
            None if image.inside is None else image.inside.reshape(shape),
            relative_spacing(frame.spacing, len(shape)),
            min(stage.diameter or _ANY_DIAMETER, image.extent),
            stage.walled,
        )
        self._live = recipe.values(live=True)
        self._draft: Draft = stage.draft(**self._live)
        self._doubts = self._draft.doubts()  # these take long, so they are not asked for again

    def steer(self, live: dict[str, Any]) -> Steer:
        """Return the regions for these values of the live settings, with the corrections laid over them."""
        if live != self._live:
            self._draft, self._live = self._stage.draft(**live), live
        notes = []
        while self.edits.asked:
            try:
                self._carry_out(self.edits.asked.popleft())
            except MissedClickError as miss:
                notes.append(str(miss))
        if live == self.recipe.values(live=True):
            notes += self._doubts
        return Steer(Regions.of(self._frame, *self._corrected()), len(self.edits.done), notes)

    def _corrected(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the labels as they now are and, if they are cells, those of their nuclei."""
        labels, nuclei = corrected(self._draft.labels, self.edits.done), self._draft.nuclei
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
        frame, settings = self._frame, self.recipe.values(live=False)
        settings["diameter"] = self._scene.diameter
        with noting_warnings(quietly=True):
            pixels = self.recipe.pixels(frame)
            return segment_cells(pixels, markers=nuclei, **settings, mask=frame.mask, spacing=frame.spacing)


def _first_stage(frame: Frame, recipe: Recipe) -> Stage:
    assert recipe.mode.stage is not None  # basins are cut again by `Flooded` instead
    settings = recipe.values(live=False) | ({} if frame.nuclear is None else {"nuclei": frame.nuclear})
    return recipe.mode.stage(
        recipe.pixels(frame), **settings, mask=frame.mask, spacing=frame.spacing, workers=recipe.workers
    )
