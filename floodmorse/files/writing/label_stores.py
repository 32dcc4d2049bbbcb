"""Write labels as an OME-Zarr 0.5 pyramid, chunk by chunk, so that an interrupted run can be finished.

The store grows inside a folder NAME.partial, where no reader looks, and has no OME metadata until its last
chunk is written. Only then does it get its name.
"""

import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from floodmorse.files.writing.marks import MARK, is_own_output
from floodmorse.files.writing.records import read_record, write_record
from floodmorse.runtime.file_errors import FileError, require
from floodmorse.runtime.outputs import check_outputs, output, writing

_LARGEST_SIDE = {2: 1024, 3: 128}  # of a stored chunk, which a viewer must load whole
_COARSEST_SIDE = {2: 1024, 3: 256}  # of the last level


class Part(NamedTuple):
    """A chunk of a coarser level."""

    level: int
    window: tuple[slice, ...]

    @property
    def name(self) -> str:
        """What it is known by once it is written."""
        return "-".join(["level", str(self.level), *(str(span.start) for span in self.window)])


@dataclass(frozen=True)
class LabelStore:
    """A label image on its way to `path`. Workers get copies, and need the same file system."""

    path: Path

    @property
    def _partial(self) -> Path:
        return self.path.resolve().with_name(f"{self.path.resolve().name}.partial")

    def check(self, inputs: list[Path]) -> None:
        """Refuse a name that cannot be written, or under which something else would be lost."""
        require("zarr", "zarr", self.path)
        target = self.path.resolve()
        for source in (path.resolve() for path in inputs):
            if self.holds(source):
                raise FileError(f"{self.path} holds an input, and would be replaced. Choose another name.")
            if target.is_relative_to(source):
                raise FileError(f"{self.path} lies inside the input {source}. Choose a name outside it.")
        if target.exists() and not is_own_output(self.path):
            raise FileError(f"{self.path} exists, and is not labels from floodmorse. Choose another name.")
        if self._partial.exists() and not self._is_unfinished():
            raise FileError(f"{self._partial} is in the way. Move it, or choose another name.")
        if not target.exists():
            check_outputs([self.path])

    def _is_unfinished(self) -> bool:
        """Tell whether the folder beside it is a run's. One that was killed may leave any part."""
        visible = {path.name for path in self._partial.glob("[!.]*")}
        return self._partial.is_dir() and visible <= {"done", "scratch", "store", "replaced", "plan.json"}

    def holds(self, path: Path) -> bool:
        """Tell whether a file would lie in the store, finished or not."""
        return any(path.resolve().is_relative_to(folder) for folder in (self.path.resolve(), self._partial))

    @property
    def scratch(self) -> Path:
        """A folder for what a later run can use to finish the store. It goes when the store is whole."""
        return self._partial / "scratch"

    def begin(self, plan: dict[str, Any]) -> None:
        """Make room for the labels. What a run with the same plan has left there stays."""
        partial = self._partial
        if plan and read_record(partial / "plan.json") == plan and self.scratch.is_dir():
            return
        with writing(self.path):
            (partial / "plan.json").unlink(missing_ok=True)
            shutil.rmtree(partial, ignore_errors=True)
            (partial / "done").mkdir(parents=True)
            self.scratch.mkdir()
        with output(partial / "plan.json") as file:
            write_record(file, plan)

    def written(self) -> set[str]:
        """Return the names of the chunks, of any level, that are whole."""
        return {marker.name for marker in self._partial.glob("done/[!.]*")}

    def allocate(
        self, shape: tuple[int, ...], chunk: tuple[int, ...], dtype: np.dtype, steps: Sequence[float]
    ) -> None:
        """Create the levels, unless they are there. Workers write the finest in chunks of this shape."""
        import zarr
        from zarr.codecs import BloscCodec

        if self.written() and (self._partial / "store").is_dir():
            return
        largest = _LARGEST_SIDE[len(shape)]
        finest = tuple(_stored_side(side, length, largest) for side, length in zip(chunk, shape, strict=True))
        with writing(self.path):
            for name in self.written():
                (self._partial / "done" / name).unlink()
            group = zarr.open_group(zarr.storage.LocalStore(self._partial / "store"), mode="w", zarr_format=3)
            for level, own in enumerate(_level_shapes(shape, steps)):
                group.create_array(
                    str(level),
                    shape=own,
                    chunks=tuple(min(length, largest) for length in own) if level else finest,
                    dtype=dtype,
                    fill_value=0,
                    dimension_names=tuple("zyx"[-len(shape) :]),
                    compressors=BloscCodec(cname="zstd", clevel=1, shuffle="noshuffle"),
                )

    def array(self, level: int = 0) -> Any:
        """Open one level of the unfinished store."""
        import zarr

        return zarr.open_array(zarr.storage.LocalStore(self._partial / "store"), path=str(level), mode="r+")

    def _levels(self) -> list[Any]:
        count = sum(entry.name.isdecimal() for entry in (self._partial / "store").iterdir())
        return [self.array(level) for level in range(count)]

    def write(self, labels: np.ndarray, window: tuple[slice, ...], name: str, level: int = 0) -> None:
        """Store one chunk, and then note that it is whole. A chunk of zeros needs no file."""
        with writing(self.path):
            if labels.any():
                self.array(level)[window] = labels
            (self._partial / "done" / name).touch()

    def reductions(self) -> list[list[Part]]:
        """Return the chunks of each coarser level. A level can be made once the one before it is whole."""
        return [
            [
                Part(
                    level, tuple(slice(at, at + side) for at, side in zip(corner, array.chunks, strict=True))
                )
                for corner in product(*map(range, [0] * array.ndim, array.shape, array.chunks))
            ]
            for level, array in enumerate(self._levels())
            if level
        ]

    def reduce(self, part: Part) -> None:
        """Make a chunk of a coarser level from every other pixel of the level before."""
        finer, coarser = self.array(part.level - 1), self.array(part.level)
        factors = _halved(finer.shape, coarser.shape).tolist()
        window = tuple(
            slice(span.start * factor, span.stop * factor, factor)
            for span, factor in zip(part.window, factors, strict=True)
        )
        self.write(finer[window], part.window, part.name, part.level)

    def finish(
        self,
        record: dict[str, Any],
        spacing: tuple[float, ...] | None,
        *,
        origin: Sequence[float] = (),
        bare_steps: Sequence[float] = (),
    ) -> None:
        """Describe the store, and give it its name.

        `origin` and `bare_steps` put it where its image is. They mean what they do in a `Series`.
        """
        import zarr

        shapes, datasets = [array.shape for array in self._levels()], []
        ndim, unit = len(shapes[0]), {"unit": "micrometer"} if spacing else {}
        scale = np.array(spacing or bare_steps or (1.0,) * ndim, float)
        for level, shape in enumerate(shapes):
            scale = scale * _halved(shapes[max(level - 1, 0)], shape)
            changes = [{"type": "scale", "scale": scale.tolist()}]
            if any(origin):  # every level starts with the same pixel
                changes.append({"type": "translation", "translation": list(origin)})
            datasets.append({"path": str(level), "coordinateTransformations": changes})
        multiscale = {
            "name": "labels",
            "axes": [{"name": axis, "type": "space", **unit} for axis in "zyx"[-ndim:]],
            "datasets": datasets,
        }
        described: dict[str, Any] = {
            "ome": {"version": "0.5", "multiscales": [multiscale], "image-label": {}},
            MARK: record,
        }
        partial, target = self._partial, self.path.resolve()
        with writing(self.path):
            zarr.open_group(zarr.storage.LocalStore(partial / "store"), mode="r+").attrs.update(described)
            if target.exists():
                shutil.rmtree(partial / "replaced", ignore_errors=True)
                target.rename(partial / "replaced")
            (partial / "store").rename(target)
        shutil.rmtree(partial, ignore_errors=True)  # a network drive keeps what is still open


def _level_shapes(shape: tuple[int, ...], steps: Sequence[float]) -> list[tuple[int, ...]]:
    """Halve an image until a viewer can show it whole. An axis with long pixels waits for the others."""
    shapes, sizes = [shape], np.array(steps, float)
    while max(shapes[-1]) > _COARSEST_SIDE[len(shape)]:
        lengths = np.array(shapes[-1])
        halve = (lengths > 1) & (sizes < math.sqrt(2) * sizes[lengths > 1].min())
        shapes.append(tuple((-(-lengths // (1 + halve))).tolist()))
        sizes *= 1 + halve
    return shapes


def _halved(finer: tuple[int, ...], coarser: tuple[int, ...]) -> np.ndarray:
    """By axis: how many pixels of one level make a pixel of the next."""
    return np.where(np.equal(finer, coarser), 1, 2)


def _stored_side(side: int, length: int, largest: int) -> int:
    """Return a side for stored chunks such that no two workers write to the same one."""
    if side >= length:
        return min(length, largest)
    divisors = [size for size in range(largest // 4, largest + 1) if side % size == 0]
    return max(divisors, default=side)
