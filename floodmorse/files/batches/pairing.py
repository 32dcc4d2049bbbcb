"""Pair the files of two folders by their names."""

import stat
from collections.abc import Iterable
from pathlib import Path

from floodmorse.files.batches.naming import plain_names
from floodmorse.files.batches.plates import group_files
from floodmorse.files.formats.ngff import is_zarr
from floodmorse.files.outlines.reading import OUTLINE_SUFFIXES
from floodmorse.files.reading.formats import image_suffix
from floodmorse.files.reading.opening import entries_of
from floodmorse.files.reading.patterns import Pattern, files_of, is_joint
from floodmorse.files.writing.marks import is_own_output
from floodmorse.runtime.checks import warn
from floodmorse.runtime.file_errors import FileError

#: What programs put after an image's name to name its labels, or its outlines.
_ENDINGS = ("_labels", "_label", "_cp_masks", "_masks", "_mask")
_OUTLINE_ENDINGS = (*_ENDINGS, "_outlines", "_roiset", "_rois", "_roi")
_LATER = 60  # seconds: outlines that were saved so long after their labels have been worked on


def is_folder(path: Path) -> bool:
    """Tell a folder of images from one image. A missing name is an error here."""
    return not is_joint(path) and stat.S_ISDIR(path.stat().st_mode) and not is_zarr(path)


def images_in(place: Path, pattern: Pattern | None = None) -> dict[str, Path]:
    """Return, by name, one image or those of a folder, less any labels and figures that lie among them."""
    if pattern:
        return {name: image.path for name, image in plain_names(group_files([place], pattern, place)).items()}
    if not is_folder(place):
        return _by_name([place], ())
    found = [path for path in filter(image_suffix, entries_of(place)) if not is_own_output(path)]
    return _by_name([path for path in found if not _stem(path).lower().endswith(_ENDINGS)] or found, ())


def labels_in(folder: Path, images: Iterable[Path] = ()) -> dict[str, Path]:
    """Return, by the name of its image, each label file of a folder, or else its outlines.

    Where some are named as labels, the rest are images or figures. So are the given `images`.
    """
    taken = {path.resolve() for path in images}
    entries = [path for path in entries_of(folder) if path.resolve() not in taken]
    pictures = list(filter(image_suffix, entries))
    labels = _by_name(
        [one for one in pictures if _stem(one).lower().endswith(_ENDINGS)] or pictures, _ENDINGS
    )
    drawn = [path for path in entries if path.suffix.lower() in OUTLINE_SUFFIXES]
    for path in drawn:
        own = labels.get(_name(path, _OUTLINE_ENDINGS))
        if own and path.stat().st_mtime > own.stat().st_mtime + _LATER:
            warn(f"{own} is used, and not the newer {path}. To use that, put it in another folder.")
    alone = [path for path in drawn if _name(path, _OUTLINE_ENDINGS) not in labels]
    return labels | _by_name(alone, _OUTLINE_ENDINGS)


def pair_up(
    ours: dict[str, Path], theirs: dict[str, Path], places: tuple[Path, Path]
) -> dict[str, tuple[Path, Path]]:
    """Return, by name, the files that were found in both of two places, and tell of the others."""
    pairs = {name: (path, theirs[name]) for name, path in ours.items() if name in theirs}
    if not pairs:
        raise FileError(
            f"No image in {places[0]} has the name of one in {places[1]}. Names must agree, but for their "
            "extension and an ending such as _labels or _mask."
        )
    for own, other_place in ((ours, places[1]), (theirs, places[0])):
        if is_folder(other_place) and (alone := [path for name, path in own.items() if name not in pairs]):
            more = f", nor do {len(alone) - 1:,} more".replace("do 1 ", "does 1 ") if len(alone) > 1 else ""
            warn(f"{alone[0]} has no match in {other_place}{more}. Only pairs are used.")
    return pairs


def _stem(path: Path) -> str:
    return path.name[: len(path.name) - len(image_suffix(path) or path.suffix)]


def _name(path: Path, endings: tuple[str, ...]) -> str:
    stem = _stem(path)
    return stem[: len(stem) - len(next((one for one in endings if stem.lower().endswith(one)), ""))]


def _by_name(paths: Iterable[Path], endings: tuple[str, ...]) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for path in paths:
        if (name := _name(path, endings)) in found:
            kind = "labels of" if endings else "images named"
            raise FileError(f"{found[name]} and {path} are both {kind} {name}. Move one of them away.")
        found[name] = path
    return found


def labelled_images(images: Path, labels: Path, pattern: Pattern | None) -> dict[str, tuple[Path, Path]]:
    """Return, by name, each image with its labels. With one file of labels, a folder is one stack."""
    if is_folder(labels):
        found = images_in(images, pattern)
        return pair_up(
            found,
            labels_in(labels, (one for path in found.values() for one in files_of(path))),
            (images, labels),
        )
    if pattern and len(found := images_in(images, pattern)) > 1:
        raise FileError(
            f"{images} has {len(found):,} images, so {labels} must be a folder with labels for each."
        )
    return {"": (next(iter(found.values())) if pattern else images, labels)}
