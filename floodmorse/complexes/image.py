"""An `Image`, and how its pixels, its spacing and the order of its axes are taken at the door."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from floodmorse.runtime.errors import ArgumentError, argument

Spacing: TypeAlias = float | Sequence[float] | np.ndarray | Mapping[str, float] | None

#: The axes of an `Image` that are not space: what lies along each, and the argument that picks one.
_NOT_SPACE = {"C": ("channels", "channel"), "T": ("time points", "time")}


class AxisSpacing(dict[str, float]):
    """The spacing that a file gives: its keys are in the order of the array's axes, whatever that is."""


class ActsAsArray:
    """Lets NumPy and scikit-image take an object for the array that it holds."""

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self[...], dtype, copy=copy)

    def __getitem__(self, key: Any) -> Any:
        raise NotImplementedError

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return self[...].shape

    @property
    def dtype(self) -> np.dtype:
        """The type of the values."""
        return self[...].dtype

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)


@dataclass(frozen=True, eq=False)
class Image(ActsAsArray):
    """Pixels, and what their file says of them.

    A plane or a volume is taken wherever an array is, and brings its spacing and the names of its axes
    along. It has an array's ``shape``, ``dtype`` and ``ndim``, and indexing it gives a plain array.

    Attributes
    ----------
    data : ndarray
        The stored values, in the stored type and order of axes.
    axes : str
        A letter for each axis: T for time, C for channel, Z, Y and X, or Q where the file does not say.
    spacing : dict or None
        The size of a pixel in micrometres along each spatial axis, in the order of `axes`, as in
        ``{"Z": 0.4, "Y": 0.1, "X": 0.1}``. Every ``spacing`` argument takes it as it is.
    """

    data: np.ndarray
    axes: str
    spacing: dict[str, float] | None

    def __getitem__(self, key: Any) -> Any:
        return (self.data if hasattr(self.data, "shape") else np.asarray(self.data))[key]


def unpack_image(image: Any, spacing: Spacing = None, name: str = "image") -> tuple[Any, Spacing]:
    """Return the pixels of an `Image`, and its spacing unless one is given. Anything else passes through."""
    if not isinstance(image, Image):
        return image, spacing
    for place, (axis, length) in enumerate(zip(image.axes, np.shape(image.data), strict=False)):
        if axis in _NOT_SPACE:
            things, keyword = _NOT_SPACE[axis]
            raise ArgumentError(
                f"{argument(name)} has the axes {image.axes}, with {length} {things}. Pick one, as in "
                f"read_image(path, {keyword}=0) or {name}.data[{':, ' * place}0]."
            )
        if axis == "Q" and name == "image":  # a mask or labels need only have the image's shape
            raise ArgumentError(
                f"{argument(name)} has the axes {image.axes}, where Q is one that its file does not name. "
                f"If it is depth, use read_image(path, axes={image.axes.replace('Q', 'Z')!r})."
            )
    spacing = image.spacing if spacing is None else spacing
    if isinstance(spacing, Mapping) and set(image.axes) <= set(named := _by_axis(spacing)):
        spacing = AxisSpacing({axis: named[axis] for axis in image.axes})
    return image.data, spacing


def colours_last(image: Any) -> Any:
    """Take the channels of an `Image` for colours, and put them along a last axis that has no letter."""
    if not isinstance(image, Image) or "C" not in image.axes:
        return image
    colours = np.moveaxis(image.data, image.axes.index("C"), -1)
    return replace(image, data=colours, axes=image.axes.replace("C", ""))


def check_spacing(spacing: Spacing, ndim: int) -> tuple[float, ...] | None:
    """Return the size of a pixel along each axis. One number stands for all."""
    if spacing is None:
        return None
    given: Any = spacing
    if isinstance(spacing, Mapping):
        named = _by_axis(spacing)
        # A plane cut from a volume may come with the volume's spacing.
        given = [named[axis] for axis in (named if len(named) <= ndim else "YX")]
        by_name = [named[axis] for axis in sorted(named, reverse=True)][-ndim:]
        if given != by_name and not isinstance(spacing, AxisSpacing):
            raise ArgumentError(
                f"{argument('spacing')} lists its axes as {', '.join(named)}. If the array's are in that "
                f"order, pass {tuple(given)}; if they are {', '.join('ZYX'[-ndim:])}, "
                f"pass {tuple(by_name)}."
            )
    sizes = np.array(given, object)
    if sizes.shape not in ((), (ndim,)) or not all(isinstance(size, Real) for size in sizes.flat):
        raise ArgumentError(
            f"{argument('spacing')} must be {ndim} numbers, one for each axis ({', '.join('zyx'[-ndim:])}), "
            f"or one for all, not {spacing!r}."
        )
    if not all(0 < size < np.inf for size in sizes.flat):
        raise ArgumentError(
            f"{argument('spacing')} must be positive and finite, not {spacing!r}. Give the size of a pixel."
        )
    return tuple(map(float, np.broadcast_to(sizes, ndim)))


def _by_axis(spacing: Mapping[str, float]) -> dict[str, float]:
    return {str(axis).upper(): size for axis, size in spacing.items() if str(axis).upper() in ("Z", "Y", "X")}


@dataclass(frozen=True)
class AxisOrder:
    """The order in which the arrays of one call have their axes, such as X, Y, Z from a NIfTI file."""

    given: str  #: empty if nothing names them, which means that they are in order

    @classmethod
    def of(cls, *things: Any) -> "AxisOrder":
        """Go by the first of these that is an `Image`, or the spacing of one."""
        for thing in things:
            axes = thing.axes if isinstance(thing, Image) else thing if isinstance(thing, AxisSpacing) else ""
            if axes and set(axes) <= set("ZYX"):
                return cls("".join(axes))
        return cls("")

    @property
    def places(self) -> list[int]:
        """Where Z, Y and X are among the given axes."""
        return [self.given.index(axis) for axis in sorted(self.given, reverse=True)]

    def names(self, ndim: int) -> str:
        """Return what a table calls each of the given axes."""
        usual = "zyx"[-ndim:]
        return "".join(usual[at] for at in np.argsort(self.places)) if len(self.given) == ndim else usual

    def aligned(self, thing: Any) -> Any:
        """Give the given order to an `Image` that has another. A bare array has it already."""
        if not isinstance(thing, Image) or sorted(thing.axes) != sorted(self.given):
            return thing
        data = _transposed(thing.data, [thing.axes.index(axis) for axis in self.given])
        return replace(thing, data=data, axes=self.given)

    def restored(self, array: Any) -> Any:
        """Give the given order to a result that has its axes in the order Z, Y, X."""
        turned = _transposed(array, np.argsort(self.places).tolist())
        return array if turned is array else turned.copy()

    def restored_spacing(self, sizes: tuple[float, ...] | None) -> list[float] | None:
        """Do the same for a spacing."""
        if sizes is None:
            return None
        return [sizes[at] for at in np.argsort(self.places)] if len(sizes) == len(self.given) else list(sizes)


def in_order(things: Mapping[str, Any], spacing: Spacing) -> tuple[dict[str, Any], Spacing, AxisOrder]:
    """Return the arrays of one call, by their arguments, with their axes in the order Z, Y, X.

    Also return their spacing, which an `Image` other than the mask may bring, and the order that they had.
    An argument that holds several arrays has a key for each, as in "image:dna".
    """
    order, arrays = AxisOrder.of(*things.values(), spacing), {}
    for name, thing in things.items():
        array, own = unpack_image(order.aligned(thing), spacing, name.partition(":")[0])
        arrays[name], spacing = _transposed(array, order.places), spacing if name == "mask" else own
    is_turned = order.places != sorted(order.places) and np.ndim(next(iter(arrays.values()))) >= len(
        order.given
    )
    if is_turned and (sizes := check_spacing(spacing, len(order.given))):
        spacing = [sizes[at] for at in order.places]
    return arrays, spacing, order


def _transposed(array: Any, places: list[int]) -> Any:
    """Permute the first axes, if it has so many. Colours stay last."""
    if places == sorted(places) or np.ndim(array) < len(places):
        return array
    return np.transpose(array, [*places, *range(len(places), np.ndim(array))])
