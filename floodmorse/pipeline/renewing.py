"""Bring one image's results in a batch up to date, and lose nothing that could not be made again."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import floodmorse
from floodmorse.files.batches.data_sets import DataSet, same_state
from floodmorse.files.batches.results import Results
from floodmorse.files.writing.records import plain, write_record
from floodmorse.modes.settings import DIGEST
from floodmorse.pipeline.job import Job, Summary, Targets
from floodmorse.pipeline.one_file import segment_file
from floodmorse.runtime.checks import warn
from floodmorse.runtime.errors import argument
from floodmorse.runtime.file_errors import FileError
from floodmorse.runtime.outputs import digest_of, output, writing

#: The settings that say what is segmented. The others only tune the result.
_SUBJECT = ("mode", "channel", "nuclei", "time", "project")


def renew(
    job: Job, image: DataSet, earlier: Results, targets: Targets, shared: list[dict[str, Any]]
) -> Summary:
    """Segment an image, unless it is done. `shared` are the fingerprints of the mask and the seeds."""
    folder, record = earlier.folder, earlier.record
    columns = job.measuring.asked if targets.measured or job.measuring.asked else record.get("columns", {})
    change = _change(job, earlier, [image.fingerprint, *shared], columns)
    wanted = [path for path in targets.paths if path != targets.record]
    has_folder = not targets.ctc or (targets.ctc / "res_track.txt").is_file()
    if job.skip_existing and not change and has_folder and all(map(earlier.vouches_for, wanted)):
        if earlier.place != image.fingerprint["path"]:  # it has moved, and is followed
            earlier.source |= image.fingerprint
            with output(earlier.record_path) as file:
                write_record(file, record)
        return Summary(image.path, record["frames"], skipped=True)

    corrected = _corrected(earlier, targets, mismatch := _mismatch(job, image, earlier))
    if job.skip_existing and record and change and not corrected.paths:
        warn(f"{image.path} was segmented with {change}, so it is done again.")
    # If the labels stay as they are, so can the files that this run does not ask for.
    others = [folder / place for place in earlier.digests if place not in map(earlier.place_of, wanted)]
    stale = others if change or not earlier.vouches_for(earlier.labels) else []
    _make_room(earlier, [path for path in wanted if path not in corrected.paths], stale, mismatch)

    digests = {place: earlier.digests[place] for place in map(earlier.place_of, () if stale else others)}
    digests |= {earlier.place_of(path): digest_of(path) for path in corrected.paths}
    provenance = {
        "inputs": [image.fingerprint | {"digest": image.digest}, *shared],
        "outputs": list(dict.fromkeys([*map(earlier.place_of, targets.paths), *digests])),
        "columns": columns,
        "digests": digests,
    }
    if not corrected.paths:
        return segment_file(job, image.path, targets, provenance)
    provenance["corrected"] = list(map(earlier.place_of, corrected.paths))
    rest = replace(
        targets, labels=None, nuclei_labels=None if corrected.nuclei_labels else targets.nuclei_labels
    )
    return segment_file(job, image.path, rest, provenance, corrected)


def _change(job: Job, earlier: Results, inputs: list[dict[str, Any]], columns: dict[str, list[str]]) -> str:
    """Say how the earlier results were made differently, if they were."""
    record = earlier.record
    before = record.get("inputs") or []
    agreements = {
        "other settings": _by_content(earlier.settings) == _by_content(plain(job.settings)),
        "other inputs": len(before) == len(inputs) and all(map(same_state, before, inputs)),
        "other columns": record.get("columns", {}) == columns,
        "another version": record.get("floodmorse_version") == floodmorse.__version__,
    }
    return next((change for change, agrees in agreements.items() if not agrees), "")


def _by_content(settings: dict[str, Any]) -> dict[str, Any]:
    """Leave out the name of each file that a digest stands for."""
    return {name: value for name, value in settings.items() if name + DIGEST not in settings}


def _mismatch(job: Job, image: DataSet, earlier: Results) -> str:
    """Say why the earlier labels are of something else than this job's, if they are."""
    if not earlier.labels.is_file():
        return ""
    if not earlier.record:
        return "has lost its record"
    if not earlier.has_content_of(image):
        return f"may not come from {image.path} as it is now"
    changed = [one for one in _SUBJECT if earlier.settings.get(one) != job.settings.get(one)]
    return f"was made with another {' and '.join(map(argument, changed))}" if changed else ""


def _corrected(earlier: Results, targets: Targets, mismatch: str) -> Targets:
    """Return the label files that are to be read, and not written. Cells stay with their corrected nuclei."""
    nuclei = (
        targets.nuclei_labels
        if targets.nuclei_labels and earlier.is_corrected(targets.nuclei_labels)
        else None
    )
    if not (earlier.is_corrected(earlier.labels) or (nuclei and earlier.vouches_for(earlier.labels))):
        return Targets()
    told = f"{nuclei or earlier.labels} has been corrected"
    if mismatch:
        raise FileError(f"{told}, and {mismatch}. It is never replaced: move it, or choose another folder.")
    warn(f"{told}, so it is kept, and the other results follow it. To segment the image again, remove it.")
    return Targets(labels=earlier.labels, nuclei_labels=nuclei)


def _make_room(earlier: Results, replaced: list[Path], stale: list[Path], mismatch: str) -> None:
    """Move the `stale` files aside, and copy there those to be `replaced` that cannot be made again."""

    def worth_keeping(paths: list[Path]) -> list[Path]:
        hidden = [
            path for path in paths if path.parent.parent == earlier.folder and path.parent.name[:1] == "."
        ]
        return [path for path in paths if path not in hidden and path.is_file() and path.stat().st_size]

    present = worth_keeping(replaced)
    edited = [path for path in present if earlier.place_of(path) in earlier.digests]
    edited, outdated = [path for path in edited if not earlier.vouches_for(path)], worth_keeping(stale)
    if kept := [*(worth_keeping([*present, earlier.record_path]) if mismatch else edited), *outdated]:
        folder = earlier.copy_aside(kept)
        if mismatch:
            warn(f"{earlier.labels} {mismatch}, so a copy is kept in {folder}.")
        elif edited:
            warn(f"{edited[0]} was edited or damaged. It is made again, and a copy is kept in {folder}.")
        if outdated:
            warn(f"{', '.join(map(str, outdated))} would not fit the new labels, and went to {folder}.")
    for path in stale:
        with writing(path):
            path.unlink(missing_ok=True)
