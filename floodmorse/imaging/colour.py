"""Colours and palettes, as one value for each pixel."""

import numpy as np

COLOURS = ("red", "green", "blue")
STAINS = ("haematoxylin", "eosin", "dab")

#: Neighbouring colours of a display table, such as Fire or Viridis, differ by less than this out of 255.
_RAMP_STEP = 24
_PIXELS_AT_ONCE = 1 << 16
_DECADES = 6  # scikit-image's unit of optical density


def true_palette(colours: np.ndarray) -> np.ndarray | None:
    """Return an (n, 3) palette of bytes, or None if it is a smooth ramp that only displays the values."""
    identity = (colours == np.arange(len(colours))[:, None]).all()
    ramp = len(colours) >= 256 and np.abs(np.diff(colours.astype(int), axis=0)).max() < _RAMP_STEP
    return None if identity or ramp else colours


def is_grey(colours: np.ndarray) -> bool:
    """Tell whether red, green and blue, along the last axis, are equal everywhere."""
    floats = colours.dtype.kind == "f"
    return all(np.array_equal(colours[..., 0], colours[..., other], equal_nan=floats) for other in (1, 2))


def luminance(colours: np.ndarray) -> np.ndarray:
    """Return the Rec. 709 luminance as floats. A grey pixel keeps its value exactly."""
    floats = np.result_type(colours.dtype, np.float32)
    # NumPy hands over the samples a buffer at a time, so the result is the only array of the image's size.
    with (
        np.nditer(
            [colours[..., 0], colours[..., 1], colours[..., 2], None],
            flags=["buffered", "external_loop", "zerosize_ok"],
            op_dtypes=[floats] * 4,
            order="C",
            buffersize=_PIXELS_AT_ONCE,
        ) as buffers,
        np.errstate(invalid="ignore", over="ignore"),
    ):
        for red, green, blue, result in buffers:
            mixed = green + 0.2126 * (red - green) + 0.0722 * (blue - green)
            result[...] = np.where((red == green) & (blue == green), green, mixed)
        return buffers.operands[-1]


def colour_codes(colours: np.ndarray) -> np.ndarray:
    """Return a different whole number for each colour of a painted label image, and 0 for black."""
    bits = 8 if colours.dtype.itemsize == 1 else 16
    red, green, blue = (colours[..., sample].astype(np.int64) for sample in range(3))
    return (red << 2 * bits) | (green << bits) | blue


def stain_amount(colours: np.ndarray, stain: str) -> np.ndarray:
    """Return the optical density that is due to one of the `STAINS`, by Ruifrok and Johnston's colours.

    White is the greatest value of an integer type, or 1.
    """
    from skimage.color import rgb2hed

    return (_DECADES * rgb2hed(colours)[..., STAINS.index(stain)]).astype(np.float32)
