"""The files that speak of many images: the row for each, the table of all their regions, and the report.

A folder may hold the results of several runs. A hidden ledger notes what the records cannot: the images'
order and their names as they were typed, those that failed, and the labels that each table or
report was made from.
"""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import floodmorse
from floodmorse.files.batches.results import Results
from floodmorse.files.reading.patterns import files_of
from floodmorse.files.writing.records import new_record, read_record, relative, write_record
from floodmorse.files.writing.tables import combine_tables, write_table
from floodmorse.pipeline.job import Job, Summary
from floodmorse.pipeline.overview import image_table
from floodmorse.pipeline.report.page import write_report
from floodmorse.runtime.checks import warn
from floodmorse.runtime.errors import argument
from floodmorse.runtime.outputs import Outputs, owning

_LEDGER = ".batch.json"
_PATIENCE = 600  # seconds to wait for other runs into the same folder


def rows_path(folder: Path, name: str) -> Path:
    """Return where an image's rows wait, so that a later run has them too."""
    return folder / ".tables" / f"{name}.csv"


def preview_path(folder: Path, name: str) -> Path:
    """Return where its pictures wait."""
    return folder / ".previews" / f"{name}.json"


def gather(job: Job, folder: Path, summaries: list[Summary], overview: Path) -> None:
    """Write those files for a run's images and the others that they had. Tell of any left outdated."""
    with owning(folder / "batch", _PATIENCE), Outputs() as outputs:
        ledger = read_record(folder / _LEDGER)
        found = {one.name: one for one in Results.all_in(folder) if one.labels.is_file()}
        own = {one.name: one for one in summaries}
        images = _all_images(folder, ledger.get("images", {}), found, own)
        states = {name: one.digests.get(one.labels.name) for name, one in found.items()}
        gathered: dict[str, dict[str, str | None]] = ledger.get("gathered", {})

        def members(path: Path, part: Callable[[Path, str], Path]) -> list[Summary]:
            before = gathered.get(relative(path, folder), {}) if path.exists() else {}
            others = [name for name in before if name not in own]
            lost = [
                name
                for name in others
                if name not in found or not found[name].vouches_for(part(folder, name))
            ]
            if lost:
                warn(f"{path} no longer has {', '.join(lost)}, whose results have changed. Run those again.")
            listed = [
                one for name, one in images.items() if name in own or (name in others and name not in lost)
            ]
            gathered[relative(path, folder)] = {
                one.name: states.get(one.name) for one in listed if not one.error
            }
            return listed

        with outputs.open(overview) as file:
            write_table(file, image_table(list(images.values())))
        if (table := job.extras.table) and not all(one.error for one in summaries):
            done = [one for one in members(table, rows_path) if not one.error]
            with outputs.open(table) as file:
                combine_tables(file, [(one.origin, rows_path(folder, one.name)) for one in done])
        if report := job.extras.report:
            shown = members(report, preview_path)
            with outputs.open(report) as file:
                write_report(
                    file, job.settings, shown, lambda one: read_record(preview_path(folder, one.name))
                )
        _tell_of_outdated(folder, gathered, states)
        entries = {name: _entry(one, folder) for name, one in images.items()}
        with outputs.open(folder / _LEDGER) as file:
            write_record(file, new_record(floodmorse.__version__, images=entries, gathered=gathered))


def _all_images(
    folder: Path, entries: dict[str, dict[str, Any]], found: dict[str, Results], own: dict[str, Summary]
) -> dict[str, Summary]:
    """Return, by name, a run's `own` images among those that other runs have done or failed at."""
    images = {}
    for name in dict.fromkeys([*own] if set(own) >= set(entries) else []) | entries | found | own:
        entry = entries.get(name, {})
        if name in own:
            images[name] = own[name]
        elif "error" in entry and files_of(folder / entry["place"]):
            images[name] = Summary(
                Path(entry["file"]), [], name, entry.get("fields", {}), error=RuntimeError(entry["error"])
            )
        elif results := found.get(name):
            path = Path(entry.get("file") or os.path.normpath(folder / results.place))
            fields = results.record.get("image", {}).get("fields", {})
            images[name] = _checked(Summary(path, results.record.get("frames", []), name, fields), results)
    return images


def _checked(summary: Summary, results: Results) -> Summary:
    """Add a warning if an image's labels have changed since they were counted."""
    if results.vouches_for(results.labels):
        return summary
    warn(
        f"{results.labels} has changed since it was measured, so the tables do not fit it. Run "
        f"{summary.path} again, with {argument('skip_existing')}."
    )
    note = "The labels have changed since."
    return replace(
        summary, frames=[one | {"warnings": [*one.get("warnings", ()), note]} for one in summary.frames]
    )


def _entry(image: Summary, folder: Path) -> dict[str, Any]:
    failure = {
        "error": str(image.error) or repr(image.error),
        "place": relative(image.path, folder),
        "fields": image.fields,
    }
    return {"file": str(image.path)} | (failure if image.error else {})


def _tell_of_outdated(
    folder: Path, gathered: dict[str, dict[str, str | None]], states: dict[str, str | None]
) -> None:
    for place, members in gathered.items():
        path, changed = (
            os.path.normpath(folder / place),
            [name for name in members if members[name] != states.get(name)],
        )
        if changed and (folder / place).exists():
            option = argument("table" if place.lower().endswith(".csv") else "report", path)
            more = f" and {len(changed) - 1:,} more" if len(changed) > 1 else ""
            warn(f"{path} has the earlier regions of {changed[0]}{more}. Remove it, or add {option}.")
