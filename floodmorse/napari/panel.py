"""The dock widget: it reads the controls, starts the work, and shows what comes back."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from napari.viewer import Viewer
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import (
    QCheckBox,
    QFileDialog,
    QFormLayout,
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from floodmorse.editing.editor import Click, Editor, Edits, Stroke, Undo, live_values
from floodmorse.editing.labelled import KINDS, LabelledFrame
from floodmorse.editing.recutting import Recutter
from floodmorse.editing.teaching import learn_from
from floodmorse.modes.registry import mode_for
from floodmorse.napari import status
from floodmorse.napari.background import Background
from floodmorse.napari.basins import BasinControls
from floodmorse.napari.controls import LayerChoice, ModeControls, show_row
from floodmorse.napari.layers import LayerPart, channel_of, is_result, read_with
from floodmorse.napari.teaching import TeachingControls
from floodmorse.napari.tools import Tools
from floodmorse.pipeline.flags import as_record
from floodmorse.runtime.errors import worded


class Panel(QWidget):
    """Does the slow work on a layer once, and the quick work whenever a slider moves or a click corrects."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self._viewer = napari_viewer
        self._kept: tuple[LayerPart, Recutter | Editor] | None = None
        self._live: dict[str, Any] = {}  # the live settings that the regions follow
        self._regions: LabelledFrame | None = None
        self._edits: dict[object, Edits] = defaultdict(Edits)  # by place and mode
        self._learned: float | None = None  # while a model is being learned, the share that is done
        self._scores: list[str] = []  # what is to be said of a new model, with its first result
        self.background = Background(self, self._fail, self._working)

        self.image = LayerChoice(napari_viewer, Image, optional=False)
        self.plane = QCheckBox("Only this plane")
        self.plane.setToolTip("Segment the plane on show, as for a time series, and not the volume.")
        self.mask_choice = LayerChoice(napari_viewer, Labels, optional=True)
        self.mask_choice.setToolTip("Segment only where this layer of labels is not 0.")
        self.button, self.save = QPushButton("Segment"), QPushButton("Save measurements or outlines...")
        self.basins, self.tools = BasinControls(napari_viewer), Tools(napari_viewer)
        self.progress, self.status, self.command = QProgressBar(), QLabel(), QPlainTextEdit()
        self.teaching = TeachingControls(napari_viewer)
        self.status.setWordWrap(True)
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.command.setReadOnly(True)
        self.command.setStyleSheet("QPlainTextEdit { border: 1px solid gray }")
        self.command.setFixedHeight(5 * self.fontMetrics().lineSpacing())
        self.command.setToolTip("Copy this, and put your folder for FOLDER. It has no corrections or seeds.")

        self._form = form = QFormLayout()
        column = QVBoxLayout(self)
        column.addLayout(form)
        column.addStretch()  # or the rows would share out the spare height
        form.addRow("Image", self.image)
        form.addRow("", self.plane)
        form.addRow("Mask", self.mask_choice)
        self.options = ModeControls(form, napari_viewer, self.button, self._settings_changed, self._fail)
        for widget in (self.basins, self.tools, self.teaching, self.progress, self.status, self.save):
            form.addRow(widget)
        form.addRow(QLabel("The same settings on a folder:"))
        form.addRow(self.command)

        self.image.changed.connect(self._fit_image)
        self.mask_choice.changed.connect(self._fit_mode)
        self.button.clicked.connect(self._segment)
        self.basins.changed.connect(self._update)
        self.basins.new_seeds.clicked.connect(lambda: self.basins.add_seeds(self.image.layer))
        self.tools.chosen.connect(self._say)
        self.tools.clicked.connect(self._click)
        self.tools.undo.clicked.connect(self._undo)
        self.save.clicked.connect(self._save)
        self.teaching.new_done.clicked.connect(lambda: self.teaching.add_done(self.image.layer))
        self.teaching.learn.clicked.connect(self._learn)
        self.teaching.save.clicked.connect(self._save_model)
        self._fit_image()
        self._say("Pick an image and a mode, and press Segment.")

    def _say(self, text: str, *, working: bool = False, failed: bool = False) -> None:
        self.status.setText(text)
        self.status.setStyleSheet("color: #f0603c" if failed else "")
        self.progress.setVisible(working)
        self.progress.setRange(0, 0 if self._learned is None else 100)
        self.button.setEnabled(not working)
        self.teaching.learn.setEnabled(not working)
        self.teaching.save.setEnabled(self.options.control("model").chosen() is not None)
        work = self._kept and self._kept[1]
        self.basins.threshold.setEnabled(isinstance(work, Recutter))
        self.tools.setEnabled(isinstance(work, Editor))
        self.save.setEnabled(self._regions is not None)

    def _working(self, compiled: int) -> None:
        text = status.describe_compiling(compiled) if self._learned is None else status.LEARNING
        if (compiled or self._learned is not None) and text != self.status.text():
            self._say(text, working=True)
        self.progress.setValue(round(100 * (self._learned or 0)))

    def _fail(self, error: Exception) -> None:
        self._learned = None
        expected = isinstance(error, ValueError | TypeError | MemoryError | OSError) and str(error)
        text = worded(error, status.as_control) if expected else f"floodmorse failed with {error!r}."
        self._say(text, failed=True)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        """Show why the user's request cannot be met, and go on."""
        try:
            yield
        except (ValueError, OSError) as error:
            self._fail(error)

    def _fit_image(self) -> None:
        image = self.image.layer
        deep = image is not None and image.ndim > 2
        self.plane.setEnabled(deep)
        self.plane.setChecked(image is not None and deep and image.axis_labels[-3].lower() in ("t", "time"))
        self.basins.new_seeds.setEnabled(image is not None)
        self.teaching.new_done.setEnabled(image is not None)
        self._fit_mode()

    def _fit_mode(self) -> None:
        """Show the controls of the chosen mode, and the command for their values."""
        mode, image, inputs = self.options.chosen(), self.image.layer, self.options.inputs
        show_row(self._form, self.basins, mode.is_plain_cut)
        show_row(self._form, self.tools, not mode.is_plain_cut)
        settings = as_record(mode) | (read_with(image) if image else {})
        if inputs:
            is_left_out = not mode.needs_image and any(image is layer for layer in inputs.values())
            settings["channel"] = None if is_left_out else channel_of(image, "IMAGE_CHANNEL")
        if mode.channel_count > 1:
            settings["channel"] = None
        if mode.is_plain_cut:
            depth = self.basins.threshold.value
            settings["persistence"] = "auto" if depth is None else depth
        settings["mask"] = self.mask_choice.layer and (settings.get("mask") or "MASK.tif")
        self.command.setPlainText(status.folder_command(settings))

    def _part(self) -> LayerPart:
        if (image := self.image.layer) is None:
            raise ValueError("There is no image. Open one, or try File > Open Sample > floodmorse.")
        mask, inputs = self.mask_choice.layer, self.options.inputs
        return LayerPart(self._viewer, image, mask, inputs, plane=self.plane.isChecked())

    def _learn(self) -> None:
        def advance(share: float) -> None:  # on another thread
            self._learned = (self._learned or 0) + share

        with self._reporting():
            part, shown = self._part(), self._kept and self._kept[0]
            taught = self.teaching.gather(
                part, shown.painted() if shown and shown.place == part.place else None
            )
            self._learned = 0
            self._working(0)
            self.background.submit(partial(learn_from, taught, advance), self._use_model)

    def _use_model(self, learned: tuple[Any, list[str]]) -> None:
        (model, self._scores), self._learned = learned, None
        self.options.control("model").hold(model)
        self.options.mode.setCurrentText(mode_for(None, {"model": model}).name)
        self._segment()

    def _save_model(self) -> None:
        if name := QFileDialog.getSaveFileName(self, "Save", "objects.model")[0]:
            with self._reporting():
                (control := self.options.control("model")).chosen().save(name)
                control.hold(Path(name))
                self._say(f"Saved {name}. The command below uses it.")

    def _segment(self) -> None:
        with self._reporting():
            part, mode = self._part(), self.options.chosen()
            mode.check(mode.values)
            start = (
                Recutter if mode.is_plain_cut else partial(Editor, edits=self._edits[part.place, mode.name])
            )
            self._kept, self._regions, self._live = None, None, live_values(mode)
            self._say("Segmenting.", working=True)
            self.background.submit(lambda: start(part.read(mode), mode), partial(self._keep, part))

    def _keep(self, part: LayerPart, work: Recutter | Editor) -> None:
        self._kept = part, work
        if isinstance(work, Recutter):
            self.basins.threshold.reset(work.threshold, work.deepest)
        self._follow_settings()  # a slider may have moved meanwhile
        self._update()

    def _settings_changed(self) -> None:
        with self._reporting():
            self._fit_mode()
            if self._follow_settings():
                self._update()
            elif self._kept is not None:
                self._say("Press Segment to use these settings.")

    def _follow_settings(self) -> bool:
        """Take over the live settings, if the others are still those of the work that is kept."""
        mode, kept = self.options.chosen(), self._kept and self._kept[1].mode
        if not kept or (mode.name, live_values(mode, live=False)) != (
            kept.name,
            live_values(kept, live=False),
        ):
            return False
        self._live = live_values(mode)
        return True

    def _update(self) -> None:
        """Run the quick work."""
        self._fit_mode()
        match self._kept:
            case part, Editor() as work:
                self.background.submit(partial(work.update, self._live), partial(self._show, part, work))
            case part, Recutter() as work:
                with self._reporting():
                    seeds, cells = part.seeds(self.basins.seeds.layer), self.basins.cells.isChecked()
                    if cells and not work.has_cells:
                        self._say("Finding the critical cells.", working=True)
                    cut = partial(work.cut, self.basins.threshold.value, seeds, cells=cells)
                    self.background.submit(cut, partial(self._show, part, work))

    def _show(self, part: LayerPart, work: Recutter | Editor, regions: LabelledFrame) -> None:
        if self._kept is None or self._kept[1] is not work:  # Segment was pressed meanwhile
            return
        self._regions, layer = regions, part.show_regions(regions)
        part.show_cells(regions.cells)
        if isinstance(work, Editor):
            layer.events.paint.connect(self._brushed)  # napari connects a callback only once
            layer.bind_key("Control-Z", self._undo_key, overwrite=True)
        self._say("\n".join(worded(note, status.as_control) for note in (*regions.notes, *self._scores)))
        self._scores = []

    def _click(self, tool: str, position: tuple[float, ...]) -> None:
        match self._kept:
            case part, Editor() as work:
                with self._reporting():
                    if self._viewer.dims.ndisplay == 3:
                        raise ValueError("A click in the 3D view has no depth. Switch to the 2D view.")
                    work.edits.asked.append(Click(tool, part.pixel_at(position)))
                    self._update()

    def _brushed(self) -> None:
        QTimer.singleShot(0, self._keep_painting)  # napari may announce an edit before it makes it

    def _keep_painting(self) -> None:
        match self._kept:
            case part, Editor() as work if part.shown is not None:
                if (painted := part.painted()) is not None:
                    work.edits.asked.append(Stroke(part.shown, painted))
                    part.shown = painted
                    self._update()

    def _undo(self) -> None:
        match self._kept:
            case _, Editor() as work:
                work.edits.asked.append(Undo())
                self._update()

    def _undo_key(self, layer: Labels) -> None:
        if is_result(layer) and self.tools.isEnabled():
            self._undo()
        else:
            layer.undo()

    def _save(self) -> None:
        filters = {f"{kind} (*{suffix})": suffix for suffix, kind in KINDS.items()}
        name, chosen = QFileDialog.getSaveFileName(self, "Save", "regions", ";;".join(filters))
        if not (name and self._kept and self._regions):
            return
        with self._reporting():
            path, regions, painted = Path(name), self._regions, self._kept[0].painted()
            if not path.suffix:
                path = path.with_suffix(filters[chosen])
                if path.exists():  # the dialog has not asked about this name
                    raise ValueError(f"{path} exists. To replace it, save again under its full name.")
            if painted is not None and not np.array_equal(painted, regions.labels):
                regions = LabelledFrame.of(regions.frame, painted, regions.nuclei)
            regions.save(path)
            self._say(f"Saved {path}.")
