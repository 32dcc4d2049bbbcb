"""Dask arrays in, and tasks on their chunks out."""

import math
import os
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

import dask
import dask.array as da
import dask.threaded
import numpy as np
from dask.array.overlap import ensure_minimum_chunksize, overlap
from dask.base import get_scheduler
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from floodmorse.chunked.layout import USUAL_SIDE, Box, Index, Layout, check_chunk_count
from floodmorse.complexes.arrays import real_array
from floodmorse.morse.descent.hollows import REACH
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.threads import count_workers


class Runner:
    """Computes tasks on Dask's current scheduler. A command's version also shows progress."""

    def __init__(self, workers: int | None = None) -> None:
        self._is_local = get_scheduler() in (None, dask.threaded.get)
        #: How many threads the tasks may use between them. Other schedulers allow each task one.
        self.workers = count_workers(workers or dask.config.get("num_workers", None)) if self._is_local else 1

    def __call__(self, purpose: str, tasks: list[Delayed], threads: int = 1) -> Sequence[Any]:
        """Return the results of some tasks, each of which runs on so many threads."""
        options = {"num_workers": self.workers // threads} if self._is_local else {}
        return dask.compute(*tasks, **options)


def bound_task(function: Callable[..., Any], *inputs: Any, **arguments: Any) -> Delayed:
    """Return the task ``function(*inputs, **arguments)``. Only the inputs may be other tasks."""
    # Dask searches a task's arguments for further tasks, but not those that are bound into its function.
    name = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
    return dask.delayed(partial(function, **arguments), name=name, traverse=False)(*inputs)


def array_of(tasks: list[Delayed], layout: Layout, dtype: np.dtype) -> da.Array:
    """Return the array whose chunks, in raster order, are the results of these tasks."""
    name = f"labels-{uuid.uuid4().hex}"
    blocks: Any = {(name, *index): task.key for index, task in zip(layout.indices, tasks, strict=True)}
    return da.Array(
        HighLevelGraph.from_collections(name, blocks, cast(Any, tasks)), name, layout.chunks, dtype
    )


def sliceable(name: str, array: Any) -> Any:
    """Check, without reading it, anything that has a shape and can be sliced."""
    if isinstance(getattr(array, "data", None), da.Array):  # xarray
        array = array.data
    if not (hasattr(array, "shape") and hasattr(array, "dtype")):
        array = real_array(name, array)
    real_array(name, np.empty(0, array.dtype))  # checks the type, and reads nothing
    if array.dtype.itemsize > 8:
        raise ArgumentError(
            f"{argument(name)} is of type {array.dtype}, which cannot run in chunks. Convert it to float64."
        )
    if isinstance(array, da.Array) and np.isnan(array.shape).any():
        raise ArgumentError(
            f"{argument(name)} has chunks of unknown size. Call its compute_chunk_sizes() first."
        )
    if not isinstance(array, da.Array):
        check_chunk_count(argument(name), array.shape, _usual_chunks(array))
    return array


def as_dask(name: str, array: Any, chunks: Any = None) -> da.Array:
    """Wrap a `sliceable` array."""
    array = sliceable(name, array)
    if isinstance(array, da.Array):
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

    def __reduce__(self) -> tuple[Any, ...]:
        """A memory map goes to other processes as its place in its file, since pickle would copy it whole."""
        whole = self.array
        while isinstance(getattr(whole, "base", None), np.ndarray):
            whole = whole.base
        if not isinstance(whole, np.memmap) or whole.mode == "c" or not os.path.isfile(whole.filename or ""):  # noqa: PTH113
            return _Sliced, (self.array,)
        offset = whole.offset + self.array.ctypes.data - whole.ctypes.data
        return _mapped, (whole.filename, self.shape, self.dtype, offset, self.array.strides)


def _mapped(path: str, shape: tuple[int, ...], dtype: np.dtype, offset: int, strides: Any) -> _Sliced:
    return _Sliced(np.ndarray(shape, dtype, np.memmap(path, mode="r"), offset, strides))


class Read:
    """Reads one box of some arrays by their names, each only if it is asked for."""

    def __init__(self, sources: Mapping[str, np.ndarray | _Sliced], box: Box) -> None:
        self._sources, self._box = sources, box

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __call__(self, name: str) -> np.ndarray:
        """Return the pixels of one array."""
        source = self._sources[name]
        return source[self._box.slices] if isinstance(source, _Sliced) else np.asarray(source)


class Arrays:
    """`sliceable` arrays of one shape, by name. Those in colour have their samples along a further axis."""

    def __init__(self, arrays: Mapping[str, Any], shape: tuple[int, ...]) -> None:
        self.shape, self.names = shape, tuple(arrays)
        # A task reads a file for itself, so that no chunk waits in memory for its neighbours' turn.
        self._sources = [
            array
            if isinstance(array, da.Array)
            else dask.delayed(_Sliced(array), name=f"open-{uuid.uuid4().hex}", traverse=False)
            for array in arrays.values()
        ]

    def task(self, box: Box, function: Callable[..., Any], **arguments: Any) -> Delayed:
        """Return the task ``function(read, box, **arguments)``, where `read` is a `Read`."""
        sources = [
            source[box.slices].rechunk(-1).to_delayed(optimize_graph=False).item()
            if isinstance(source, da.Array)
            else source
            for source in self._sources
        ]
        return bound_task(_OnBox(function, self.names, box), *sources, **arguments)


class _OnBox:
    """A function of a `Read`, as one of the arrays that it reads."""

    def __init__(self, function: Callable[..., Any], names: tuple[str, ...], box: Box) -> None:
        self._function, self._names, self._box, self.__name__ = function, names, box, function.__name__

    def __call__(self, *sources: np.ndarray | _Sliced, **arguments: Any) -> Any:
        read = Read(dict(zip(self._names, sources, strict=True)), self._box)
        return self._function(read, self._box, **arguments)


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
    return [
        dask.delayed(function)(chunks[index], layout.core(index).slices, name)
        for index, name in names.items()
        if name not in skip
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

    def task(self, index: Index, method: Callable[..., Any], *inputs: Delayed, **arguments: Any) -> Delayed:
        """Return the task ``method(values, mask, *inputs, **arguments)`` on one chunk."""
        mask = None if self._masks is None else self._masks[index]
        return bound_task(method, self._values[index], mask, *inputs, **arguments)


@dataclass(frozen=True, eq=False)
class LazyLabels:
    """Labels that are worked out, but not yet drawn."""

    labels: da.Array
    count: int
    chosen: dict[str, Any] = field(default_factory=dict)  #: the settings that were left to the program
    persistence: np.ndarray | None = None  #: of each region, in rising order of labels
    nuclei: da.Array | None = None  #: if the regions are cells
    warnings: tuple[str, ...] = ()  #: they have been issued already
    columns: dict[str, np.ndarray] = field(default_factory=dict)  #: as in a `Segmentation`
