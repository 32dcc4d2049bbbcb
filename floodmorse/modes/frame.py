"""The inputs of a mode: one plane or volume, in all the channels that it takes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from floodmorse.basins.points import as_image
from floodmorse.complexes.arrays import check_mask, check_shape, real_array, with_its_mask
from floodmorse.complexes.image import AxisOrder, Image, Spacing, check_spacing, colours_last, in_order
from floodmorse.imaging.colour import luminance
from floodmorse.runtime.checks import warn
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.threads import cached_property


@dataclass(frozen=True, eq=False)
class Frame:
    """A plane or a volume, with axes [Z]YX. For a run in chunks, its arrays are lazy."""

    #: By name, those that there are of "image", the mode's other inputs, and "markers", in that order.
    inputs: Mapping[str, Any]
    mask: Any = None
    spacing: tuple[float, ...] | None = None
    in_colour: bool = False  #: whether the image has red, green and blue along a further axis
    measured: Mapping[str, Any] = field(default_factory=dict)  #: more channels for its table, by name
    counted: Mapping[str, Any] = field(
        default_factory=dict
    )  #: more whose spots it counts, as they were picked

    @classmethod
    def of(
        cls, given: Mapping[str, Any], spacing: Spacing, as_array: Callable[[str, Any], Any], *, colour: bool
    ) -> tuple["Frame", AxisOrder]:
        """Check a caller's inputs and "mask", and put their axes in order. Also return the order they had.

        `as_array` checks one of them, given its name. With `colour`, an image that can be is taken as one.
        """
        first, *others = given = dict(given)
        if colour and first == "image":
            given[first] = colours_last(given[first])
        elif not colour:
            _warn_if_colour(given[first])
        if "markers" in others:
            shape = np.shape(given[first])
            given["markers"] = as_image(given["markers"], shape, AxisOrder.of(given[first], spacing))
        ordered, spacing, order = in_order(given, spacing)
        arrays = {name: as_array(name, array) for name, array in ordered.items()}

        shape = tuple(arrays[first].shape)
        in_colour = colour and first == "image" and len(shape) > 2 and shape[-1] in (3, 4)
        check_shape(shape := shape[:-1] if in_colour else shape, first)
        for name in others:
            if tuple(arrays[name].shape) != shape:
                raise ArgumentError(
                    f"{argument(name)} must be an image like the other, but {argument(name)} has shape "
                    f"{arrays[name].shape}, and that has shape {shape}. Crop or resize it to match."
                )
        mask = arrays.pop("mask", None)
        return cls(arrays, mask, check_spacing(spacing, len(shape)), in_colour), order

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of pixels along each axis."""
        shape = tuple(next(iter(self.inputs.values())).shape)
        return shape[:-1] if self.in_colour else shape

    @cached_property
    def image(self) -> np.ndarray:
        """What tables and figures show: the first input, with one value for each pixel."""
        first = next(iter(self.inputs.values()))
        return luminance(first) if self.in_colour else first

    @cached_property
    def inside(self) -> np.ndarray | None:
        """The pixels that count, or None for all. Those that are transparent or NaN do not."""
        inside = self.mask
        if self.in_colour and (colours := self.inputs["image"]).shape[-1] == 4 and colours[..., 3].any():
            inside = check_mask(inside, np.ma.masked_equal(colours[..., 3], 0))
        for name, pixels in self.inputs.items():
            if name != "markers":
                inside = check_mask(inside, pixels[..., 1] if self.in_colour and name == "image" else pixels)
        return check_mask(inside, self.image) if set(self.inputs) == {"markers"} else inside


def in_memory(name: str, array: Any) -> np.ndarray:
    """Check an input that is not to stay lazy."""
    return with_its_mask(array, real_array(name, array))


def _warn_if_colour(image: Any) -> None:
    """Warn of an array that will be taken for a volume, but is far more likely a plane in colour."""
    shape: tuple[int, ...] = () if isinstance(image, Image) else getattr(image, "shape", ())
    if len(shape) == 3 and shape[2] in (3, 4) and min(shape[:2]) > 4:
        warn(
            f"The image has shape {shape}, which looks like colour, but it is taken as a volume {shape[2]} "
            "pixels wide. Pass one colour, as in image[..., 1], or its luminance, which read_image gives."
        )
