"""Turn an image into the relief to flood: one whose basins are the objects."""

import numbers
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.complexes.arrays import check_image, check_mask, relative_spacing, with_its_mask
from floodmorse.complexes.image import Spacing, in_order
from floodmorse.runtime.checks import non_negative, one_of, warn
from floodmorse.runtime.errors import ArgumentError, argument

RELIEFS = ("intensity", "inverted", "gradient", "distance")

_TRUNCATE = 4  # deviations at which a Gaussian is cut off
#: Otsu's threshold splits noise if the histogram there is above this share of its peak.
_CROWDED = 0.6
#: Values that could be probabilities, and stay under a half, may keep this share of variance in its classes.
_CLEAN = 0.1


def make_relief(
    image: ArrayLike,
    kind: str,
    *,
    smooth: float = 0,
    threshold: float | None = None,
    mask: ArrayLike | None = None,
    spacing: Spacing = None,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Smooth an image and derive a relief from it.

    Parameters
    ----------
    image : (M, N) or (P, M, N) array_like, or Image
        The image.
    kind : {"intensity", "inverted", "gradient", "distance"}
        The image itself, for dark objects; upside down, for bright ones; its Sobel magnitude, for objects
        with edges; or minus the distance to the background, for round objects that touch. The background
        is the darker of two values, or else what Otsu's threshold leaves out.
    smooth : float, optional
        The deviation of a Gaussian filter, in pixels along X.
    threshold : float, optional
        The background is where the smoothed image is not above this value or, for "intensity", not below it.
        By default only "distance" has a background.
    mask : array_like, optional
        Where to segment. Filters still see the pixels outside it, unlike NaN pixels.
    spacing : sequence of float or mapping, optional
        The size of a pixel along each axis. Lengths stay in pixels along X.

    Returns
    -------
    relief : ndarray
        The heights to flood, as with ``segment(relief, mask=mask)``.
    mask : ndarray of bool or None
        Where to flood it: `mask` without NaN pixels and without the background.

    Warns
    -----
    UserWarning
        If Otsu's threshold seems only to split noise.

    Examples
    --------
    Two bright discs that overlap:

    >>> from floodmorse import segment
    >>> y, x = np.mgrid[:30, :50]
    >>> discs = (np.hypot(y - 15, x - 16) < 10) | (np.hypot(y - 15, x - 33) < 10)
    >>> relief, mask = make_relief(discs, "distance")
    >>> int(segment(relief, mask=mask, persistence=1).max())
    2
    """
    return relief_and_threshold(image, kind, smooth, threshold, mask, spacing)[:2]


def relief_and_threshold(
    image: ArrayLike,
    kind: str,
    smooth: float,
    threshold: float | None,
    mask: ArrayLike | None,
    spacing: Spacing,
) -> tuple[np.ndarray, np.ndarray | None, float | None]:
    """Return what `make_relief` does, and the threshold that was given or chosen."""
    one_of("relief", kind, RELIEFS)
    if threshold is not None and not (isinstance(threshold, numbers.Real) and np.isfinite(float(threshold))):
        raise ArgumentError(f"{argument('threshold')} must be a number, not {threshold!r}.")
    arrays, spacing, order = in_order({"image": image, "mask": mask}, spacing)
    image, mask = arrays.values()
    values = check_image(image)
    smooth = non_negative("smooth", smooth, hint="It is a Gaussian's deviation in pixels.")
    if smooth > 2 * max(values.shape):
        raise ArgumentError(
            f"{argument('smooth')} is {smooth:g} pixels, far more than the image of shape {values.shape}. "
            "Try 2."
        )
    steps = relative_spacing(spacing, values.ndim)
    inside = check_mask(mask, with_its_mask(image, values))
    values = local_relief(values, "intensity", smooth, steps)
    if threshold is not None:
        passes = values < threshold if kind == "intensity" else values > threshold
        inside = passes if inside is None else passes & inside
    elif kind == "distance":
        inside, threshold = _foreground(values, inside)
    relief = (
        _depth(inside, steps)
        if kind == "distance" and inside is not None
        else local_relief(values, kind, 0, steps)
    )
    return order.restored(relief), None if inside is None else order.restored(inside), threshold


def local_relief(values: np.ndarray, kind: str, smooth: float, steps: np.ndarray) -> np.ndarray:
    """Return any relief but "distance". Each pixel depends only on those within `relief_reach`."""
    if smooth:
        values = _smoothed(values, smooth / steps)
    if kind == "inverted":
        return -values if values.dtype.kind == "f" else ~values
    return _gradient(values, steps) if kind == "gradient" else values


def relief_reach(kind: str, smooth: float, steps: np.ndarray) -> list[int]:
    """Return how many pixels away along each axis a local relief looks."""
    sobel = 2 if kind == "gradient" else 0
    return [int(reach) + sobel for reach in np.ceil(_TRUNCATE * smooth / steps)]


def _floats(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32 if np.can_cast(values.dtype, np.float32) else np.float64, copy=False)


def _mean_of_finite(floats: np.ndarray, sigma: np.ndarray | float, truncate: float) -> np.ndarray:
    """Return a Gaussian mean that leaves out NaN and infinities, which a plain filter would spread."""
    from scipy import ndimage

    blur = partial(ndimage.gaussian_filter, sigma=sigma, truncate=truncate)
    finite = np.isfinite(floats)
    if finite.all():
        return blur(floats)
    total, weight = blur(np.where(finite, floats, 0)), blur(finite.astype(floats.dtype))
    near_a_hole = blur((~finite).astype(floats.dtype)) > 0
    return np.divide(total, weight, out=total, where=near_a_hole & (weight > 0))


def _smoothed(values: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    smooth = _mean_of_finite(_floats(values), sigma, _TRUNCATE)
    np.copyto(smooth, values, where=~np.isfinite(values), casting="unsafe")
    return smooth


def _gradient(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the Sobel magnitude, as the change per pixel along X. It is NaN where the image is."""
    from scipy import ndimage

    floats = _floats(values)
    if not (finite := np.isfinite(floats)).all():
        floats = np.where(finite, floats, _mean_of_finite(floats, 1, 1))
    magnitude, gain = np.zeros_like(floats), 2 * 4 ** (values.ndim - 1)
    for axis, step in enumerate(steps):
        np.hypot(magnitude, ndimage.sobel(floats, axis) / float(gain * step), out=magnitude)
    magnitude[np.isnan(values)] = np.nan
    return magnitude


def _foreground(values: np.ndarray, inside: np.ndarray | None) -> tuple[np.ndarray, float]:
    """Return what Otsu's method takes for objects, and a short number that they alone exceed."""
    from skimage.filters import threshold_otsu

    inside = np.ones(values.shape, bool) if inside is None else inside
    sample = values[inside & np.isfinite(values)].astype(np.float64)
    if not (sample.size and sample.min() < sample.max()):
        return inside & (values > 0), 0.0
    low, span = sample.min() / 2, sample.max() / 2 - sample.min() / 2  # halves cannot overflow
    counts, edges = np.histogram(shares := (sample / 2 - low) / span, 256, (0, 1))
    level = threshold_otsu(hist=(counts, edges[1:]))
    is_high = shares >= level
    below, above = float(sample[~is_high].max()), float(sample[is_high].min())
    roundings = (
        float(f"{guess:.{digits}g}") for digits in range(1, 17) for guess in (below / 2 + above / 2, below)
    )
    threshold = next((one for one in roundings if below <= one < above), below)
    spread = is_high.mean() * shares[is_high].var() + (1 - is_high.mean()) * shares[~is_high].var()
    crowds = np.convolve(counts, np.ones(2 * round(64 * shares.std()) + 1))[round(64 * shares.std()) :]
    is_faint_map = values.dtype.kind == "f" and 0 <= sample.min() < sample.max() < 0.5
    if crowds[int(128 * (shares[~is_high].max() + shares[is_high].min()))] > _CROWDED * crowds.max() or (
        is_faint_map and spread > _CLEAN * shares.var()
    ):
        warn(
            f"The image has no clear foreground, so Otsu's threshold of {threshold:g} may only split noise. "
            f"Give {argument('threshold')}, such as 0.5 for a probability map."
        )
    return inside & ((values / np.float64(2) - low) / span >= level), threshold


def _depth(foreground: np.ndarray, steps: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    if foreground.all():
        return np.zeros(foreground.shape, np.float32)
    return -ndimage.distance_transform_edt(foreground, steps).astype(np.float32)
