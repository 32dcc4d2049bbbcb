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
    real_array(name, np.empty(0, array.dtype))
    if isinstance(array, da.Array):
        if np.isnan(array.shape).any():
            raise ArgumentError(
                f"{argument(name)} has chunks of unknown size. Call its compute_chunk_sizes() first."
            )
        return array
    if chunks is None:
        side, stored = (
            USUAL_SIDE.get(len(array.shape), 1),
            getattr(array, "chunks", None) or [1] * len(array.shape),
        )
        chunks = tuple(side // size * size or side for size in stored)
    # The wrapper keeps Dask from copying, and so reading, all of a memory-mapped array.
    return da.from_array(
        _Sliced(array), chunks, name=False, fancy=False, meta=np.empty((0,) * len(array.shape), array.dtype)
    )


class _Sliced:
    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype, self.ndim = array, array.shape, array.dtype, len(array.shape)

    def __getitem__(self, window: Any) -> np.ndarray:
        return np.asarray(self.array[window])


def thick_enough(array: da.Array, reach: Sequence[int]) -> da.Array:
    """Regroup chunks that are thinner than the halo that they must lend."""
    least = np.minimum(np.maximum(reach, 1), array.shape).tolist()
    chunks = tuple(map(ensure_minimum_chunksize, least, array.chunks))
    side = USUAL_SIDE[array.ndim]
    if chunks != array.chunks and math.prod(map(max, chunks)) > 2 * max(
        side**array.ndim, math.prod(array.chunksize)
    ):
        chunks = tuple(map(ensure_minimum_chunksize, least, da.core.normalize_chunks(side, array.shape)))
    return array.rechunk(chunks)


def _depth(array: da.Array, reach: Sequence[int]) -> dict[int, int]:
    return {axis: int(reach[axis]) * (count > 1) for axis, count in enumerate(array.numblocks)}


def filtered(array: da.Array, function: Callable[[np.ndarray], np.ndarray], reach: Sequence[int]) -> da.Array:
    """Apply a filter that looks no further than `reach`, with the result that the whole array would give."""
    meta, thick = function(np.zeros((1,) * array.ndim, array.dtype)), thick_enough(array, reach)
    return da.map_overlap(
        function, thick, depth=_depth(thick, reach), boundary="none", meta=meta[:0], dtype=meta.dtype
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
        image = thick_enough(image, [REACH] * image.ndim)
        self.layout, depth = Layout(image.chunks), _depth(image, [REACH] * image.ndim)
        self._values, self._masks = (
            None
            if array is None
            else overlap(array.rechunk(image.chunks), depth, "none").to_delayed(optimize_graph=False)
            for array in (image, mask)
        )

    def task(self, index: Index, method: Callable[..., Any], **arguments: Any) -> Delayed:
        """Return the task ``method(values, mask, **arguments)`` on one chunk."""
        assert self._values is not None
        mask = None if self._masks is None else self._masks[index]
        # Bound into the function, the arguments are not searched for further tasks.
        return dask.delayed(
            partial(method, **arguments), name=f"{method.__name__}-{uuid.uuid4().hex}", traverse=False
        )(self._values[index], mask)

    def array(self, tasks: list[Delayed], dtype: np.dtype) -> da.Array:
        """Return the array whose chunks, in raster order, are the results of these tasks."""
        name = f"labels-{uuid.uuid4().hex}"
        blocks: Any = {
            (name, *index): task.key for index, task in zip(self.layout.indices, tasks, strict=True)
        }
        return da.Array(
            HighLevelGraph.from_collections(name, blocks, cast(Any, tasks)), name, self.layout.chunks, dtype
        )
