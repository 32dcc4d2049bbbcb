"""The dock widget: it reads the controls, starts the work, and shows what comes back."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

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

from floodmorse.napari import status
from floodmorse.napari.background import Background
from floodmorse.napari.basins import BasinControls
from floodmorse.napari.controls import LayerChoice, ModeControls, show_row
from floodmorse.napari.layers import Piece, channel_of, is_result, read_with
from floodmorse.napari.tools import Tools
from floodmorse.pipeline.modes import BASINS, CELLS
from floodmorse.pipeline.recutting import Flooded, Recut
from floodmorse.pipeline.regions import KINDS, Regions
from floodmorse.pipeline.steering import Click, Edits, Steer, Steered, Stroke, Undo
from floodmorse.runtime.errors import worded


class Panel(QWidget):
    """Does the slow work on a layer once, and the quick work whenever a slider moves or a click corrects."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self._viewer = napari_viewer
        self._kept: tuple[Piece, Flooded | Steered] | None = None
        self._live: dict[str, Any] = {}  # the live settings that the regions follow
        self._regions: Regions | None = None
        self._edits: dict[object, Edits] = defaultdict(Edits)  # by place and mode
        self.background = Background(self, self._fail, self._compiling)

        self.image = LayerChoice(napari_viewer, Image, optional=False)
        self.plane = QCheckBox("Only this plane")
        self.plane.setToolTip("Segment the plane on show, as for a time series, and not the volume.")
        self.mask_choice = LayerChoice(napari_viewer, Labels, optional=True)
        self.mask_choice.setToolTip("Segment only where this layer of labels is not 0.")
        self.nuclei = LayerChoice(napari_viewer, Image, optional=False)
        self.nuclei.setToolTip(
            "The nuclear channel. If it is also the Image, each nucleus grows by the Reach."
        )
        self.button, self.save = QPushButton("Segment"), QPushButton("Save measurements or outlines...")
        self.basins, self.tools = BasinControls(napari_viewer), Tools(napari_viewer)
        self.progress, self.status, self.command = QProgressBar(), QLabel(), QPlainTextEdit()
        self.progress.setRange(0, 0)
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
        self.options = ModeControls(form, self.nuclei, self.button, self._settings_changed)
        for widget in (self.basins, self.tools, self.progress, self.status, self.save):
            form.addRow(widget)
        form.addRow(QLabel("The same settings on a folder:"))
        form.addRow(self.command)

        self.image.changed.connect(self._fit_image)
        self.nuclei.changed.connect(self._fit_mode)
        self.mask_choice.changed.connect(self._fit_mode)
        self.button.clicked.connect(self._segment)
        self.basins.changed.connect(self._update)
        self.basins.new_seeds.clicked.connect(lambda: self.basins.add_seeds(self.image.layer))
        self.tools.chosen.connect(self._say)
        self.tools.clicked.connect(self._click)
        self.tools.undo.clicked.connect(self._undo)
        self.save.clicked.connect(self._save)
        self._fit_image()
        self._say("Pick an image and a mode, and press Segment.")

    def _say(self, text: str, *, working: bool = False, failed: bool = False) -> None:
        self.status.setText(text)
        self.status.setStyleSheet("color: #f0603c" if failed else "")
        self.progress.setVisible(working)
        self.button.setEnabled(not working)
        work = self._kept and self._kept[1]
        self.basins.threshold.setEnabled(isinstance(work, Flooded))
        self.tools.setEnabled(isinstance(work, Steered))
        self.save.setEnabled(self._regions is not None)

    def _compiling(self, count: int) -> None:
        if (text := status.describe_compiling(count)) != self.status.text():
            self._say(text, working=True)

    def _fail(self, error: Exception) -> None:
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
        self._fit_mode()

    def _fit_mode(self) -> None:
        """Show the controls of the chosen mode, and the command for their values."""
        recipe, image = self.options.recipe(), self.image.layer
        show_row(self._form, self.basins, recipe.mode is BASINS)
        show_row(self._form, self.tools, recipe.mode is not BASINS)
        settings = recipe.record | (read_with(image) if image else {})
        if recipe.mode is CELLS:
            settings["channel"] = None if image is self.nuclei.layer else channel_of(image, "CELL_CHANNEL")
        if recipe.mode is BASINS:
            depth = self.basins.threshold.value
            settings["persistence"] = "auto" if depth is None else depth
        settings["mask"] = self.mask_choice.layer and (settings.get("mask") or "MASK.tif")
        self.command.setPlainText(status.folder_command(settings))

    def _segment(self) -> None:
        with self._reporting():
            if self.image.layer is None:
                raise ValueError("There is no image. Open one, or try File > Open Sample > floodmorse.")
            recipe = self.options.recipe()
            nuclei = self.nuclei.layer if recipe.mode is CELLS else None
            piece = Piece(
                self._viewer, self.image.layer, self.mask_choice.layer, nuclei, plane=self.plane.isChecked()
            )
            edits = self._edits[piece.place, recipe.mode.name]
            start = Flooded if recipe.mode is BASINS else partial(Steered, edits=edits)
            self._kept, self._regions, self._live = None, None, recipe.values(live=True)
            self._say("Segmenting.", working=True)
            self.background.submit(lambda: start(piece.read(), recipe), partial(self._keep, piece))

    def _keep(self, piece: Piece, work: Flooded | Steered) -> None:
        self._kept = piece, work
        if isinstance(work, Flooded):
            self.basins.threshold.reset(work.threshold, work.deepest)
        self._follow_settings()  # a slider may have moved meanwhile
        self._update()

    def _settings_changed(self) -> None:
        self._fit_mode()
        if self._follow_settings():
            self._update()
        elif self._kept is not None:
            self._say("Press Segment to use these settings.")

    def _follow_settings(self) -> bool:
        """Take over the live settings, if the others are still those of the work that is kept."""
        recipe, kept = self.options.recipe(), self._kept and self._kept[1].recipe
        if not kept or (recipe.mode, recipe.values(live=False)) != (kept.mode, kept.values(live=False)):
            return False
        self._live = recipe.values(live=True)
        return True

    def _update(self) -> None:
        """Run the quick work."""
        self._fit_mode()
        match self._kept:
            case piece, Steered() as work:
                self.background.submit(
                    partial(work.steer, self._live), partial(self._show_steer, piece, work)
                )
            case piece, Flooded() as work:
                with self._reporting():
                    seeds, cells = piece.seeds(self.basins.seeds.layer), self.basins.cells.isChecked()
                    if cells and not work.has_cells:
                        self._say("Finding the critical cells.", working=True)
                    cut = partial(work.cut, self.basins.threshold.value, seeds, cells=cells)
                    self.background.submit(cut, partial(self._show_cut, piece, work))

    def _is_kept(self, work: Flooded | Steered) -> bool:
        """Tell whether a result is still wanted. It is not if Segment was pressed meanwhile."""
        return self._kept is not None and self._kept[1] is work

    def _show_cut(self, piece: Piece, work: Flooded, cut: Recut) -> None:
        if self._is_kept(work):
            self._regions = cut.regions
            piece.show_regions(cut.regions)
            piece.show_cells(cut.cells)
            self._say(status.describe_cut(work, cut))

    def _show_steer(self, piece: Piece, work: Steered, steer: Steer) -> None:
        if self._is_kept(work):
            self._regions, layer = steer.regions, piece.show_regions(steer.regions)
            piece.show_cells(None)
            layer.events.paint.connect(self._brushed)  # napari connects a callback only once
            layer.bind_key("Control-Z", self._undo_key, overwrite=True)
            self._say(status.describe_steer(work, steer))

    def _click(self, tool: str, position: tuple[float, ...]) -> None:
        match self._kept:
            case piece, Steered() as work:
                with self._reporting():
                    if self._viewer.dims.ndisplay == 3:
                        raise ValueError("A click in the 3D view has no depth. Switch to the 2D view.")
                    work.edits.asked.append(Click(tool, piece.pixel_at(position)))
                    self._update()

    def _brushed(self) -> None:
        QTimer.singleShot(0, self._keep_painting)  # napari may announce an edit before it makes it

    def _keep_painting(self) -> None:
        match self._kept:
            case piece, Steered() as work if piece.shown is not None:
                if (painted := piece.painted()) is not None:
                    work.edits.asked.append(Stroke(piece.shown, painted))
                    piece.shown = painted
                    self._update()

    def _undo(self) -> None:
        match self._kept:
            case _, Steered() as work:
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
            if painted is not None:
                regions = Regions.of(regions.frame, painted, regions.nuclei)
            regions.save(path)
            self._say(f"Saved {path}.")
