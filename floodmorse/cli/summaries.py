"""The lines that tell what was segmented, and how well."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from floodmorse.cli.messages import counted
from floodmorse.files.memory import in_pixels
from floodmorse.pipeline.batch import Tally
from floodmorse.pipeline.flags import as_flags
from floodmorse.pipeline.job import Summary
from floodmorse.pipeline.modes import Mode

_SCORES = {"F1 at 0.5": "f1", "mean F1": "mean_f1", "Rand": "rand"}
_COUNTS = ("matched", "missed", "extra", "split", "merged")


def describe_image(summary: Summary, mode: Mode) -> str:
    """Give an image's size, regions and time, and on a second line the settings that were chosen for it."""
    size, frames = in_pixels(summary.shape), summary.frames
    if summary.chunks:
        size += f" in {counted(summary.chunks, 'chunk')}"
    elif summary.spacing:
        size += f" at {' x '.join(f'{step:.4g}' for step in summary.spacing)} um"
    if summary.resumed_chunks:
        size += f", of which {summary.resumed_chunks:,} were written before"
    found = counted(sum(frame["regions"] for frame in frames), "region")
    if len(frames) > 1:
        size, found = f"{len(frames):,} frames of {size}", f"{found} in all"
    text = f"{summary.path}: {size}, {found}, {summary.seconds:.1f} s"
    flags = as_flags(mode, [frame["chosen"] for frame in frames])
    return f"{text}\n  settings: {flags}" if flags else text


def describe_batch(tally: Tally, folder: Path, table: Path | None) -> str:
    """Say what became of a batch's images."""
    text = f"{counted(tally.segmented, 'image')} segmented into {folder}"
    if tally.skipped:
        text += f", {tally.skipped:,} already done"
    if tally.failures:
        text += f", {len(tally.failures):,} failed"
    if table and (tally.segmented or tally.skipped):
        text += f". The table is {table}"
    return f"{text}\n  a row for each image is in {tally.image_table}"


def score_rows(scores: Mapping[str, Any]) -> dict[str, str]:
    """Return the main scores of `Comparison.as_dict` as text, each under its title."""
    rows = {title: f"{scores[name]:.3f}" for title, name in _SCORES.items()}
    return rows | {name: f"{scores['objects'][0][name]:,}" for name in _COUNTS}
