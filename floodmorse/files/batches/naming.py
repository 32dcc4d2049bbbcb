"""Give each image's results a name of their own, and find those that it has already."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from enum import IntEnum
from itertools import chain, count
from pathlib import Path

from floodmorse.files.batches.data_sets import DataSet
from floodmorse.files.batches.results import LABELS, RECORD, Results
from floodmorse.files.reading.formats import image_suffix
from floodmorse.files.reading.patterns import is_joint, without_fields
from floodmorse.files.writing.marks import record_in_tiff
from floodmorse.files.writing.records import is_of_later_format, relative
from floodmorse.runtime.checks import warn

_LONGEST_NAME = 180  # bytes, which leaves room for an ending within the usual 255


class _Claim(IntEnum):
    """Why earlier results are an image's, from the best reason to the worst."""

    UNCHANGED = 1
    MOVED = 2
    CHANGED = 3


def name_results(images: Sequence[DataSet], results: Path) -> dict[DataSet, str]:
    """Name each image's results after it, adding its series, extension or folders where two would collide.

    An image keeps the name that it has in `results`, and never takes another's.
    """
    found = Results.all_in(results)
    names, recorded = _kept_names(images, found, results), [one.name for one in found]
    labelled = [path.name.removesuffix(LABELS) for path in results.glob(f"*{LABELS}")]
    # A record of a later format, unlike a damaged one, still keeps its name.
    later = [path for path in results.glob(f"*{RECORD}") if is_of_later_format(path)]
    recorded += [path.name.removesuffix(RECORD) for path in later]
    earlier = set(map(_folded, [*recorded, *labelled]))
    taken, unrecorded = set(earlier), set(labelled) - set(recorded)
    wanted = Counter(name for image in images for name in set(map(_folded, _names(image))))
    for image in images:
        if image in names:
            continue
        options = _names(image)
        unique = [one for one in options if wanted[_folded(one)] == 1]
        for name in chain(unique, (f"{options[0]}_{number}" for number in count(1))):
            # A run that is killed between the labels and their record leaves only the record inside them.
            inside = record_in_tiff(results / (name + LABELS)) if name in unrecorded else {}
            if _folded(name) not in taken or inside.get("image", {}).get("name") == image.path.name:
                break
        if name != options[0] and _folded(options[0]) in earlier:
            warn(
                f"{results} has other results named {options[0]}, so those of {image.path} are named {name}."
            )
        names[image] = name
        taken.add(_folded(name))
        unrecorded.discard(name)
    return {image: names[image] for image in images}


def plain_names(images: Sequence[DataSet]) -> dict[str, DataSet]:
    """Return some images by the names that their results would have in an empty folder."""
    wanted = Counter(name for image in images for name in set(map(_folded, _names(image))))
    return {
        next((one for one in _names(image) if wanted[_folded(one)] == 1), str(image.path)): image
        for image in images
    }


def _kept_names(images: Sequence[DataSet], earlier: list[Results], results: Path) -> dict[DataSet, str]:
    """Return the name of each image that has results already."""
    by_file: dict[str, list[Results]] = defaultdict(list)
    for one in earlier:
        by_file[Path(one.place).name].append(one)
    left = {one.name for one in earlier if one.image_has_left()}
    claims = []
    for number, image in enumerate(images):
        # The record may name any file of the image's set.
        files = {path.name: path for path in (*image.whole_set, image.path) if path.name in by_file}
        for file in files.values():
            place, holds_it = relative(file, results), file == image.path or file in image.members
            for one in by_file[file.name]:
                possible = (one.place == place or one.name in left) and one.has_series_of(image, holds_it)
                if possible and (claim := _claim(one, image, place)):
                    claims.append((claim, file != image.path, number, one.name))
    names: dict[DataSet, str] = {}
    given = set()
    for *_, number, name in sorted(claims):
        if images[number] not in names and name not in given:
            names[images[number]] = name
            given.add(name)
    return names


def _claim(earlier: Results, image: DataSet, place: str) -> _Claim | None:
    """Return what claim an image with a file at `place` has to earlier results, if any."""
    try:
        same = earlier.has_content_of(image)
    except OSError:  # an image that cannot be read fails when its turn comes
        same = False
    if earlier.place == place:
        return _Claim.UNCHANGED if same else _Claim.CHANGED
    return _Claim.MOVED if same else None


def _names(image: DataSet) -> list[str]:
    """Return names for an image's results, from the plainest to the most particular."""
    path = image.path
    suffix = image_suffix(path) or path.suffix
    stem = path.name[: len(path.name) - len(suffix)]
    folders = path.parent.resolve().parts[1:]
    if is_joint(path):
        *above, stem = filter(None, map(without_fields, ("image", *folders, stem)))
        folders = tuple(above)
    names = []
    for depth in range(min(len(folders), 4) + 1):
        name = "_".join([*folders[len(folders) - depth :], stem])
        names += [name, name + suffix.replace(".", "_")]
    if image.series is not None:
        names.insert(1, f"{stem}_series{image.series}")
    return [
        name.encode(errors="replace")[-_LONGEST_NAME:].decode(errors="ignore").lstrip(".") for name in names
    ]


def _folded(name: str) -> str:
    """Return a name as a disk sees it that ignores letter case and the encoding of accents."""
    return unicodedata.normalize("NFC", name).casefold()
