"""One identity for an image, whichever of its files was named and wherever they have moved."""

import hashlib
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from floodmorse.files.reading.opening import ImageFile
from floodmorse.files.reading.selection import choose, choose_series
from floodmorse.files.series import Series
from floodmorse.files.writing.records import files_in, fingerprint
from floodmorse.runtime.file_errors import FileError
from floodmorse.runtime.threads import cached_property

#: A digest reads at most this many blocks of this many bytes, spread evenly over an image's files.
_BLOCKS, _BLOCK_BYTES = 64, 1 << 16


@dataclass(frozen=True, eq=False)
class DataSet:
    """One image of a batch: a series, and the files that make it."""

    path: Path  #: the file or store that stands for it
    results: Path  #: the folder from which its fingerprint sees it
    members: tuple[Path, ...] = ()  #: the files of the series, if it has any but `path`
    whole_set: tuple[Path, ...] = ()  #: those of the other series too
    series: int | None = None  #: its number, if there are several
    series_names: tuple[str, ...] = ()
    incomplete: str = ""  #: the files that it should have, going by the other images of its plate

    @property
    def files(self) -> tuple[Path, ...]:
        """The files or the store that the image is read from."""
        return self.members or (self.path,)

    @cached_property
    def fingerprint(self) -> dict[str, Any]:
        """Where it is, and what shows whether it has changed since."""
        facts = fingerprint(self.path, self.results)
        if self.series is not None:
            facts["series"] = self.series
        if self.members:
            facts["members"] = [fingerprint(member, self.path.resolve().parent) for member in self.members]
        return facts

    @cached_property
    def digest(self) -> str:
        """What tells it from another image of its name, size and age, without reading all of a large one."""
        files = sorted(file for path in self.files for file in files_in(path))
        chosen, digest = [files[at] for at in _spread(len(files), _BLOCKS)], hashlib.sha256()
        for path in chosen:
            with path.open("rb") as file:
                size = os.fstat(file.fileno()).st_size
                digest.update(size.to_bytes(8))
                for block in _spread(math.ceil(size / _BLOCK_BYTES), _BLOCKS // len(chosen)):
                    file.seek(block * _BLOCK_BYTES)
                    digest.update(file.read(_BLOCK_BYTES))
        return digest.hexdigest()[:32]

    def check_complete(self) -> None:
        """Refuse it if it lacks a file."""
        if self.incomplete:
            raise FileError(
                f"{self.path} lacks a channel that the other images have: there is no {self.incomplete}."
            )

    def is_series(self, choice: int | str) -> bool:
        """Tell whether a run that was given this series meant this one."""
        if self.series is None:
            return True
        try:
            return (
                choose(self.path, "series", choice, len(self.series_names), self.series_names) == self.series
            )
        except FileError:
            return False


def _spread(count: int, most: int) -> Sequence[int]:
    """Return every number below `count` or, if those are more than `most`, the middles of so many parts."""
    return range(count) if count <= most else [(2 * part + 1) * count // (2 * most) for part in range(most)]


def same_state(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Tell whether two fingerprints show files of the same sizes and times of change, wherever they lie."""
    if "members" in first or "members" in second:
        return first.get("members") == second.get("members")
    return all(first.get(fact) == second.get(fact) for fact in ("bytes", "modified"))


class _Header(NamedTuple):
    """What a file holds, and every file of its set if it is not alone."""

    series: list[Series]
    whole_set: tuple[Path, ...]
    shared: bool  #: whether each of those files opens the same set


def _header(path: Path) -> _Header:
    try:
        with ImageFile(path) as file:
            paths = tuple(dict.fromkeys(map(Path.resolve, file.paths)))
            # The files that an HDF5 file links to know nothing of the link.
            return _Header(file.series, paths if len(paths) > 1 else (), shared=file.format != "HDF5")
    except (ValueError, OSError, ImportError, MemoryError):  # which is reported when its turn comes
        return _Header([], (), shared=False)


def data_sets(paths: Iterable[Path], series: int | str | None, results: Path) -> list[DataSet]:
    """Return each image that these files hold once, under the first of the files that has its pixels."""
    known: dict[Path, _Header] = {}
    found: dict[object, DataSet] = {}
    for path in paths:
        header = known.get(path.resolve()) or _header(path)
        if header.shared:
            known.update(dict.fromkeys(header.whole_set, header))
        image = _chosen(path, header, series, results)
        key = (frozenset(header.whole_set), image.series) if header.whole_set else path
        holders = header.series[image.series or 0].members if header.whole_set else ()
        if key not in found or (found[key].path.resolve() not in holders and path.resolve() in holders):
            found[key] = image
    # A companion does not say which series is meant, and need not where the set's other files do.
    settled = {file for one in found.values() if one.series is not None for file in one.members}
    return [one for one in found.values() if one.series is not None or one.path.resolve() not in settled]


def _chosen(path: Path, header: _Header, choice: int | str | None, results: Path) -> DataSet:
    try:
        number = choose_series(path, header.series, choice)
    except FileError:  # a choice that is missing or wrong is reported when the image is read
        return DataSet(path, results, whole_set=header.whole_set)
    own = header.series[number].files if header.whole_set else ()
    return DataSet(
        path,
        results,
        tuple(dict.fromkeys(map(Path.resolve, own))),
        header.whole_set,
        number if len(header.series) > 1 else None,
        tuple(one.name for one in header.series),
    )


def with_whole_set(path: Path, results: Path) -> DataSet:
    """Return a mask or seeds as a data set, of which every file counts."""
    whole_set = () if path.is_dir() else _header(path).whole_set
    return DataSet(path, results, tuple(sorted(whole_set)), whole_set)
