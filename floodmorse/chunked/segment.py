"""Segment an image chunk by chunk, with the labels that the whole would give."""

import importlib.util
from typing import TYPE_CHECKING, Any

from floodmorse.basins.cuts import Threshold
from floodmorse.complexes.image import Spacing
from floodmorse.modes.frame import Frame
from floodmorse.modes.registry import mode_for
from floodmorse.runtime.errors import ArgumentError

if TYPE_CHECKING:
    import dask.array as da

_DEFAULTS = {"persistence": 0, "n_regions": None, "min_size": 0, "complex": "cubical"}


def segment_chunked(
    array: Any,
    *,
    mode: str = "basins",
    persistence: Threshold = 0,
    n_regions: int | None = None,
    min_size: int = 0,
    markers: Any = None,
    mask: Any = None,
    complex: str = "cubical",
    spacing: Spacing = None,
    workers: int | None = None,
    **settings: Any,
) -> "da.Array":
    """Segment an image that does not fit in memory, with no seams and no overlap to choose.

    Basins equal those of `segment`, for any chunks. The other modes run on overlapping windows, and find the
    objects that they find in the whole image, but for a few borderline ones.

    The call reads the image on Dask's current scheduler, and keeps what it takes to join the chunks: the
    graph of the basins, or the objects' outlines, compressed. The labels themselves are lazy.

    Parameters
    ----------
    array : Dask, Zarr or memory-mapped array, or Image
        A plane or a volume, with red, green and blue along a last axis for ``objects="stained"``. For cells
        it may be None, and for a model it has that model's channels. It must not change until the labels are
        computed. A Dask array's chunks set the size of the pieces of work, and other arrays get a size that
        works well.
    mode : {"basins", "nuclei", "membranes", "cells", "learned"}, optional
        What to find, as `segment` or the mode's function does. ``model`` implies "learned".
    persistence, n_regions, complex
        For basins, as in `segment`.
    min_size, spacing
        As in the mode's function.
    markers : array or table, optional
        Seeds: a label image or points, as in `segment`.
    mask : array, optional
        Segment only where this is non-zero. Like `markers` and ``nuclei``, it can be of any of the kinds that
        `array` can, in any chunks.
    workers : int, optional
        The number of threads, unless a cluster is open; by default, one for each core.
    **settings
        The other keyword arguments of the mode's function, such as a `Segmentation`'s ``settings``. What is
        left to be estimated is estimated once, from samples of the image that hold specimen.

    Returns
    -------
    dask.array.Array of int32
        The labels, in the chunks of `array`. Its attribute ``settings`` has what was given or estimated, as
        keyword arguments that repeat the run.

    Warns
    -----
    UserWarning
        If an object is too large for any window to show it whole, or the mode doubts much of its result.

    Examples
    --------
    >>> import dask.array as da
    >>> image = da.from_array([[0, 2, 5, 4, 9, 1]], chunks=2)
    >>> segment_chunked(image, persistence=1).compute()
    array([[1, 1, 1, 1, 2, 2]], dtype=int32)
    """
    if not importlib.util.find_spec("dask"):
        raise ImportError('segment_chunked needs Dask. Install it with: python -m pip install "dask[array]"')
    from floodmorse.chunked.objects.rounds import label_windows
    from floodmorse.chunked.rounds import label_cut
    from floodmorse.chunked.tasks import Runner, as_dask, sliceable

    cut = {"persistence": persistence, "n_regions": n_regions, "min_size": min_size, "complex": complex}
    given = {name: value for name, value in cut.items() if value != _DEFAULTS[name]} | settings
    kind = mode_for(None if mode == "basins" else mode, settings)
    arrays, given = kind.split_arguments(
        given | {"image": array, "mask": mask} | ({} if markers is None else {"markers": markers})
    )
    chosen = kind(given)
    chosen.check(chosen.values | arrays)
    if refused := chosen.not_in_chunks():
        raise ArgumentError(
            f"{' and '.join(refused)} cannot run in chunks. Leave that out, or work on a crop."
        )
    frame, order = Frame.of(
        chosen.unpack(arrays, lambda one: as_dask("array", one)),
        spacing,
        lambda name, one: sliceable(name.replace("image", "array"), one),
        colour=chosen.in_colour,
    )

    if kind.is_plain_cut:
        found = label_cut(chosen, frame, None, Runner(workers), order, full=False)
        labels, values = found.labels, {name: chosen.values[name] for name in (*cut, *given)} | found.chosen
    else:
        found = label_windows(chosen, frame, Runner(workers))
        labels, values = order.restored(found.labels), found.chosen
    vars(labels)["settings"] = values | {"spacing": order.restored_spacing(frame.spacing)}
    return labels
