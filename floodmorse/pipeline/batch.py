"""Many images into one folder: one failure does not stop the rest, and a second run finishes the job."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from floodmorse.files.batches.data_sets import DataSet, data_sets, with_whole_set
from floodmorse.files.batches.finding import find_images
from floodmorse.files.batches.naming import name_results
from floodmorse.files.batches.plates import group_files
from floodmorse.files.batches.results import LABELS, RECORD, Results
from floodmorse.files.writing.tables import read_tables
from floodmorse.modes.frame import Frame
from floodmorse.pipeline.estimates import settled, spread_over, warn_if_apart
from floodmorse.pipeline.gathering import gather, preview_path, rows_path
from floodmorse.pipeline.job import Job, Listener, Summary, Targets
from floodmorse.pipeline.overview import image_table_path
from floodmorse.pipeline.progress import progress
from floodmorse.pipeline.renewing import renew
from floodmorse.pipeline.sources import Source
from floodmorse.runtime.checks import about
from floodmorse.runtime.errors import UsageError, argument
from floodmorse.runtime.outputs import check_outputs, identity, owning, writing


def run_batch(job: Job, inputs: list[Path], folder: Path, listener: Listener) -> dict[str, np.ndarray]:
    """Segment every image that is not done. Return the table of all their regions, if the job keeps it."""
    asked = job.extras
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} is a file. Give {argument('output')} a folder for these results.")
    if pattern := job.reading.pattern:
        images = group_files(inputs, pattern, folder)
    else:
        images = data_sets(find_images(inputs, folder), job.reading.selection.series, folder)
    jobs = {image: job.for_image(image.path) for image in images}
    helpers = {
        path: with_whole_set(path, folder)
        for path in {path for one in jobs.values() for path in one.extra_inputs}
    }
    for path in set(helpers) & set(job.extra_inputs):
        path.stat()  # without a file that all the images need, none is tried
    helper_files = {identity(path) for helper in helpers.values() for path in helper.files}
    images = [one for one in images if not helper_files or identity(one.path) not in helper_files] or images
    names = name_results(images, folder)
    plans = {image: _targets(folder, name, job) for image, name in names.items()}
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for part in {part.parent for one in plans.values() for part in (one.table, one.preview) if part}:
            part.mkdir(exist_ok=True)
    everything = [path for targets in plans.values() for path in targets.paths]
    sources = {path for one in (*images, *helpers.values()) for path in (one.path, *one.whole_set)}
    overview = image_table_path(folder, [*everything, asked.table, *sources])
    check_outputs([*everything, asked.table, asked.report, overview], sources)

    if job.same_settings:
        job = replace(job, mode=settled(job.mode, _samples({image: jobs[image] for image in plans})))
        jobs = {image: job.for_image(image.path) for image in plans}
    summaries = []
    with progress("images", len(plans)) as advance:
        for image, targets in plans.items():
            summaries.append(
                _attempt(replace(jobs[image], keep_table=False), image, names[image], targets, helpers)
            )
            listener.image_done(summaries[-1])
            if error := summaries[-1].error:  # it must not keep the pixels of its image alive
                error.__cause__ = error.__context__ = error.__traceback__ = None
            advance()
    gather(job, folder, summaries, overview)
    listener.batch_done(overview)
    warn_if_apart(summaries)
    done = [one for one in summaries if job.keep_table and not one.error]
    return read_tables([(one.origin, rows_path(folder, one.name)) for one in done])


def _samples(jobs: dict[DataSet, Job]) -> Iterator[Frame]:
    """Yield the middle frame of a few images. One that cannot be read will be reported in its turn."""
    for image in spread_over(list(jobs), 7):
        job = jobs[image]
        with suppress(OSError, ValueError), Source(image.path, job.reading, job.mode) as source:
            job.mode.check_frame(frame := source.read(source.times[len(source.times) // 2]))
            yield frame


def _attempt(job: Job, image: DataSet, name: str, targets: Targets, helpers: dict[Path, DataSet]) -> Summary:
    known: dict[str, Any] = {"name": name, "fields": job.reading.fields_of(image.path)}
    try:
        image.check_complete()
        shared = [helpers[path].fingerprint for path in job.extra_inputs]
        with about(image.path), owning(image.results / f"{name}_labels"):
            return replace(renew(job, image, Results(image.results, name), targets, shared), **known)
    except Exception as error:
        return Summary(image.path, error=error, **known)


def _targets(folder: Path, name: str, job: Job) -> Targets:
    """Name one image's outputs. A bare name, as in --plot view.png, means a file in the results."""

    def each(path: Path | None) -> Path | None:
        return path and (path.parent if len(path.parts) > 1 else folder) / f"{name}_{path.name}"

    asked = job.extras
    return Targets(
        labels=folder / (name + LABELS),
        table=rows_path(folder, name) if job.keep_table or asked.table else None,
        nuclei_labels=each(asked.nuclei_labels),
        spots_table=each(asked.spots_table),
        tracks=each(asked.tracks),
        ctc=each(asked.ctc),
        critical=each(asked.critical),
        plot=each(asked.plot),
        outlines=each(asked.outlines),
        preview=preview_path(folder, name) if asked.report else None,
        record=folder / (name + RECORD),
    )
