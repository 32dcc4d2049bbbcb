"""Outputs that are checked before the work, and that appear whole or not at all."""

import hashlib
import os
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Self

from floodmorse.runtime.file_errors import FileError


def check_suffix(path: Path | None, suffixes: Collection[str], what: str) -> None:
    """Refuse a name whose ending, in any letter case, is not one of these. None passes."""
    if path is not None and path.suffix.lower() not in suffixes:
        raise FileError(f"Cannot write {what} to {path}. End the name with one of: {', '.join(suffixes)}.")


def identity(path: Path) -> object:
    """Return what two names of one file share, through links and on disks that ignore letter case."""
    with suppress(OSError):
        if (status := path.stat()).st_ino:
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """Refuse outputs that cannot be written, or would replace an input or one another. None is skipped."""
    sources = {identity(path) for path in inputs if path is not None}
    taken, folders = set(), set()
    for path in filter(None, outputs):
        target, folder = identity(path), Path(os.path.realpath(path)).parent
        if target in sources:
            raise FileError(f"{path} is an input, and would be replaced. Choose another name.")
        if target in taken:
            raise FileError(f"{path} is named for two outputs. Give each its own name.")
        taken.add(target)
        with writing(path):
            exists = path.exists()
        if exists and not path.is_file():
            raise FileError(f"Cannot write {path}: it is a folder or a device. Name a file.")
        if exists and not os.access(path, os.W_OK):
            raise FileError(f"Cannot write {path}: it is read-only. Choose another name.")
        if not folder.is_dir():
            raise FileError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")
        if folder not in folders:
            with writing(path), tempfile.TemporaryFile(dir=folder):
                folders.add(folder)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name the output, and not its temporary file, in an error of the system."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or f"Not all of it was written ({error}). Is the disk full?"
        raise OSError(error.errno, f"Cannot write {path}: {cause}") from error


class Outputs:
    """Files that get their names together when the ``with`` block ends, and only if it ends well.

    Each is written beside its place under a hidden name. That name is always the same, so the next run clears
    what a killed one left.
    """

    def __init__(self) -> None:
        self._staged: list[tuple[Path, Path, object]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            for path, temporary, written in self._staged if failure is None else ():
                if identity(temporary) != written:
                    raise FileError(f"Another run is writing {path}. Give each run its own outputs.")
                with writing(path):
                    temporary.replace(os.path.realpath(path))
        finally:
            for _path, temporary, written in self._staged:
                if identity(temporary) == written:
                    temporary.unlink()

    @contextmanager
    def open(self, path: Path) -> Iterator[BinaryIO]:
        """Open, for bytes, the file that will become `path`."""
        target = Path(os.path.realpath(path))
        temporary = target.with_name(f".{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]}.part")
        with writing(path):
            temporary.unlink(missing_ok=True)
            with temporary.open("xb") as file:
                self._staged.append((path, temporary, identity(temporary)))
                yield file
                file.flush()
                os.fsync(file.fileno())


@contextmanager
def output(path: Path) -> Iterator[BinaryIO]:
    """Open, for bytes, a single file that appears whole or not at all."""
    with Outputs() as outputs, outputs.open(path) as file:
        yield file
