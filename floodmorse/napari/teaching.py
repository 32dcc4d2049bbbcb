"""The controls that teach a model, and the layers that it learns from."""

from typing import NamedTuple

import numpy as np
from napari.layers import Image, Labels
from napari.viewer import Viewer
from qtpy.QtWidgets import QFormLayout, QHBoxLayout, QPushButton, QWidget

from floodmorse.editing.teaching import Taught, with_taught
from floodmorse.napari.controls import LayerChoice
from floodmorse.napari.layers import LayerPart, add_labels


class _Layers(NamedTuple):
    """The layers that were learned from at one place, and the part that was done then."""

    part: LayerPart
    labels: Labels
    marks: Labels | None
    done: np.ndarray | None


class TeachingControls(QWidget):
    """Remembers each image that Learn was pressed on, for as long as its layers are in the viewer."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._viewer = viewer
        self._places: dict[object, _Layers] = {}
        self.labels = LayerChoice(viewer, Labels, optional=True, nothing="the regions")
        self.labels.setToolTip("What to learn from: the regions as you have corrected them, or a layer.")
        self.done = LayerChoice(viewer, Labels, optional=True, nothing="everywhere")
        self.done.setToolTip("Where every object is labelled. Press New, and paint over that part.")
        self.new_done, self.learn = QPushButton("New"), QPushButton("Learn")
        self.learn.setToolTip("Learn from this image, and from those that you pressed Learn on before.")
        self.save = QPushButton("Save model...")

        form, done, buttons = QFormLayout(self), QHBoxLayout(), QHBoxLayout()
        form.setContentsMargins(0, 0, 0, 0)
        done.addWidget(self.done, 1)
        done.addWidget(self.new_done)
        buttons.addWidget(self.learn)
        buttons.addWidget(self.save)
        form.addRow("Learn from", self.labels)
        form.addRow("Done", done)
        form.addRow(buttons)

    def add_done(self, image: Image) -> None:
        """Choose a new, empty layer for the part that is done, with a wide brush."""
        layer = add_labels(self._viewer, image, "done")
        layer.opacity, layer.brush_size, layer.mode = 0.25, max(layer.data.shape[-2:]) // 8, "paint"
        self.done.choose(layer)

    def gather(self, part: LayerPart, regions: np.ndarray | None) -> list[Taught]:
        """Take in the chosen layers, or else the `regions` on show. Return all there is to learn from."""
        layers = self._viewer.layers
        self._places = {
            place: one
            for place, one in self._places.items()
            if all(layer in layers for layer in (one.part.image, one.labels, one.marks) if layer is not None)
        }
        marks, labels = self.done.layer, self.labels.layer
        done = None
        if marks is not None and not (done := part.cut(marks) != 0).any():
            raise ValueError(f"{marks.name} is empty here. Paint over the part in which all is labelled.")
        if labels is None:
            labels = self._keep(part, regions)
        part.cut(labels)  # which refuses another shape
        self._places[part.place] = _Layers(part, labels, marks, done)
        return [
            Taught(
                one.part.image.name,
                one.part.channels,
                one.part.cut(one.labels).copy(),
                None if one.marks is None else one.part.cut(one.marks) != 0,
                one.part.spacing,
            )
            for one in self._places.values()
        ]

    def _keep(self, part: LayerPart, regions: np.ndarray | None) -> Labels:
        """Copy the regions to a layer that no result overwrites. What was taught before stays as it is."""
        before = self._places.get(part.place)
        if before is None:
            if regions is None:
                raise ValueError("There are no regions yet. Press Segment, or pick a layer that you painted.")
            return part.add_own(regions, "labels")
        if regions is not None:
            taught = part.cut(before.labels)
            taught[...] = with_taught(regions, taught, before.done)
            before.labels.refresh()
        return before.labels
