"""Segment an image chunk by chunk, with exactly the labels that the whole would give."""

import importlib.util
from typing import TYPE_CHECKING, Any

from floodmorse.basins.cuts import Cut
from floodmorse.complexes.arrays import Spacing, check_shape, check_spacing, unpack_image
from floodmorse.complexes.lattice import COMPLEXES
from floodmorse.runtime.checks import one_of
from floodmorse.runtime.errors import ArgumentError, argument

if TYPE_CHECKING:
    import dask.array as da


def segment_chunked(
    array: Any,
    *,
    persistence: float = 0,
    n_regions: int | None = None,
    min_size: int = 0,
    mask: Any = None,
    complex: str = "cubical",
    spacing: Spacing = None,
) -> "da.Array":
    """Segment an image that does not fit in memory. The labels equal those of `segment`, for any chunks.

    The call reads the image a few times, on Dask's current scheduler, to join the basins across the seams.
    Only those seams and the graph of the basins are kept. The labels themselves are lazy.

    Parameters
    ----------
    array : Dask, Zarr or memory-mapped array, or Image
        A plane or a volume. It must not change until the labels are computed. Chunks of about 256 x 256 x
        256 or 4096 x 4096 work best, and are what other arrays than Dask's get.
    persistence, n_regions, min_size, complex, spacing
        As in `segment`, except that `persistence` must be a number.
    mask : array, optional
        Segment only where this is non-zero. It can be of any of the same kinds, in any chunks.

    Returns
    -------
    dask.array.Array of int32
        The labels, in the chunks of `array`.

    Examples
    --------
    >>> import dask.array as da
    >>> image = da.from_array([[0, 2, 5, 4, 9, 1]], chunks=2)
    >>> segment_chunked(image, persistence=1).compute()
    array([[1, 1, 1, 1, 2, 2]], dtype=int32)
    """
    if not importlib.util.find_spec("dask"):
        raise ImportError('segment_chunked needs Dask. Install it with: python -m pip install "dask[array]"')
    from floodmorse.chunked.rounds import label_chunks
    from floodmorse.chunked.tasks import as_dask, compute

    cut, complex = Cut.of(persistence, n_regions, min_size), one_of("complex", complex, COMPLEXES)
    array, spacing = unpack_image(array, spacing)
    image = as_dask("array", array)
    check_shape(image.shape)
    if image.dtype.itemsize > 8:
        raise ArgumentError(
            f"{argument('array')} is of type {image.dtype}, which cannot run in chunks. "
            "Convert it to float64."
        )
    inside = None if mask is None else as_dask("mask", unpack_image(mask, name="mask")[0])
    if inside is not None and inside.shape != image.shape:
        raise ArgumentError(
            f"{argument('mask')} has shape {inside.shape}, but the image has shape {image.shape}. "
            "Make them match."
        )
    return label_chunks(image, inside, cut, complex, check_spacing(spacing, image.ndim), compute)[0]
