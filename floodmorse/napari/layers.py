"""Between layers and arrays: the part of a layer to segment, and the layers that show the result."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba_array
from napari.layers import Image, Labels, Layer, Points
from napari.viewer import Viewer

from floodmorse.editing.labelled import LabelledFrame
from floodmorse.files.memory import check_fits
from floodmorse.imaging.colour import luminance
from floodmorse.modes.base import Mode
from floodmorse.modes.frame import Frame
from floodmorse.pipeline.sources import READ_WITH
from floodmorse.plots.canvas import mark
from floodmorse.plots.cells import CELL_NAMES

_SYMBOLS = ("disc", "x", "triangle_up", "square")  # by dimension, as in the figures
_OURS = "floodmorse"  # the key of the metadata by which a result is known
_WORK_BYTES = 16


def is_result(layer: Layer) -> bool:
    """Tell whether the plugin made this layer and will write to it again. Renaming it makes it the user's."""
    return layer.metadata.get(_OURS) == layer.name


def _full_size(layer: Image | Labels) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def _spacing(image: Image, fixed: int) -> tuple[float, ...] | None:
    """Return the size of a pixel: in micrometres if the layer has units of length, or else its bare scale."""
    scale, units = np.abs(image.scale[fixed:]).tolist(), image.units[fixed:]
    if all(unit.is_compatible_with("um") for unit in units):
        return tuple((size * unit).m_as("um") for size, unit in zip(scale, units, strict=True))
    return None if set(scale) == {1} else tuple(scale)


def _channels(viewer: Viewer, image: Image) -> list[Image]:
    """Return a layer, with the others of the same shape that came from the same file, in the file's order."""

    def origin(layer: Image) -> object:
        return layer.metadata.get(READ_WITH, {}).get("file") or layer.source.path or layer.source.sample

    grey = [one for one in viewer.layers if isinstance(one, Image) and not one.rgb]
    alike = [one for one in grey if one.data.shape == image.data.shape and origin(one) == origin(image)]
    return sorted(alike, key=lambda one: str(channel_of(one, ""))) if origin(image) and alike else [image]


class LayerPart:
    """The plane or volume of an image layer at which the viewer's sliders stand: its last axes."""

    def __init__(
        self, viewer: Viewer, image: Image, mask: Labels | None, inputs: Mapping[str, Image], *, plane: bool
    ) -> None:
        self._viewer, self.image, self._name = viewer, image, image.name
        self._pixels, self._rgb = _full_size(image), image.rgb
        whole = tuple(self._pixels.shape[: image.ndim])
        fixed = image.ndim - (2 if plane else min(image.ndim, 3))
        at = np.round(image.world_to_data(viewer.dims.point)).astype(int)
        self._at = tuple(np.clip(at, 0, np.subtract(whole, 1))[:fixed].tolist())
        self.shape = whole[fixed:]
        self.spacing = _spacing(image, fixed)
        self._whole = whole
        self._mask = None if mask is None else self._fitting(mask, "The mask")
        self._inputs = {name: _full_size(layer) for name, layer in inputs.items()}
        for name, layer in inputs.items():
            if layer is not image and (shape := tuple(self._inputs[name].shape)) != whole:
                raise ValueError(
                    f"The layer for {name} has shape {shape}, but the image has {whole}. Pick another."
                )
        # A result keeps the fixed axes, one step long, and so shows only where it belongs.
        offset = np.multiply((*self._at, *[0] * len(self.shape)), image.scale)
        self._placement = {
            "scale": image.scale.copy(),
            "rotate": image.rotate.copy(),
            "shear": image.shear.copy(),
            "translate": image.translate + offset,
            "affine": image.affine.affine_matrix.copy(),
            "units": image.units,
            "axis_labels": image.axis_labels,
        }
        self._placed: set[str] = set()
        self._channels = {one.name: _full_size(one) for one in _channels(viewer, image)}
        #: What tells this plane or volume from every other.
        self.place = image.unique_id, self._at, self.shape
        #: The labels as they were last shown, before any painting.
        self.shown: np.ndarray | None = None

    def read(self, mode: Mode) -> Frame:
        """Return the pixels and the mask. This loads a lazy layer, so call it in the background."""
        check_fits(Path(self._name), self.shape, np.dtype(self._pixels.dtype).itemsize, _WORK_BYTES)
        image = np.asarray(self._pixels[self._at])
        mask = None if self._mask is None else self._here(self._mask) != 0
        grey, in_colour = luminance(image) if self._rgb else image, self._rgb and mode.in_colour
        inputs = {"image": image[..., :3] if in_colour else grey}
        for name, pixels in self._inputs.items():
            inputs[name] = grey if pixels is self._pixels else np.asarray(pixels[self._at])
            if pixels is self._pixels and not mode.needs_image:
                inputs.pop("image", None)
        others = {name: pixels for name, pixels in self._channels.items() if pixels is not self._pixels}
        measured = {name: self._here(pixels) for name, pixels in others.items()}
        if mode.channel_count > 1 and not in_colour:
            planes = [measured.get(name, grey) for name in self._channels]
            inputs = {name: planes[at] for name, at in mode.pick_channels([*self._channels], list).items()}
        return Frame(inputs, mask, self.spacing, in_colour, measured)

    def channels(self) -> np.ndarray:
        """Return the pixels with their colours last, or with the file's other channels along a first axis."""
        planes = [np.asarray(pixels[self._at]) for pixels in self._channels.values()]
        return planes[0] if len(planes) == 1 else np.stack(planes)

    def cut(self, labels: Labels) -> np.ndarray:
        """Return a layer's labels on this part. If it is a plain array, they are a view of it."""
        return self._here(self._fitting(labels, labels.name))

    def add_own(self, labels: np.ndarray, role: str) -> Labels:
        """Put labels over this part, in a hidden layer that is the user's."""
        data, active = labels[(None,) * len(self._at)].copy(), self._viewer.layers.selection.active
        layer = self._viewer.add_labels(data, name=f"{self._name} {role}", visible=False, **self._placement)
        self._viewer.layers.selection.active = active
        return layer

    def _fitting(self, labels: Labels, name: str) -> Any:
        """Return a layer's array, if it has the shape of the image, of its last axes, or of a result."""
        pixels, fixed = _full_size(labels), len(self._at)
        fitting = [(1,) * fixed + self.shape, *(self._whole[first:] for first in range(fixed + 1))]
        if (shape := tuple(pixels.shape)) not in fitting:
            raise ValueError(
                f"{name} has shape {shape}, but the image has shape {self._whole}. Pick another."
            )
        return pixels

    def _here(self, pixels: Any) -> np.ndarray:
        at = self._at[len(self._whole) - pixels.ndim :]
        return np.asarray(pixels[tuple(np.minimum(at, np.subtract(pixels.shape[: len(at)], 1)).tolist())])

    def pixel_at(self, position: Sequence[float]) -> tuple[int, ...]:
        """Return the pixel of this part at a place in the viewer's world."""
        fixed, place = len(self._at), np.round(self.image.world_to_data(position)).astype(int)
        if tuple(place[:fixed]) != self._at:
            raise ValueError("This is not the plane that was segmented. Go back to it, or press Segment.")
        if (place[fixed:] < 0).any() or (place[fixed:] >= self.shape).any():
            raise ValueError("That click was beside the image.")
        return tuple(place[fixed:].tolist())

    def seeds(self, points: Points | None) -> np.ndarray:
        """Return a row for each point that lies on this part: its number from 1, and its pixel."""
        ndim, fixed = len(self.shape), len(self._at)
        if points is None or not len(points.data):
            return np.empty((0, 1 + ndim), int)
        if points.ndim < ndim:
            raise ValueError("The seeds are 2D, but the image is 3D. Press New for a layer that fits.")
        lacking = max(fixed + ndim - points.ndim, 0)  # such points lie on every step of the first axes
        places = [(*[0] * lacking, *points.data_to_world(point)) for point in points.data]
        pixels = np.round([self.image.world_to_data(place) for place in places]).astype(int)
        here = (pixels[:, :fixed] == self._at)[:, lacking:].all(axis=1)
        here &= ((pixels[:, fixed:] >= 0) & (pixels[:, fixed:] < self.shape)).all(axis=1)
        return np.column_stack([np.flatnonzero(here) + 1, pixels[here, fixed:]])

    def show_regions(self, regions: LabelledFrame) -> Labels:
        """Put regions over the image, with their measurements as the layer's features."""
        lifted, layer = (None,) * len(self._at), self._find("regions")
        # After a stroke of the brush the labels are on show already, and the next stroke may have begun.
        if layer is None or self.shown is None or not np.array_equal(self.shown, regions.labels):
            layer = self._show(Labels, "regions", regions.labels[lifted].copy(), opacity=0.45)
        layer.features = {"index": regions.table["label"], **regions.table}  # napari finds rows by "index"
        self.shown = regions.labels
        if regions.nuclei is None:
            self._remove("nuclei")
        else:
            active = self._viewer.layers.selection.active
            self._show(Labels, "nuclei", regions.nuclei[lifted], opacity=0.6).editable = False
            self._viewer.layers.selection.active = active  # the brush belongs on the cells
        return layer

    def painted(self) -> np.ndarray | None:
        """Return a copy of the labels as they are on show, unless the user has renamed or removed them."""
        layer = self._find("regions")
        return None if layer is None or self.shown is None else np.array(layer.data).reshape(self.shape)

    def show_cells(self, table: dict[str, np.ndarray] | None) -> None:
        """Mark critical cells, with a shape and a colour for each dimension, or remove the marks."""
        if table is None:
            self._remove("critical cells")
            return
        dimensions, ndim = table["dimension"], len(self.shape)
        columns = [np.zeros(len(dimensions))] * len(self._at) + [table[axis] for axis in "zyx"[-ndim:]]
        style = {"size": max(self.shape) / 70, "border_color": "black", "blending": "translucent_no_depth"}
        layer = self._show(Points, "critical cells", np.column_stack(columns), **style)
        kinds = np.array(CELL_NAMES[ndim])[dimensions]
        layer.selected_data = set()
        layer.features = {"kind": kinds, "dimension": dimensions, "value": table["value"]}
        if len(dimensions):
            layer.symbol = np.array(_SYMBOLS)[dimensions]
            layer.face_color = to_rgba_array([mark(d)["color"] for d in range(4)])[dimensions]

    def _remove(self, role: str) -> None:
        if (layer := self._find(role)) is not None:
            self._viewer.layers.remove(layer)

    def _find(self, role: str) -> Layer | None:
        # napari adds a number to a name that is taken.
        name = re.compile(rf"{re.escape(self._name)} {role}( \[\d+\])?")
        return next((one for one in self._viewer.layers if is_result(one) and name.fullmatch(one.name)), None)

    def _show(self, kind: type[Layer], role: str, data: np.ndarray, **style: Any) -> Layer:
        """Update a result's layer, so that it keeps the look that the user gave it, or else add one."""
        layers, layer = self._viewer.layers, self._find(role)
        if layer is not None and layer.ndim != self.image.ndim:  # of an earlier image of this name
            layers.remove(layer)
            layer = None
        if layer is None:
            active, name = layers.selection.active, f"{self._name} {role}"
            layer = kind(data, name=name, metadata={_OURS: name}, **self._placement, **style)
            layers.append(layer)
            layer.metadata[_OURS] = layer.name  # which may have gained a number
            if isinstance(active, Points):  # the next click is still to add a seed
                layers.selection.active = active
        else:
            layer.data = data
            if role not in self._placed:
                for name, value in self._placement.items():
                    setattr(layer, name, value)
        self._placed.add(role)
        return layer


def read_with(image: Image) -> dict[str, Any]:
    """Return the options that would read a layer from its file, as far as they are known."""
    return {name: value for name, value in image.metadata.get(READ_WITH, {}).items() if name != "file"}


def channel_of(image: Image | None, unknown: str) -> int | str:
    """Return the channel of its file that a layer is, or else a word that stands for it."""
    channel = None if image is None else read_with(image).get("channel")
    return unknown if channel is None else channel


def add_seeds(viewer: Viewer, image: Image) -> Points:
    """Add an empty layer of points that fits an image, ready for clicks."""
    size = max(max(_full_size(image).shape[: image.ndim]) / 50, 1)
    layer = viewer.add_points(
        name="seeds", ndim=image.ndim, scale=image.scale, units=image.units, size=size, border_color="black"
    )
    layer.mode = "add"
    return layer


def add_labels(viewer: Viewer, image: Image, role: str) -> Labels:
    """Add an empty layer of labels that fits an image."""
    data = np.zeros(_full_size(image).shape[: image.ndim], np.uint8)
    placement = {"scale": image.scale, "translate": image.translate, "units": image.units}
    return viewer.add_labels(data, name=f"{image.name} {role}", **placement)
