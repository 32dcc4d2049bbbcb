"""The controls that only plain basins have: a threshold, seeds and the critical cells."""

from napari.layers import Image, Points
from napari.utils.events import Event
from napari.viewer import Viewer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox, QFormLayout, QHBoxLayout, QPushButton, QWidget

from floodmorse.napari.controls import LayerChoice, ThresholdSlider
from floodmorse.napari.layers import add_seeds


class BasinControls(QWidget):
    """Signals whenever the basins are to be cut again."""

    changed = Signal()

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._viewer = viewer
        self._watched: Points | None = None
        self.threshold = ThresholdSlider()
        self.seeds, self.new_seeds = LayerChoice(viewer, Points, optional=True), QPushButton("New")
        self.seeds.setToolTip("Each point of this layer gets one region. Put one on the background too.")
        self.cells = QCheckBox("Show critical cells")
        self.cells.setToolTip(
            "By dimension: blue discs (minima), yellow crosses, orange triangles, pink squares."
        )

        form, seeds = QFormLayout(self), QHBoxLayout()
        form.setContentsMargins(0, 0, 0, 0)
        seeds.addWidget(self.seeds, 1)
        seeds.addWidget(self.new_seeds)
        form.addRow("Persistence", self.threshold)
        form.addRow("Seeds", seeds)
        form.addRow("", self.cells)

        self.threshold.changed.connect(self.changed)
        self.seeds.changed.connect(self._watch_seeds)
        self.cells.clicked.connect(self.changed)

    def add_seeds(self, image: Image) -> None:
        """Choose a new layer of seeds that fits an image."""
        self.seeds.choose(add_seeds(self._viewer, image))

    def _watch_seeds(self) -> None:
        if self._watched is not None:
            self._watched.events.data.disconnect(self._seeds_edited)
        self._watched = self.seeds.layer
        if self._watched is not None:
            self._watched.events.data.connect(self._seeds_edited)
        self.changed.emit()

    def _seeds_edited(self, event: Event) -> None:
        if event.action in ("added", "changed", "removed"):  # napari also announces each edit beforehand
            self.changed.emit()
