"""What is asked of files, and whether that makes one image, a batch, or a run in chunks."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from floodmorse.files.batches.data_sets import data_sets
from floodmorse.files.batches.finding import expand, find_images
from floodmorse.files.errors import require
from floodmorse.files.writing.labels import LABEL_SUFFIXES
from floodmorse.pipeline.batch import Tally, run_batch
from floodmorse.pipeline.job import Job, Summary, needs_whole_image
from floodmorse.pipeline.listener import Listener
from floodmorse.pipeline.modes import BASINS, CELLS
from floodmorse.pipeline.recipe import not_for_mode
from floodmorse.pipeline.results import Targets
from floodmorse.runtime.checks import whole_number
from floodmorse.runtime.errors import UsageError, argument

_A_FOLDER, _A_STORE = argument("output", "results/"), argument("output", "labels.ome.zarr")
_SMALLEST_SIDE = 32


def _is_store(path: Path) -> bool:
    return path.suffix.lower() == ".zarr"


@dataclass(frozen=True)
class Request:
    """The files to read and to write."""

    inputs: list[Path]
    output: str | None  #: as it was typed, because a last slash makes it a folder
    extras: Targets  #: the outputs beside the labels
    skip_existing: bool = False
    chunks: int | None = None
    scheduler: str | None = None

    @property
    def in_chunks(self) -> bool:
        """Whether one image is to be done in chunks."""
        return self._into_zarr or self.chunks is not None or bool(self.scheduler)

    @property
    def folder(self) -> Path | None:
        """The folder of the results, if this is a batch."""
        if not self.output or self.in_chunks:
            return None
        path = Path(self.output)
        looks_like_one = self.output.endswith(("/", os.sep)) or not path.suffix
        is_one = path.suffix.lower() not in LABEL_SUFFIXES and path.is_dir()
        return path if looks_like_one or is_one else None

    @property
    def _into_zarr(self) -> bool:
        return _is_store(Path(self.output or ""))

    def run(self, job: Job, listener: Listener) -> Tally:
        """Do the job on every input."""
        if self.extras.critical and job.recipe.mode is not BASINS:
            raise not_for_mode("critical", job.recipe.mode, [BASINS.name])
        if self.extras.nuclei_labels and job.recipe.mode is not CELLS:
            raise not_for_mode("nuclei_labels", job.recipe.mode, [CELLS.name])
        if self.extras.nuclei_labels and _is_store(self.extras.nuclei_labels) != self.in_chunks:
            raise UsageError(
                f"In chunks, both {argument('output')} and {argument('nuclei_labels')} name an .ome.zarr, "
                "and otherwise neither does."
            )
        if job.measuring.asked:
            self._check_has_table(job)
        if folder := self.folder:
            images = find_images(self.inputs, folder)
            return run_batch(job, images, folder, self.extras, listener, resume=self.skip_existing)
        paths = [match for given in self.inputs for match in expand(given)]
        if len(paths) > 1:  # they may be the files of one set
            paths = [image.path for image in data_sets(paths, job.reading.selection.series, Path())]
        summary = self._run_chunked(job, paths, listener) if self.in_chunks else self._run_one(job, paths)
        listener.segmented(summary)
        return Tally(segmented=1, over_segmented=summary.over_segmented, table=summary.table)

    def _check_has_table(self, job: Job) -> None:
        asked = argument(next(iter(job.measuring.asked)))
        if not (job.measure or self.extras.measured):
            raise UsageError(f"{asked} adds columns to a table. Add {argument('table', 'regions.csv')}.")

    def _run_chunked(self, job: Job, paths: list[Path], listener: Listener) -> Summary:
        if not (self.output and self._into_zarr and len(paths) == 1):
            raise UsageError(f"Chunks go from one image into one OME-Zarr store, as in {_A_STORE}.")
        if refused := needs_whole_image(job.recipe, self.extras):
            raise UsageError(
                f"{' and '.join(refused)} cannot run in chunks. Leave that out, or work on a crop."
            )
        side, hint = self.chunks, "It is a chunk's side in pixels."
        if side is not None:
            side = whole_number("chunks", side, least=_SMALLEST_SIDE, hint=hint)
        if self.scheduler and job.recipe.workers is not None:
            raise UsageError(
                f"{argument('workers')} sets local threads, so it cannot go with {argument('scheduler')}."
            )
        require("dask.array", '"dask[array]"', paths[0])
        from floodmorse.pipeline.chunks import run_chunked

        return run_chunked(job, paths[0], Path(self.output), self.extras, side, self.scheduler, listener)

    def _run_one(self, job: Job, paths: list[Path]) -> Summary:
        if self.skip_existing:
            raise UsageError(
                f"{argument('skip_existing')} resumes a batch. Give {argument('output')} a folder, "
                f"as in {_A_FOLDER}."
            )
        targets = replace(self.extras, labels=Path(self.output) if self.output else None)
        if len(paths) > 1:
            raise UsageError(
                f"There are {len(paths):,} images, so {argument('output')} must name a folder, "
                f"as in {_A_FOLDER}."
            )
        if not (targets.paths or job.measure):
            raise UsageError(
                f"There is nothing to write. Add {argument('output', 'labels.tif')}, "
                f"or {_A_FOLDER} for a batch."
            )
        return job.run(paths[0], targets)
