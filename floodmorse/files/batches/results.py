"""The results that an image has in a folder: what their record vouches for, and what has become of them."""

import filecmp
import os
import shutil
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import Any

from floodmorse.files.batches.data_sets import DataSet, same_state
from floodmorse.files.reading.lazy_image import LazyImage
from floodmorse.files.reading.opening import ImageFile
from floodmorse.files.reading.selection import Selection
from floodmorse.files.writing.marks import is_own_output
from floodmorse.files.writing.records import fingerprint, read_record, relative
from floodmorse.runtime.checks import noting_warnings
from floodmorse.runtime.outputs import digest_of, writing

#: What follows an image's name in the names of its labels and of its record.
LABELS, RECORD = "_labels.tif", "_labels.json"

_REPLACED = "replaced"  # the folder that keeps what could not be made again


class Results:
    """The files of one name in a folder. Without a readable record, nothing is known of them."""

    def __init__(self, folder: Path, name: str) -> None:
        self.folder, self.name = folder, name
        self.labels, self.record_path = folder / (name + LABELS), folder / (name + RECORD)
        self.record = read_record(self.record_path)
        self.source: dict[str, Any] = (self.record.get("inputs") or [{}])[0]  #: the image's fingerprint
        self.settings: dict[str, Any] = self.record.get("settings", {})
        self.series: int | str | None = self.source.get("series", self.settings.get("series"))
        #: Each file that the record lists, by its `place_of`, with its digest. Old records have none.
        self.digests: dict[str, str | None] = dict.fromkeys(self.record.get("outputs", ()))
        self.digests |= self.record.get("digests", {})
        self.digests.pop(self.record_path.name, None)

    @classmethod
    def all_in(cls, folder: Path) -> list["Results"]:
        """Return those that have a record."""
        found = (
            cls(folder, path.name.removesuffix(RECORD)) for path in sorted(folder.glob(f"[!.]*{RECORD}"))
        )
        return [one for one in found if one.record]

    def place_of(self, path: Path) -> str:
        """Return what the record calls a file."""
        return relative(path, self.folder)

    def vouches_for(self, path: Path) -> bool:
        """Tell whether a file is listed in the record, and still has the content that it had then."""
        place = self.place_of(path)
        if place not in self.digests or not path.is_file():
            return False
        if self.digests[place] is None:
            return (
                _holds_labels(path) and is_own_output(path)
                if path == self.labels
                else bool(path.stat().st_size)
            )
        return digest_of(path) == self.digests[place]

    def is_corrected(self, labels: Path) -> bool:
        """Tell whether someone has replaced one of its label files by other labels, now or earlier."""
        place = self.place_of(labels)
        is_changed = place in self.digests and not self.vouches_for(labels)
        return (is_changed or place in self.record.get("corrected", ())) and _holds_labels(labels)

    def copy_aside(self, paths: Iterable[Path]) -> Path:
        """Copy some files to a folder in which none of them replaces another, and return that."""
        paths = list(paths)
        for folder in (self.folder / _REPLACED / str(number) for number in count(1)):
            taken = [path for path in paths if (folder / path.name).exists()]
            if all(filecmp.cmp(path, folder / path.name, shallow=False) for path in taken):
                break
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            for path in paths:
                shutil.copyfile(path, folder / path.name)
        return folder

    @property
    def place(self) -> str:
        """The path from the folder to their image."""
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

    def image_has_left(self) -> bool:
        """Tell whether the file that they were made from is gone from its place."""
        try:
            there = fingerprint(self.folder / self.place, self.folder) if self.place else {}
        except OSError:
            return True
        return any(there.get(fact) != self.source.get(fact) for fact in ("bytes", "modified"))


def _holds_labels(path: Path) -> bool:
    """Tell a file that can be read to its end from one that is damaged."""
    try:
        with noting_warnings(quietly=True), ImageFile(path) as file:
            LazyImage(file, Selection(series=0), labels=True).read()
    except (ValueError, FileNotFoundError):
        return False
    return True
