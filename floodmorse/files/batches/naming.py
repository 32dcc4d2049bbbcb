"""Give each image's results a name of their own, and find those that it has already."""

import filecmp
import os
import shutil
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from enum import IntEnum
from itertools import chain, count
from pathlib import Path
from typing import Any, NamedTuple

from floodmorse.files.batches.data_sets import DataSet, same_state
from floodmorse.files.reading.formats import image_suffix
from floodmorse.files.writing.marks import is_own_output, record_in_tiff
from floodmorse.files.writing.records import fingerprint, read_record, relative
from floodmorse.runtime.checks import warn
from floodmorse.runtime.errors import argument
from floodmorse.runtime.outputs import writing

#: What follows an image's name in the names of its labels and of its record.
LABELS, RECORD = "_labels.tif", "_labels.json"

_REPLACED = "replaced"  # the folder of the results that keeps what could not be made again
#: The settings that say what is segmented. The others only tune the result.
_SUBJECT = ("mode", "channel", "nuclei", "time", "project")
_LONGEST_NAME = 180  # bytes, which leaves room for an ending within the usual 255


class _Claim(IntEnum):
    """Why earlier results are an image's, from the best reason to the worst."""

    UNCHANGED = 1
    MOVED = 2
    CHANGED = 3


class _Earlier(NamedTuple):
    """Results that are in the folder already, and what their record says of their image."""

    name: str
    source: dict[str, Any]  #: the image's fingerprint
    series: int | str | None
    settings: dict[str, Any]

    @classmethod
    def read(cls, results: Path, name: str) -> "_Earlier":
        record = read_record(results / (name + RECORD))
        source, settings = (record.get("inputs") or [{}])[0], record.get("settings", {})
        return cls(name, source, source.get("series", settings.get("series")), settings)

    @property
    def place(self) -> str:
        return self.source.get("path", "")

    def has_content_of(self, image: DataSet) -> bool:
        """Tell whether they were made from this very image, where it is now or elsewhere."""
        now = image.fingerprint
        unchanged = same_state(self.source, now)
        if unchanged and self.place == now["path"]:
            return True
        if "digest" in self.source:
            return self.source["digest"] == image.digest
        if not unchanged:
            return False
        # Records of 0.1.0 have no digest. Archives round times to seconds, and then images may share theirs.
        folder = Path(os.path.normpath(image.results.resolve() / self.place)).parent.name
        return now["modified"] % 1 != 0 or folder == image.path.resolve().parent.name

    def has_series_of(self, image: DataSet, holds_it: bool) -> bool:
        """Tell whether they are of an image's series. With none chosen, that is the one their file holds."""
        return holds_it if self.series is None else image.is_series(self.series)

    def image_has_left(self, results: Path) -> bool:
        """Tell whether the file that they were made from is gone from its place."""
        try:
            there = fingerprint(results / self.place, results) if self.place else {}
        except OSError:
            return True
        return any(there.get(fact) != self.source.get(fact) for fact in ("bytes", "modified"))


def name_results(images: Sequence[DataSet], results: Path) -> dict[DataSet, str]:
    """Name each image's results after it, adding its series, extension or folders where two would collide.

    An image keeps the name that it has in `results`, and never takes another's.
    """
    recorded = [path.name.removesuffix(RECORD) for path in sorted(results.glob(f"*{RECORD}"))]
    names = _kept_names(images, [_Earlier.read(results, name) for name in recorded], results)
    labelled = [path.name.removesuffix(LABELS) for path in results.glob(f"*{LABELS}")]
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


def _kept_names(images: Sequence[DataSet], earlier: list[_Earlier], results: Path) -> dict[DataSet, str]:
    """Return the name of each image that has results already."""
    by_file: dict[str, list[_Earlier]] = defaultdict(list)
    for one in earlier:
        by_file[Path(one.place).name].append(one)
    left = {one.name for one in earlier if one.image_has_left(results)}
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


def _claim(earlier: _Earlier, image: DataSet, place: str) -> _Claim | None:
    """Return what claim an image with a file at `place` has to earlier results, if any."""
    try:
        same = earlier.has_content_of(image)
    except OSError:  # an image that cannot be read fails when its turn comes
        same = False
    if earlier.place == place:
        return _Claim.UNCHANGED if same else _Claim.CHANGED
    return _Claim.MOVED if same else None


def keep_if_irreplaceable(
    image: DataSet, name: str, outputs: Sequence[Path], settings: Mapping[str, Any]
) -> None:
    """Copy aside the `outputs` that are about to be replaced, unless these `settings` only tune them.

    So they are kept if another image has since taken this one's place, if someone has corrected the labels,
    or if they are of another channel, time or mode.
    """
    results = image.results
    labels = results / (name + LABELS)
    if not labels.is_file():
        return
    earlier = _Earlier.read(results, name)
    if not (is_own_output(labels) and earlier.has_content_of(image)):
        cause = f"may not come from {image.path} as it is now"
    elif changed := [one for one in _SUBJECT if earlier.settings.get(one) != settings.get(one)]:
        cause = f"was made with another {' and '.join(map(argument, changed))}"
    else:
        return
    for folder in (results / _REPLACED / str(number) for number in count(1)):
        if not (folder / labels.name).exists() or filecmp.cmp(labels, folder / labels.name, shallow=False):
            break
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for path in filter(Path.is_file, outputs):
            shutil.copy2(path, folder)
    warn(f"{labels} {cause}, so a copy is kept in {folder}.")


def _names(image: DataSet) -> list[str]:
    """Return names for an image's results, from the plainest to the most particular."""
    path = image.path
    suffix = image_suffix(path) or path.suffix
    stem = path.name[: len(path.name) - len(suffix)]
    folders = path.parent.resolve().parts[1:]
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
