"""Write labels as OME-Zarr 0.5, chunk by chunk, so that an interrupted run can be finished.

The store grows inside a folder NAME.partial, where no reader looks, and has no OME metadata until its last
chunk is written. Only then does it get its name.
"""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from floodmorse.files.errors import FileError, require
from floodmorse.files.writing.marks import MARK, is_own_output
from floodmorse.files.writing.outputs import Outputs, check_outputs, writing
from floodmorse.files.writing.records import read_record, write_record

_LARGEST_SIDE = {2: 1024, 3: 128}  # of a stored chunk, which a viewer must load whole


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
            if source.is_relative_to(target) or source.is_relative_to(self._partial):
                raise FileError(f"{self.path} holds an input, and would be replaced. Choose another name.")
            if target.is_relative_to(source):
                raise FileError(f"{self.path} lies inside the input {source}. Choose a name outside it.")
        if target.exists() and not is_own_output(self.path):
            raise FileError(f"{self.path} exists, and is not labels from floodmorse. Choose another name.")
        if self._partial.exists() and not (self._partial / "done").is_dir():
            raise FileError(f"{self._partial} is in the way. Move it, or choose another name.")
        if not target.exists():
            check_outputs([self.path])

    def begin(
        self, record: dict[str, Any], shape: tuple[int, ...], chunk: tuple[int, ...], dtype: np.dtype
    ) -> set[str]:
        """Make room for the labels. Return the chunks that a run with the same record has written already."""
        import zarr
        from zarr.codecs import BloscCodec

        partial, plan = self._partial, record | {"chunk": list(chunk)}
        if read_record(partial / "plan.json") == plan and (partial / "store").is_dir():
            return {marker.name for marker in (partial / "done").iterdir()}
        stored = tuple(
            _stored_side(side, length, _LARGEST_SIDE[len(shape)])
            for side, length in zip(chunk, shape, strict=True)
        )
        with writing(self.path):
            (partial / "plan.json").unlink(missing_ok=True)
            shutil.rmtree(partial, ignore_errors=True)
            (partial / "done").mkdir(parents=True)
            zarr.open_group(zarr.storage.LocalStore(partial / "store"), mode="w", zarr_format=3).create_array(
                "0",
                shape=shape,
                chunks=stored,
                dtype=dtype,
                fill_value=0,
                dimension_names=tuple("zyx"[-len(shape) :]),
                compressors=BloscCodec(cname="zstd", clevel=1, shuffle="noshuffle"),
            )
        with Outputs() as outputs, outputs.open(partial / "plan.json") as file:
            write_record(file, plan)
        return set()

    def write(self, labels: np.ndarray, window: tuple[slice, ...], name: str) -> None:
        """Store one chunk, and then note that it is whole."""
        import zarr

        with writing(self.path):
            zarr.open_array(zarr.storage.LocalStore(self._partial / "store"), path="0", mode="r+")[window] = (
                labels
            )
            (self._partial / "done" / name).touch()

    def finish(
        self,
        record: dict[str, Any],
        ndim: int,
        spacing: tuple[float, ...] | None,
        *,
        origin: Sequence[float] = (),
        bare_steps: Sequence[float] = (),
    ) -> None:
        """Describe the store, and give it its name.

        `origin` and `bare_steps` put it where its image is. They mean what they do in a `Series`.
        """
        import zarr

        unit = {"unit": "micrometer"} if spacing else {}
        changes = [{"type": "scale", "scale": list(spacing or bare_steps or (1.0,) * ndim)}]
        if any(origin):
            changes.append({"type": "translation", "translation": list(origin)})
        multiscale = {
            "name": "labels",
            "axes": [{"name": axis, "type": "space", **unit} for axis in "zyx"[-ndim:]],
            "datasets": [{"path": "0", "coordinateTransformations": changes}],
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
            shutil.rmtree(partial)


def _stored_side(side: int, length: int, largest: int) -> int:
    """Return a side for stored chunks such that no two workers write to the same one."""
    if side >= length:
        return min(length, largest)
    divisors = [size for size in range(largest // 4, largest + 1) if side % size == 0]
    return max(divisors, default=side)
