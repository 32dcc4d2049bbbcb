"""Dask arrays in, and tasks on their chunks out."""

import math
import uuid
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any, TypeAlias, cast

import dask
import dask.array as da
import numpy as np
from dask.array.overlap import ensure_minimum_chunksize, overlap
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from floodmorse.chunked.layout import Index, Layout
from floodmorse.complexes.arrays import real_array
from floodmorse.morse.descent.steepest import REACH
from floodmorse.runtime.errors import ArgumentError, argument

#: Computes tasks, given what they are for. A command's version also shows progress.
Runner: TypeAlias = Callable[[str, list[Delayed]], Sequence[Any]]

#: By dimension, the side of a chunk of 16 million pixels, which takes about 250 MB to work on.
USUAL_SIDE = {2: 4096, 3: 256}


def compute(_purpose: str, tasks: list[Delayed]) -> Sequence[Any]:
    """Run tasks on Dask's current scheduler."""
    return dask.compute(*tasks)


def as_dask(name: str, array: Any, chunks: Any = None) -> da.Array:
    """Wrap anything that has a shape and can be sliced, without reading it."""
    if isinstance(getattr(array, "data", None), da.Array):  # xarray
        array = array.data
    if not (hasattr(array, "shape") and hasattr(array, "dtype")):
        array = real_array(name, array)
    real_array(name, np.empty(0, array.dtype))  # checks the type, and reads nothing
    if isinstance(array, da.Array):
        if np.isnan(array.shape).any():
            raise ArgumentError(
                f"{argument(name)} has chunks of unknown size. Call its compute_chunk_sizes() first."
            )
        return array
    if chunks is None:
        chunks = _usual_chunks(array)
    # The wrapper keeps Dask from copying, and so reading, all of a memory-mapped array.
    return da.from_array(
        _Sliced(array), chunks, name=False, fancy=False, meta=np.empty((0,) * len(array.shape), array.dtype)
    )


def _usual_chunks(array: Any) -> tuple[int, ...]:
    """Return chunks of about the usual side, made of whole stored chunks where those are smaller."""
    side = USUAL_SIDE.get(len(array.shape), 1)
    stored = getattr(array, "chunks", None) or [1] * len(array.shape)
    return tuple(side - side % size if size <= side else side for size in stored)


class _Sliced:
    """An array that offers nothing but slicing."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype, self.ndim = array, array.shape, array.dtype, len(array.shape)

    def __getitem__(self, window: Any) -> np.ndarray:
        return np.asarray(self.array[window])


def thick_enough(array: da.Array, reach: Sequence[int]) -> da.Array:
    """Regroup chunks that are thinner than the halo that they must lend."""
    least = np.minimum(np.maximum(reach, 1), array.shape).tolist()
    chunks = tuple(map(ensure_minimum_chunksize, least, array.chunks))
    side = USUAL_SIDE[array.ndim]
    too_large = math.prod(map(max, chunks)) > 2 * max(side**array.ndim, math.prod(array.chunksize))
    if chunks != array.chunks and too_large:  # as when whole slices are stacked: cut them up too
        chunks = tuple(map(ensure_minimum_chunksize, least, da.core.normalize_chunks(side, array.shape)))
    return array.rechunk(chunks)


def _halo_widths(array: da.Array, reach: Sequence[int]) -> dict[int, int]:
    """Return the halo for each axis. One that has a single chunk needs none."""
    return {axis: int(reach[axis]) if count > 1 else 0 for axis, count in enumerate(array.numblocks)}


def filtered(array: da.Array, function: Callable[[np.ndarray], np.ndarray], reach: Sequence[int]) -> da.Array:
    """Apply a filter that looks no further than `reach`, with the result that the whole array would give."""
    meta, thick = function(np.zeros((1,) * array.ndim, array.dtype)), thick_enough(array, reach)
    return da.map_overlap(
        function, thick, depth=_halo_widths(thick, reach), boundary="none", meta=meta[:0], dtype=meta.dtype
    ).rechunk(array.chunks)


def for_each_chunk(array: da.Array, function: Callable[..., None], skip: Collection[str]) -> list[Delayed]:
    """Return the tasks ``function(chunk, window, name)`` for the chunks whose names are not skipped."""
    chunks, layout = array.to_delayed(optimize_graph=False), Layout(array.chunks)
    names = {index: "-".join(map(str, index)) for index in layout.indices}
    windows = {index: tuple(map(slice, layout.core(index).low, layout.core(index).high)) for index in names}
    return [
        dask.delayed(function)(chunks[i], windows[i], name) for i, name in names.items() if name not in skip
    ]


class Chunks:
    """An image and its mask, cut alike into chunks with halos."""

    def __init__(self, image: da.Array, mask: da.Array | None) -> None:
        reach = [REACH] * image.ndim
        image = thick_enough(image, reach)

        def with_halos(array: da.Array) -> np.ndarray:
            grown = overlap(array.rechunk(image.chunks), _halo_widths(image, reach), "none")
            return grown.to_delayed(optimize_graph=False)

        self.layout = Layout(image.chunks)
        self._values = with_halos(image)
        self._masks = None if mask is None else with_halos(mask)

    def task(self, index: Index, method: Callable[..., Any], **arguments: Any) -> Delayed:
        """Return the task ``method(values, mask, **arguments)`` on one chunk."""
        mask = None if self._masks is None else self._masks[index]
        # Dask searches a task's arguments for further tasks, but not those that are bound into its function.
        bound, name = partial(method, **arguments), f"{method.__name__}-{uuid.uuid4().hex}"
        return dask.delayed(bound, name=name, traverse=False)(self._values[index], mask)

    def array(self, tasks: list[Delayed], dtype: np.dtype) -> da.Array:
        """Return the array whose chunks, in raster order, are the results of these tasks."""
        name = f"labels-{uuid.uuid4().hex}"
        blocks: Any = {
            (name, *index): task.key for index, task in zip(self.layout.indices, tasks, strict=True)
        }
        return da.Array(
            HighLevelGraph.from_collections(name, blocks, cast(Any, tasks)), name, self.layout.chunks, dtype
        )
