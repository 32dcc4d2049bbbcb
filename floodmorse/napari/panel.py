"""The dock widget: it reads the controls, starts the work, and shows what comes back."""

from functools import partial

from napari.layers import Image, Labels, Points
from napari.utils.events import Event
from napari.viewer import Viewer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QFormLayout, QHBoxLayout, QLabel, QProgressBar, QPushButton, QWidget

from floodmorse.napari.background import Background
from floodmorse.napari.controls import LayerChoice, ModeControls, Threshold
from floodmorse.napari.layers import Piece, add_seeds
from floodmorse.napari.status import as_control, describe
from floodmorse.pipeline.recutting import Flooded, Regions
from floodmorse.runtime.errors import worded


class Panel(QWidget):
    """Segment a layer once, and then cut the kept hierarchy whenever the threshold or the seeds change."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self._viewer = napari_viewer
        self._kept: tuple[Piece, Flooded] | None = None
        self._watched: Points | None = None
        self.background = Background(self, self._fail)

        self.image = LayerChoice(napari_viewer, Image, optional=False)
        self.plane = QCheckBox("Only this plane")
        self.plane.setToolTip("Segment the plane on show, as for a time series, and not the volume.")
        self.mask_choice = LayerChoice(napari_viewer, Labels, optional=True)
        self.mask_choice.setToolTip("Segment only where this layer of labels is not 0.")
        self.button = QPushButton("Segment")
        self.threshold = Threshold()
        self.seeds, self.new_seeds = LayerChoice(napari_viewer, Points, optional=True), QPushButton("New")
        self.seeds.setToolTip("Each point of this layer gets one region. Put one on the background too.")
        self.cells = QCheckBox("Show critical cells")
        self.cells.setToolTip(
            "By dimension: blue discs (minima), yellow crosses, orange triangles, pink squares."
        )
        self.progress, self.status = QProgressBar(), QLabel()
        self.progress.setRange(0, 0)
        self.status.setWordWrap(True)
        self.status.setTextFormat(Qt.TextFormat.PlainText)

        form, seeds = QFormLayout(self), QHBoxLayout()
        seeds.addWidget(self.seeds, 1)
        seeds.addWidget(self.new_seeds)
        form.addRow("Image", self.image)
        form.addRow("", self.plane)
        form.addRow("Mask", self.mask_choice)
        self.options = ModeControls(form)
        form.addRow(self.button)
        form.addRow("Persistence", self.threshold)
        form.addRow("Seeds", seeds)
        form.addRow("", self.cells)
        form.addRow(self.progress)
        form.addRow(self.status)

        self.image.changed.connect(self._fit_image)
        self.button.clicked.connect(self._segment)
        self.threshold.changed.connect(self._cut)
        self.seeds.changed.connect(self._watch_seeds)
        self.new_seeds.clicked.connect(self._add_seeds)
        self.cells.clicked.connect(self._cut)
        self._fit_image()
        self._say("Pick an image and a mode, and press Segment.")

    def _say(self, text: str, *, working: bool = False, failed: bool = False) -> None:
        self.status.setText(text)
        self.status.setStyleSheet("color: #f0603c" if failed else "")
        self.progress.setVisible(working)
        self.button.setEnabled(not working)
        self.threshold.setEnabled(self._kept is not None)

    def _fail(self, error: Exception) -> None:
        expected = isinstance(error, ValueError | TypeError | MemoryError | OSError) and str(error)
        self._say(
            worded(error, as_control) if expected else f"floodmorse failed with {error!r}.", failed=True
        )

    def _fit_image(self) -> None:
        image = self.image.layer
        deep = image is not None and image.ndim > 2
        self.plane.setEnabled(deep)
        self.plane.setChecked(image is not None and deep and image.axis_labels[-3].lower() in ("t", "time"))
        self.new_seeds.setEnabled(image is not None)

    def _segment(self) -> None:
        try:
            if self.image.layer is None:
                raise ValueError("There is no image. Open one, or try File > Open Sample > floodmorse.")
            piece = Piece(
                self._viewer, self.image.layer, self.mask_choice.layer, plane=self.plane.isChecked()
            )
            recipe = self.options.recipe()
        except ValueError as error:
            self._fail(error)
            return
        self._kept = None
        self._say("Segmenting. The first run also compiles, which can take a minute.", working=True)
        self.background.submit(lambda: Flooded(piece.read(), recipe), partial(self._keep, piece))

    def _keep(self, piece: Piece, flooded: Flooded) -> None:
        self._kept = piece, flooded
        self.threshold.reset(flooded.threshold, flooded.deepest)
        self._cut()

    def _add_seeds(self) -> None:
        self.seeds.choose(add_seeds(self._viewer, self.image.layer))

    def _watch_seeds(self) -> None:
        if self._watched is not None:
            self._watched.events.data.disconnect(self._seeds_edited)
        self._watched = self.seeds.layer
        if self._watched is not None:
            self._watched.events.data.connect(self._seeds_edited)
        self._cut()

    def _seeds_edited(self, event: Event) -> None:
        if event.action in ("added", "changed", "removed"):  # napari also announces each edit beforehand
            self._cut()

    def _cut(self) -> None:
        if self._kept is None:
            return
        piece, flooded = self._kept
        try:
            seeds = piece.seeds(self.seeds.layer)
        except ValueError as error:
            self._fail(error)
            return
        persistence, cells = self.threshold.value, self.cells.isChecked()
        if cells and not flooded.has_cells:
            self._say("Finding the critical cells.", working=True)
        self.background.submit(
            partial(flooded.cut, persistence, seeds, cells=cells), partial(self._show, flooded)
        )

    def _show(self, flooded: Flooded, regions: Regions) -> None:
        if self._kept is None or self._kept[1] is not flooded:  # Segment was pressed meanwhile
            return
        self._kept[0].show_labels(regions.labels)
        self._kept[0].show_cells(regions.cells)
        self._say(describe(flooded, regions))
