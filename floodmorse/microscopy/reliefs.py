"""Turn an image into the landscape to flood: one whose basins are the objects."""

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.complexes.arrays import Spacing, check_image, check_mask, check_spacing
from floodmorse.runtime.checks import non_negative, one_of

RELIEFS = ("intensity", "inverted", "gradient", "distance")


def make_relief(
    image: ArrayLike, kind: str, *, smooth: float = 0, mask: ArrayLike | None = None, spacing: Spacing = None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Smooth an image and derive a relief from it.

    Parameters
    ----------
    image : (M, N) or (P, M, N) array_like
        The image.
    kind : {"intensity", "inverted", "gradient", "distance"}
        The image itself, for dark objects; upside down, for bright ones; its Sobel magnitude, for objects
        with edges; or minus the distance to the background, for round objects that touch. The background
        is the darker of two values, or else what Otsu's threshold leaves out.
    smooth : float, optional
        The deviation of a Gaussian filter, in pixels along X.
    mask : array_like, optional
        Where to segment.
    spacing : sequence of float or mapping, optional
        The size of a pixel along each axis. Lengths stay in pixels along X.

    Returns
    -------
    relief : ndarray
        The landscape.
    mask : ndarray of bool or None
        Where to flood it: `mask` without NaN pixels and, for "distance", without the background.
    """
    one_of("relief", kind, RELIEFS)
    values = check_image(image)
    smooth = non_negative("smooth", smooth, hint="It is a Gaussian's deviation in pixels.")
    if smooth > 2 * max(values.shape):
        raise ValueError(
            f"smooth is {smooth:g} pixels, far more than the image of shape {values.shape}. Try 2."
        )
    steps = relative_spacing(spacing, values.ndim)
    inside = check_mask(mask, values)
    if smooth:
        values = _smoothed(values, smooth / steps)
    if kind == "inverted":
        return (-values if values.dtype.kind == "f" else ~values), inside
    if kind == "gradient":
        return _gradient(values, steps), inside
    if kind == "distance":
        return _depth(values, inside, steps)
    return values, inside


def relative_spacing(spacing: Spacing, ndim: int) -> np.ndarray:
    """Return the size of a pixel along each axis, in pixels along X."""
    sizes = np.array(check_spacing(spacing, ndim) or (1.0,) * ndim)
    return sizes / sizes[-1]


def _filterable(values: np.ndarray) -> np.ndarray:
    """Return floats in which each NaN or infinity has its nearest finite value, so that a filter cannot spread it."""
    from scipy import ndimage

    floats = values.astype(np.float32 if np.can_cast(values.dtype, np.float32) else np.float64)
    missing = ~np.isfinite(floats)
    if missing.all():
        return np.zeros_like(floats)
    if missing.any():
        return floats[
            tuple(ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))
        ]
    return floats


def _smoothed(values: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    smooth = ndimage.gaussian_filter(_filterable(values), sigma)
    np.copyto(smooth, values, where=~np.isfinite(values), casting="unsafe")
    return smooth


def _gradient(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the Sobel magnitude, as the change in intensity per pixel along X."""
    from scipy import ndimage

    floats = _filterable(values)
    magnitude, gain = np.zeros_like(floats), 2 * 4 ** (values.ndim - 1)
    for axis, step in enumerate(steps):
        np.hypot(magnitude, ndimage.sobel(floats, axis) / float(gain * step), out=magnitude)
    return magnitude


def _depth(values: np.ndarray, inside: np.ndarray | None, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy import ndimage
    from skimage.filters import threshold_otsu

    inside = np.ones(values.shape, bool) if inside is None else inside
    sample = values[inside & np.isfinite(values)].astype(np.float64)
    if sample.size and sample.min() < sample.max():
        counts, edges = np.histogram(sample, 256)
        foreground = inside & (values >= threshold_otsu(hist=(counts, edges[1:])))
    else:
        foreground = inside & (values > 0)
    if foreground.all():
        return np.zeros(values.shape, np.float32), foreground
    return -ndimage.distance_transform_edt(foreground, steps).astype(np.float32), foreground
