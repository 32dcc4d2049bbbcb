"""Check the arrays that users pass, and bring them to the few types that kernels are compiled for."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.complexes.image import Image, Spacing, check_spacing, unpack_image
from floodmorse.runtime.checks import warn
from floodmorse.runtime.compiled import index_type, read_only
from floodmorse.runtime.errors import ArgumentError, argument

_KERNEL_TYPES = (np.uint8, np.uint16, np.float32, np.float64)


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


def check_shape(shape: tuple[int, ...], name: str = "image") -> None:
    """Refuse an image that is not a plane or a volume."""
    if len(shape) not in (2, 3):
        remedy = (
            "Pick one time point and one channel, as in image[0]."
            if len(shape) > 3
            else "A signal can be passed as one row: np.atleast_2d(image)."
        )
        raise ArgumentError(
            f"{argument(name)} must have 2 or 3 dimensions, but its shape is {shape}. {remedy}"
        )
    if 0 in shape:
        raise ArgumentError(
            f"{argument(name)} is empty: its shape is {shape}. Check how it was cropped or read."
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


def with_its_mask(given: Any, values: np.ndarray) -> np.ndarray:
    """Return the masked array that was given, perhaps in an `Image`, or else its plain `values`."""
    pixels = given.data if isinstance(given, Image) else given
    return pixels if np.ma.isMaskedArray(pixels) else values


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


def relative_spacing(spacing: Spacing, ndim: int) -> np.ndarray:
    """Return the size of a pixel along each axis, in pixels along X."""
    sizes = np.array(check_spacing(spacing, ndim) or (1.0,) * ndim)
    return sizes / sizes[-1]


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
