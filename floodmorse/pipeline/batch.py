"""Many images into one folder: one failure does not stop the rest, and a second run finishes the job."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import floodmorse
from floodmorse.files.batches.data_sets import DataSet, data_sets, same_state, with_whole_set
from floodmorse.files.batches.naming import LABELS, RECORD, keep_if_irreplaceable, name_results
from floodmorse.files.writing.records import new_record, read_record, relative, write_record
from floodmorse.files.writing.tables import combine_tables, read_tables, write_table
from floodmorse.modes.settings import DIGEST
from floodmorse.pipeline.job import Job, Listener, Summary, Targets
from floodmorse.pipeline.one_file import segment_file
from floodmorse.pipeline.overview import image_table, image_table_path
from floodmorse.pipeline.progress import progress
from floodmorse.pipeline.report.page import write_report
from floodmorse.runtime.checks import about, warn
from floodmorse.runtime.errors import UsageError, argument
from floodmorse.runtime.outputs import check_outputs, identity, output, writing

#: Each image's rows and pictures wait in these folders of the results, so that a resumed run has them too.
_TABLES, _PREVIEWS = ".tables", ".previews"


def run_batch(job: Job, paths: list[Path], folder: Path, listener: Listener) -> dict[str, np.ndarray]:
    """Segment every image that is not done. Return the table of all their regions, if the job keeps it."""
    asked = job.extras
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} is a file. Give {argument('output')} a folder for these results.")
    helpers = [with_whole_set(path, folder) for path in job.extra_inputs]
    shared = [helper.fingerprint for helper in helpers]
    helper_files = {identity(path) for helper in helpers for path in helper.files}
    paths = [path for path in paths if identity(path) not in helper_files] or paths
    images = data_sets(paths, job.reading.selection.series, folder)
    rows = job.keep_table or bool(asked.table)
    names = name_results(images, folder)
    plans = {image: _targets(folder, name, asked, rows) for image, name in names.items()}
    with writing(folder):
        (folder / _TABLES if rows else folder).mkdir(parents=True, exist_ok=True)
        if asked.report:
            (folder / _PREVIEWS).mkdir(exist_ok=True)
    everything = [path for targets in plans.values() for path in targets.paths]
    inputs = {path for one in (*images, *helpers) for path in (one.path, *one.whole_set)}
    overview = image_table_path(folder, [*everything, asked.table, *inputs])
    check_outputs([*everything, asked.table, asked.report, overview], inputs)

    summaries = []
    with progress("images", len(plans)) as advance:
        for image, targets in plans.items():
            try:
                with about(image.path):
                    summary = _segment(replace(job, keep_table=False), image, names[image], targets, shared)
            except Exception as error:
                summary = Summary(image.path, error=error)
            summaries.append(replace(summary, name=names[image]))
            listener.image_done(summaries[-1])
            if summary.error:  # it must not keep the pixels of its image alive
                summary.error.__cause__ = summary.error.__context__ = summary.error.__traceback__ = None
            advance()

    done = zip(summaries, plans.values(), strict=True)
    parts = [(str(one.path), targets.table) for one, targets in done if targets.table and not one.error]
    if asked.table and parts:
        with output(asked.table) as file:
            combine_tables(file, parts)
    with output(overview) as file:
        write_table(file, image_table(summaries))
    if asked.report:
        with output(asked.report) as file:
            write_report(file, job.settings, summaries, lambda one: read_record(_preview(folder, one.name)))
    listener.batch_done(overview)
    return read_tables(parts) if job.keep_table else {}


def _segment(job: Job, image: DataSet, name: str, targets: Targets, shared: list[dict[str, Any]]) -> Summary:
    """Segment one image, unless it is done already. `shared` are the fingerprints of the mask and seeds."""
    outputs = [relative(path, image.results) for path in targets.paths]
    record_path = image.results / (name + RECORD)
    record = read_record(record_path) if job.skip_existing and all(map(Path.is_file, targets.paths)) else {}
    if record and targets.preview and not read_record(targets.preview):  # it is damaged
        record = {}
    columns = job.measuring.asked if targets.measured else record.get("columns", {})
    if (
        record
        and _is_done(job, image, record, shared, columns)
        and set(outputs) <= set(record.get("outputs", ()))
    ):
        if record["inputs"][0].get("path") != image.fingerprint["path"]:  # it has moved, and is followed
            record["inputs"][0] |= image.fingerprint
            with output(record_path) as file:
                write_record(file, record)
        return Summary(image.path, record["frames"], skipped=True)
    inputs = [image.fingerprint | {"digest": image.digest}, *shared]
    keep_if_irreplaceable(image, name, targets.paths, job.settings)
    return segment_file(
        job, image.path, targets, {"inputs": inputs, "outputs": outputs, "columns": job.measuring.asked}
    )


def _targets(folder: Path, name: str, asked: Targets, rows: bool) -> Targets:
    """Name one image's outputs. A bare name, as in --plot view.png, means a file in the results."""

    def each(path: Path | None) -> Path | None:
        return path and (path.parent if len(path.parts) > 1 else folder) / f"{name}_{path.name}"

    return Targets(
        labels=folder / (name + LABELS),
        table=folder / _TABLES / f"{name}.csv" if rows else None,
        nuclei_labels=each(asked.nuclei_labels),
        critical=each(asked.critical),
        plot=each(asked.plot),
        outlines=each(asked.outlines),
        preview=_preview(folder, name) if asked.report else None,
        record=folder / (name + RECORD),
    )


def _preview(folder: Path, name: str) -> Path:
    return folder / _PREVIEWS / f"{name}.json"


def _is_done(
    job: Job,
    image: DataSet,
    record: dict[str, Any],
    shared: list[dict[str, Any]],
    columns: dict[str, list[str]],
) -> bool:
    """Tell whether a record shows results that were made from the same inputs in the same way."""
    expected = new_record(floodmorse.__version__, settings=job.settings)
    earlier, now = record.get("inputs") or [], [image.fingerprint, *shared]
    agreements = {
        "other settings": _by_content(record.get("settings", {})) == _by_content(expected["settings"]),
        "other inputs": len(earlier) == len(now) and all(map(same_state, earlier, now)),
        "other columns": record.get("columns", {}) == columns,
        "another version": record.get("floodmorse_version") == expected["floodmorse_version"],
    }
    for reason, agrees in agreements.items():
        if not agrees:
            warn(f"{image.path} was segmented with {reason}, so it is done again.")
            return False
    return True


def _by_content(settings: dict[str, Any]) -> dict[str, Any]:
    """Leave out the name of each file that a digest stands for."""
    return {name: value for name, value in settings.items() if name + DIGEST not in settings}
