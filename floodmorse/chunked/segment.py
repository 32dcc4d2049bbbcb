"""Segment an image chunk by chunk, with the labels that the whole would give."""

import importlib.util
import inspect
from typing import TYPE_CHECKING, Any

from floodmorse.basins.cuts import Cut, Threshold
from floodmorse.chunked.layout import USUAL_CORE
from floodmorse.chunked.points import is_point_table, point_image
from floodmorse.complexes.arrays import Spacing, check_shape, check_spacing, unpack_colours, unpack_image
from floodmorse.complexes.lattice import COMPLEXES
from floodmorse.microscopy.locality import LOCAL_MODES
from floodmorse.runtime.checks import one_of
from floodmorse.runtime.errors import ArgumentError, argument

if TYPE_CHECKING:
    import dask.array as da

    from floodmorse.chunked.tasks import Runner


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
        it may be None, as in `segment_cells`. It must not change until the labels are computed. A Dask
        array's chunks set the size of the pieces of work, and other arrays get a size that works well.
    mode : {"basins", "nuclei", "membranes", "cells"}, optional
        What to find, as `segment`, `segment_nuclei`, `segment_membranes` or `segment_cells` does.
    persistence, n_regions, complex
        For basins, as in `segment`.
    min_size, spacing
        As in the mode's function.
    markers : array or table, optional
        Seeds: a label image, or points in pixels. Points are an (n, ndim) array, or columns ``y``, ``x`` and
        in a volume ``z``, perhaps with ``label``. A table from `measure` serves too.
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
    from floodmorse.chunked.tasks import Runner

    one_of("mode", mode, ["basins", *LOCAL_MODES])
    given = {"image": array, "nuclei": settings.pop("nuclei", None), "markers": markers, "mask": mask}
    of_basins = {"persistence": persistence != 0, "n_regions": n_regions, "complex": complex != "cubical"}
    foreign = [name for name in of_basins if of_basins[name] and mode != "basins"]
    _check_names(
        mode, [*foreign, *settings, *(name for name in ("nuclei", "markers") if given[name] is not None)]
    )
    in_colour = isinstance(objects := settings.get("objects"), str) and objects == "stained"
    arrays, shape, spacing = _checked_arrays(given, spacing, needs_image=mode != "cells", in_colour=in_colour)
    sizes, run = check_spacing(spacing, len(shape)), Runner(workers)

    if mode == "basins":
        cut = Cut.of(persistence, n_regions, min_size, seeded=markers is not None)
        labels, chosen = _basins(arrays, cut, one_of("complex", complex, COMPLEXES), sizes, run)
    else:
        labels, chosen = _objects(
            mode, arrays, shape, settings | {"min_size": min_size, "spacing": sizes}, run
        )
    vars(labels)["settings"] = chosen | {"spacing": sizes and list(sizes)}
    return labels


def _basins(
    arrays: dict[str, Any], cut: Cut, complex: str, spacing: tuple[float, ...] | None, run: "Runner"
) -> tuple["da.Array", dict[str, Any]]:
    from floodmorse.chunked.rounds import label_chunks
    from floodmorse.chunked.tasks import as_dask

    image = as_dask("array", arrays["image"])
    mask, markers = (
        as_dask(name, arrays[name], image.chunks) if name in arrays else None for name in ("mask", "markers")
    )
    found = label_chunks(image, mask, cut, complex, spacing, run, markers=markers)
    return found.labels, vars(cut) | {"complex": complex} | found.chosen


def _objects(
    mode: str, arrays: dict[str, Any], shape: tuple[int, ...], settings: dict[str, Any], run: "Runner"
) -> tuple["da.Array", dict[str, Any]]:
    import dask.array as da

    from floodmorse.chunked.objects.plans import make_plan
    from floodmorse.chunked.objects.rounds import label_objects
    from floodmorse.chunked.objects.shelf import Shelf

    first, ndim = next(iter(arrays.values())), len(shape)
    chunks = first.chunks[:ndim] if isinstance(first, da.Array) else None
    sides = (
        [min(max(sizes), 2 * USUAL_CORE[ndim]) for sizes in chunks] if chunks else [USUAL_CORE[ndim]] * ndim
    )
    plan = make_plan(LOCAL_MODES[mode], arrays, shape, settings, sides, run)
    found = label_objects(plan, plan.cores, Shelf(), run, full=False)
    return found.labels.rechunk(chunks or found.labels.chunks), found.chosen


def _check_names(mode: str, names: list[str]) -> None:
    """Refuse the arguments that a mode does not take."""
    taken = ["markers"] if mode == "basins" else inspect.signature(LOCAL_MODES[mode].function).parameters
    for name in names:
        if name not in taken or name in ("image", "full_output"):
            raise ArgumentError(
                f"{argument(name)} is no setting of {argument('mode', mode)} in chunks. Leave it out, or "
                "choose another mode."
            )


def _checked_arrays(
    given: dict[str, Any], spacing: Spacing, *, needs_image: bool, in_colour: bool
) -> tuple[dict[str, Any], tuple[int, ...], Spacing]:
    """Return the arrays that are not None, unread, with their one shape and the spacing that they bring."""
    from floodmorse.chunked.tasks import sliceable

    arrays: dict[str, Any] = {}
    shape: tuple[int, ...] = ()
    for key, array in given.items():
        name, is_colour = "array" if key == "image" else key, in_colour and key == "image"
        if array is None and not (needs_image and key == "image"):
            continue
        if key == "markers" and shape and is_point_table(array, shape):
            arrays[key] = point_image(array, shape)
            continue
        array, own = unpack_colours(array, spacing) if is_colour else unpack_image(array, spacing, key)
        spacing = spacing if shape else own
        arrays[key] = array = sliceable(name, array)
        if is_colour and (len(array.shape) < 3 or array.shape[-1] not in (3, 4)):
            raise ArgumentError(
                f"{argument('objects', 'stained')} needs a colour image of shape (Y, X, 3), but this has "
                f"shape {array.shape}. For a grey image, use {argument('objects', 'dark')}."
            )
        if not shape:
            check_shape(shape := tuple(array.shape[:-1] if is_colour else array.shape))
        elif tuple(array.shape) != shape:
            raise ArgumentError(
                f"{argument(name)} has shape {array.shape}, but the image has shape {shape}. Make them match."
            )
        if array.dtype.itemsize > 8:
            raise ArgumentError(
                f"{argument(name)} is of type {array.dtype}, which cannot run in chunks. "
                "Convert it to float64."
            )
    if not {"image", "nuclei", "markers"} & set(arrays):
        raise ArgumentError(f"Cells grow from nuclei. Give {argument('nuclei')} or {argument('markers')}.")
    return arrays, shape, spacing
