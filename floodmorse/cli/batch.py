"""Many images into one folder: one failure does not stop the rest, and a second run finishes the job."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import floodmorse
from floodmorse.cli.job import Job, Summary, Targets
from floodmorse.cli.messages import CommandError, about, counted, notice, progress_bar, report, say
from floodmorse.files.batches import LABELS, RECORD, name_results
from floodmorse.files.writing.outputs import Outputs, check_outputs, identity, writing
from floodmorse.files.writing.records import fingerprint, new_record, read_record, relative
from floodmorse.files.writing.tables import combine_tables

#: Each image's rows wait in this folder of the results, so that a resumed run can combine them again.
_TABLES = ".tables"


def run_batch(
    job: Job, images: list[Path], folder: Path, asked: Targets, *, resume: bool
) -> tuple[int, bool]:
    """Segment every image. Return how many failed, and whether any is plainly over-segmented."""
    if folder.exists() and not folder.is_dir():
        raise CommandError(f"{folder} is a file. Give -o a folder for these results.")
    shared = [fingerprint(path, folder) for path in job.extra_inputs]
    helpers = set(map(identity, job.extra_inputs))
    images = [path for path in images if identity(path) not in helpers] or images
    plans = {path: _targets(folder, name, asked) for path, name in name_results(images, folder).items()}
    with writing(folder):
        (folder / _TABLES if asked.table else folder).mkdir(parents=True, exist_ok=True)
    everything = [path for targets in plans.values() for path in targets.paths]
    check_outputs([*everything, asked.table], [*images, *job.extra_inputs])

    finished, skipped, failed, over_segmented = [], 0, 0, False
    with _progress(list(plans)) as paths:
        for path in paths:
            with about(path):
                try:
                    summary = _segment(job, path, plans[path], folder, shared, resume=resume)
                except Exception as error:
                    failed += 1
                    report(error)
                    continue
            finished.append(path)
            if summary is None:
                skipped += 1
            else:
                over_segmented |= summary.over_segmented
                say(summary.text)
    if asked.table and finished:
        with Outputs() as staged, staged.open(asked.table) as file:
            combine_tables(file, [(str(path), plans[path].table or path) for path in finished])
    tally = [f"{counted(len(finished) - skipped, 'image')} segmented into {folder}"]
    tally += [f"{skipped:,} already done"] * bool(skipped) + [f"{failed:,} failed"] * bool(failed)
    say(", ".join(tally) + (f". The table is {asked.table}" if asked.table and finished else ""))
    return failed, over_segmented


def _segment(
    job: Job, path: Path, targets: Targets, folder: Path, shared: list[dict[str, Any]], *, resume: bool
) -> Summary | None:
    """Segment one image, unless it is done already. `shared` are the fingerprints of the mask and seeds."""
    outputs = [relative(output, folder) for output in targets.paths]
    provenance = {"inputs": [fingerprint(path, folder), *shared], "outputs": outputs}
    return None if resume and _is_done(job, path, targets, provenance) else job.run(path, targets, provenance)


def _targets(folder: Path, name: str, asked: Targets) -> Targets:
    """Name one image's outputs. A bare file name for --critical or --plot means one in the results."""

    def each(path: Path | None) -> Path | None:
        return path and (path.parent if len(path.parts) > 1 else folder) / f"{name}_{path.name}"

    table = asked.table and folder / _TABLES / f"{name}.csv"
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
    for field, reason in reasons.items():
        if record.get(field) != expected[field]:
            notice(f"{path} was segmented with {reason}, so it is done again.")
            return False
    return set(provenance["outputs"]) <= set(record.get("outputs", ()))


@contextmanager
def _progress(paths: Sequence[Path]) -> Iterator[Any]:
    """Yield the paths, behind a progress bar if there is a terminal to draw it on."""
    if not sys.stderr.isatty():
        yield paths
        return
    with progress_bar() as progress:
        yield progress.track(paths, description="images")
