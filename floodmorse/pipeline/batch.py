"""Many images into one folder: one failure does not stop the rest, and a second run finishes the job."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import floodmorse
from floodmorse.files.batches import LABELS, RECORD, name_results
from floodmorse.files.writing.outputs import Outputs, check_outputs, identity, writing
from floodmorse.files.writing.records import fingerprint, new_record, read_record, relative
from floodmorse.files.writing.tables import combine_tables, read_tables
from floodmorse.pipeline.job import Job, Summary
from floodmorse.pipeline.listener import Listener
from floodmorse.pipeline.progress import progress
from floodmorse.pipeline.results import Targets
from floodmorse.runtime.checks import about, warn
from floodmorse.runtime.errors import UsageError, argument

#: Each image's rows wait in this folder of the results, so that a resumed run can combine them again.
_TABLES = ".tables"


@dataclass
class Tally:
    """What became of the images."""

    segmented: int = 0
    skipped: int = 0
    failures: dict[Path, Exception] = field(default_factory=dict)
    over_segmented: bool = False  #: whether any of them plainly is
    table: dict[str, np.ndarray] = field(default_factory=dict)  #: all their regions, if the job measures


def run_batch(
    job: Job, images: list[Path], folder: Path, asked: Targets, listener: Listener, *, resume: bool
) -> Tally:
    """Segment every image. With `resume`, keep the results that are finished."""
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} is a file. Give {argument('output')} a folder for these results.")
    shared = [fingerprint(path, folder) for path in job.extra_inputs]
    helpers = set(map(identity, job.extra_inputs))
    images = [path for path in images if identity(path) not in helpers] or images
    rows = job.measure or bool(asked.table)
    plans = {path: _targets(folder, name, asked, rows) for path, name in name_results(images, folder).items()}
    with writing(folder):
        (folder / _TABLES if rows else folder).mkdir(parents=True, exist_ok=True)
    everything = [path for targets in plans.values() for path in targets.paths]
    check_outputs([*everything, asked.table], [*images, *job.extra_inputs])

    tally = Tally()
    with progress("images", len(plans)) as advance:
        for path, targets in plans.items():
            try:
                with about(path):
                    summary = _segment(job, path, targets, folder, shared, resume=resume)
            except Exception as error:
                listener.failed(path, error)
                tally.failures[path] = _without_frames(error)
            else:
                if summary is None:
                    tally.skipped += 1
                else:
                    tally.segmented += 1
                    tally.over_segmented |= summary.over_segmented
                    listener.segmented(summary)
            advance()

    parts = [
        (str(path), plan.table) for path, plan in plans.items() if plan.table and path not in tally.failures
    ]
    if asked.table and parts:
        with Outputs() as staged, staged.open(asked.table) as file:
            combine_tables(file, parts)
    if job.measure:
        tally.table = read_tables(parts)
    return tally


def _without_frames(error: Exception) -> Exception:
    """Return an error that no longer keeps the pixels of its image alive."""
    error.__cause__ = error.__context__ = None
    return error.with_traceback(None)


def _segment(
    job: Job, path: Path, targets: Targets, folder: Path, shared: list[dict[str, Any]], *, resume: bool
) -> Summary | None:
    """Segment one image, unless it is done already. `shared` are the fingerprints of the mask and seeds."""
    outputs = [relative(output, folder) for output in targets.paths]
    provenance = {"inputs": [fingerprint(path, folder), *shared], "outputs": outputs}
    return None if resume and _is_done(job, path, targets, provenance) else job.run(path, targets, provenance)


def _targets(folder: Path, name: str, asked: Targets, rows: bool) -> Targets:
    """Name one image's outputs. A bare name for the cells or the plot means a file in the results."""

    def each(path: Path | None) -> Path | None:
        return path and (path.parent if len(path.parts) > 1 else folder) / f"{name}_{path.name}"

    table = folder / _TABLES / f"{name}.csv" if rows else None
    return Targets(
        folder / (name + LABELS), table, each(asked.critical), each(asked.plot), folder / (name + RECORD)
    )


def _is_done(job: Job, path: Path, targets: Targets, provenance: dict[str, Any]) -> bool:
    """Tell whether the outputs are there, and were made from the same inputs in the same way."""
    record = read_record(targets.record) if targets.record else {}
    if not record or not all(output.is_file() for output in targets.paths):
        return False
    expected = new_record(floodmorse.__version__, settings=job.settings, inputs=provenance["inputs"])
    reasons = {
        "settings": "other settings",
        "inputs": "other inputs",
        "floodmorse_version": "another version",
    }
    for name, reason in reasons.items():
        if record.get(name) != expected[name]:
            warn(f"{path} was segmented with {reason}, so it is done again.")
            return False
    return set(provenance["outputs"]) <= set(record.get("outputs", ()))
