"""Check the arrays that users pass, and bring them to the few types that kernels are compiled for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.runtime.checks import warn
from floodmorse.runtime.compiled import index_type, read_only
from floodmorse.runtime.errors import ArgumentError, argument

Spacing: TypeAlias = Sequence[float] | np.ndarray | Mapping[str, float] | None


class AxisSpacing(dict[str, float]):
    """The spacing that a file gives: its keys are in the order of the array's axes, whatever that is."""


_KERNEL_TYPES = (np.uint8, np.uint16, np.float32, np.float64)


#: The axes of an `Image` that are not space: what lies along each, and the argument that picks one.
_NOT_SPACE = {"C": ("channels", "channel"), "T": ("time points", "time")}


def unpack_image(image: Any, spacing: Spacing = None, name: str = "image") -> tuple[Any, Spacing]:
    """Return the pixels of an `Image`, and its spacing unless one is given. Anything else passes through.

    An `Image` is known by its attributes, because the readers that define it are in a later layer.
    """
    if not _is_image(image):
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
    return image.data, image.spacing if spacing is None else spacing


def unpack_colours(image: Any, spacing: Spacing) -> tuple[Any, Spacing]:
    """Do as `unpack_image` does, but take the channels of an `Image` for colours, and put them last."""
    if not _is_image(image) or "C" not in image.axes:
        return unpack_image(image, spacing)
    colours = np.moveaxis(image.data, image.axes.index("C"), -1)
    return unpack_image(replace(image, data=colours, axes=image.axes.replace("C", "")), spacing)


def _is_image(image: Any) -> bool:
    return (
        isinstance(getattr(image, "axes", None), str) and hasattr(image, "data") and hasattr(image, "spacing")
    )


def warn_if_colour(image: Any) -> None:
    """Warn of an array that will be taken for a volume, but is far more likely a plane in colour."""
    shape: tuple[int, ...] = () if _is_image(image) else getattr(image, "shape", ())
    if len(shape) == 3 and shape[2] in (3, 4) and min(shape[:2]) > 4:
        warn(
            f"The image has shape {shape}, which looks like colour, but it is taken as a volume {shape[2]} "
            "pixels wide. Pass one colour, as in image[..., 1], or its luminance, which read_image gives."
        )


def real_array(name: str, values: ArrayLike) -> np.ndarray:
    """Return `values`, or the pixels of an `Image`, as an array of booleans, integers or floats."""
    values, _ = unpack_image(values, name=name)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ArgumentError(f"{argument(name)} is ragged. Give all its rows the same length.") from None
    if array.dtype.kind == "c":
        raise ArgumentError(
            f"{argument(name)} is complex, and complex numbers have no order. Pass np.abs({name})."
        )
    if array.dtype.kind not in "biuf":
        found = f"an array of {array.dtype}" if array.ndim else f"a {type(values).__name__}"
        raise ArgumentError(
            f"{argument(name)} must be an array of numbers, not {found}. Read or convert it first."
        )
    return array


def check_image(image: ArrayLike) -> np.ndarray:
    """Return a plane or a volume as a real array."""
    array = real_array("image", image)
    check_shape(array.shape)
    return array


def check_shape(shape: tuple[int, ...]) -> None:
    """Refuse an image that is not a plane or a volume."""
    if len(shape) not in (2, 3):
        remedy = (
            "Pick one time point and one channel, as in image[0]."
            if len(shape) > 3
            else "A signal can be passed as one row: np.atleast_2d(image)."
        )
        raise ArgumentError(
            f"{argument('image')} must have 2 or 3 dimensions, but its shape is {shape}. {remedy}"
        )
    if 0 in shape:
        raise ArgumentError(
            f"{argument('image')} is empty: its shape is {shape}. Check how it was cropped or read."
        )


def same_shape(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Return `values` as a real array if it has the image's shape."""
    array = real_array(name, values)
    if array.shape != shape:
        raise ArgumentError(
            f"{argument(name)} has shape {array.shape}, but the image has shape {shape}. "
            "Crop or resize it to match."
        )
    return array


def non_zero(mask: np.ndarray) -> np.ndarray:
    """Return where a mask is neither zero nor NaN."""
    return (mask > 0) | (mask < 0) if mask.dtype.kind == "f" else mask.astype(bool, copy=False)


def check_mask(mask: ArrayLike | None, image: Any) -> np.ndarray | None:
    """Return the pixels that count, in C order, or None for all.

    A pixel is left out where `mask` is zero or NaN, where a masked array hides it, and where it is NaN.
    """
    values = np.asarray(image)
    inside = None
    if mask is not None:
        inside = non_zero(same_shape("mask", mask, values.shape))
    if np.ma.is_masked(image):
        inside = ~image.mask if inside is None else inside & ~image.mask
    if values.dtype.kind == "f" and values.size and np.isnan(values.min()):
        holes = np.isnan(values) if inside is None else np.isnan(values) & inside
        if count := np.count_nonzero(holes):
            warn_of_nan(int(count))
            inside = ~holes if inside is None else inside & ~holes
    return None if inside is None else np.ascontiguousarray(inside)


def warn_of_nan(count: int) -> None:
    """Tell the user that NaN pixels are left out."""
    pixels = "pixel" if count == 1 else "pixels"
    warn(f"The image has {count:,} NaN {pixels}. NaN counts as masked: its label is 0.")


def check_spacing(spacing: Spacing, ndim: int) -> tuple[float, ...] | None:
    """Return the size of a pixel along each axis."""
    if spacing is None:
        return None
    sizes: Any = spacing
    if isinstance(spacing, Mapping):
        axes = [axis for axis in spacing if axis in ("Z", "Y", "X")]
        # A plane cut from a volume may come with the volume's spacing.
        sizes = [spacing[axis] for axis in (axes if len(axes) <= ndim else ("Y", "X"))]
        by_name = [spacing[axis] for axis in sorted(axes, reverse=True)][-ndim:]
        if sizes != by_name and not isinstance(spacing, AxisSpacing):
            raise ArgumentError(
                f"{argument('spacing')} lists its axes as {', '.join(axes)}. If the array's are in that "
                f"order, pass {tuple(sizes)}; if they are {', '.join('ZYX'[-ndim:])}, "
                f"pass {tuple(by_name)}."
            )
    sizes = real_array("spacing", sizes)
    if sizes.shape != (ndim,):
        order = ", ".join("zyx"[-ndim:])
        raise ArgumentError(
            f"{argument('spacing')} must be {ndim} numbers, one for each axis ({order}), not {spacing!r}."
        )
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ArgumentError(
            f"{argument('spacing')} must be positive and finite, not {spacing!r}. Give the size of a pixel."
        )
    return tuple(map(float, sizes))


def comparable(values: np.ndarray) -> np.ndarray:
    """Return flat read-only values of a kernel type, with exactly the same order and ties.

    Differences are kept too, unless they need more than the 53 bits of a float64. Nothing is copied if the
    array is already C-ordered and of a kernel type.
    """
    native = values.dtype.newbyteorder("=")
    if native in _KERNEL_TYPES:
        heights = np.require(values, native, ["C", "A"])
    elif native.kind == "b":
        heights = values.astype(np.uint8, order="C")
    elif native == np.float16:
        heights = values.astype(np.float32, order="C")
    elif native.kind == "f":
        heights = _distinct_float64(values)
    else:
        heights = _from_zero(values)
    return read_only(heights.ravel())


def _from_zero(integers: np.ndarray) -> np.ndarray:
    """Shift integers to start at zero, in the narrowest kernel type that holds them exactly."""
    low = integers.min()
    span = int(integers.max()) - int(low)
    shifted = np.subtract(integers, low, dtype=np.min_scalar_type(span), casting="unsafe", order="C")
    if span < 2**16:
        return shifted
    if span > 2**53:
        return _distinct_float64(shifted)
    return shifted.astype(np.float32 if span <= 2**24 else np.float64)


def _distinct_float64(values: np.ndarray) -> np.ndarray:
    """Round to float64, then move apart, by single ulps, the values that rounding made equal."""
    levels, level_of = np.unique(values, return_inverse=True)
    with np.errstate(over="ignore"):
        bits = np.clip(levels.astype(np.float64), -1e308, 1e308).view(np.int64)
    sign = np.int64(-(2**63))
    order = np.where(bits < 0, sign - bits, bits)  # consecutive floats are consecutive integers
    rank = np.arange(len(levels))
    order = np.maximum.accumulate(order - rank) + rank
    rounded = np.where(order < 0, sign - order, order).view(np.float64)
    return np.where(np.isfinite(levels), rounded, levels).astype(np.float64)[level_of]


def difference(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Return ``high - low`` as float64, for ``high >= low``. Integers never wrap, and inf - inf is 0."""
    if high.dtype.kind != "f":
        return np.subtract(high, low, dtype=np.uint64, casting="unsafe").astype(np.float64)
    wide = np.promote_types(high.dtype, np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(high == low, 0, np.subtract(high, low, dtype=wide)).astype(np.float64)


def whole_labels(name: str, labels: ArrayLike, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Return a label image as booleans or integers. Floats are accepted if they are whole numbers."""
    array = real_array(name, labels) if shape is None else same_shape(name, labels, shape)
    if array.dtype.kind != "f":
        return array
    wrong = array[(array != np.round(array)) | ~(np.abs(array) < np.float64(2**63))]
    if wrong.size:
        raise ArgumentError(
            f"{argument(name)} must hold whole numbers, but has {wrong[0]}. Pass a label image."
        )
    return array.astype(index_type(int(np.abs(array).max(initial=0))))
