"""Score label files against reference files."""

import stat
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from floodmorse.analysis.scores import compare
from floodmorse.files.errors import FileError
from floodmorse.files.formats.ngff import is_zarr
from floodmorse.files.reading.formats import image_suffix
from floodmorse.files.reading.opening import entries_of
from floodmorse.pipeline.progress import progress
from floodmorse.pipeline.sources import Reading, Source, is_black_and_white
from floodmorse.runtime.checks import warn
from floodmorse.runtime.errors import UsageError

#: What programs put after an image's name to name its labels.
_ENDINGS = ("_labels", "_label", "_cp_masks", "_masks", "_mask")


class Scored(NamedTuple):
    """The scores of one frame."""

    labels: Path
    truth: Path
    time: int | None  #: None unless the files are time series
    scores: dict[str, Any]  #: as `Comparison.as_dict` gives them


def score_files(labels: Path, truth: Path, reading: Reading) -> list[Scored]:
    """Score each frame of a file, or of each file in a folder that has a namesake in the other folder."""
    if _is_folder(labels) != _is_folder(truth):
        raise UsageError(f"Only one of {labels} and {truth} is a folder. Give two files, or two folders.")
    pairs = _pair_up(labels, truth) if _is_folder(labels) else [(labels, truth)]
    scored = []
    with progress("images", len(pairs)) as advance:
        for ours, theirs in pairs:
            scored += _score_frames(ours, theirs, reading)
            advance()
    return scored


def _score_frames(labels: Path, truth: Path, reading: Reading) -> list[Scored]:
    scored = []
    with Source(labels, reading, labels=True) as source:
        reference = source.companion(truth)
        for moment in source.times:
            ours = as_objects(labels, source.pixels(moment))
            theirs = as_objects(truth, source.pixels(moment, reference))
            time = moment if "T" in source.image.axes else None
            scored.append(Scored(labels, truth, time, compare(ours, theirs).as_dict()))
    return scored


def as_objects(path: Path, values: np.ndarray) -> np.ndarray:
    """Return a file's pixels as labels. In a black and white mask, each connected piece is an object."""
    if values.dtype.kind == "f" and not np.array_equal(values, np.round(values)):
        raise FileError(f"{path} has values that are not whole numbers, so it holds no labels.")
    if not values.any() or not (values.dtype == bool or is_black_and_white(values)):
        return values
    from scipy import ndimage

    warn(f"{path} is black and white, so each connected piece of it counts as an object.")
    return ndimage.label(values)[0]


def _is_folder(path: Path) -> bool:
    """Tell a folder of images from one image. A missing name is an error here."""
    return stat.S_ISDIR(path.stat().st_mode) and not is_zarr(path)


def _pair_up(labels: Path, truth: Path) -> list[tuple[Path, Path]]:
    """Return the files of two folders that have the same name, but for their extension and a usual ending."""
    ours, theirs = _by_name(labels), _by_name(truth)
    pairs = [(path, theirs[name]) for name, path in ours.items() if name in theirs]
    if not pairs:
        raise FileError(
            f"No image in {labels} has the name of one in {truth}. Names must agree, but for their extension "
            "and an ending such as _labels or _mask."
        )
    for own, others, other_folder in ((ours, theirs, truth), (theirs, ours, labels)):
        if alone := [path for name, path in own.items() if name not in others]:
            more = f", nor do {len(alone) - 1:,} more" if len(alone) > 1 else ""
            warn(f"{alone[0]} has no match in {other_folder}{more}. Only pairs are scored.")
    return pairs


def _by_name(folder: Path) -> dict[str, Path]:
    """Return a folder's label files. Where some are named as labels, the rest are images or figures."""
    stems = {path: path.name[: -len(image_suffix(path))] for path in filter(image_suffix, entries_of(folder))}
    marked = {path: stem for path, stem in stems.items() if stem.lower().endswith(_ENDINGS)}
    found: dict[str, Path] = {}
    for path, stem in (marked or stems).items():
        ending = next((ending for ending in _ENDINGS if stem.lower().endswith(ending)), "")
        name = stem[: len(stem) - len(ending)]
        if name in found:
            raise FileError(f"{found[name]} and {path} are both labels of {name}. Move one of them away.")
        found[name] = path
    return found
