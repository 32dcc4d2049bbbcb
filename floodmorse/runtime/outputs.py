"""Outputs that are checked before the work, have one owner, and appear whole or not at all."""

import errno
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Self

from floodmorse.runtime.file_errors import FileError

_LONG = 240  # bytes of a name, beyond which an ending might not fit
#: What a network drive answers if it has no locks, or cannot be asked to flush.
_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)


def check_suffix(path: Path | None, suffixes: Collection[str], what: str) -> None:
    """Refuse a name whose ending, in any letter case, is not one of these. None passes."""
    if path is not None and path.suffix.lower() not in suffixes:
        raise FileError(f"Cannot write {what} to {path}. End the name with one of: {', '.join(suffixes)}.")


def identity(path: Path) -> object:
    """Return what two names of one file share, through links and on disks that ignore letter case."""
    with suppress(OSError):  # some disks number no files, and exFAT gives all the empty ones one number
        if (status := path.stat()).st_ino and (status.st_size or status.st_nlink > 1):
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
        if exists:
            with writing(path):  # this changes nothing, but Windows refuses it for a file that is open
                Path(os.path.realpath(path)).replace(os.path.realpath(path))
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
        cause += ". If another program has it open, close it there" * isinstance(error, PermissionError)
        raise OSError(error.errno, f"Cannot write {path}: {cause}") from error


def digest_of(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _beside(path: Path, ending: str) -> Path:
    """Return a hidden name that is always the same for one output, so a run clears what a killed one left."""
    target = Path(os.path.realpath(path))
    name = os.fsencode(target.name)
    return target.with_name(
        f".{target.name if len(name) < _LONG else hashlib.sha256(name).hexdigest()}{ending}"
    )


@contextmanager
def owning(path: Path, patience: float = 0) -> Iterator[None]:
    """Be the only run that writes an output, after waiting for up to so many seconds.

    The system takes the lock from a run that is killed.
    """
    import filelock

    place = _beside(path, ".lock")
    lock = filelock.FileLock(place, timeout=patience)
    with writing(path):
        try:
            lock.acquire()
        except filelock.Timeout:
            raise FileError(
                f"Another run is writing {path}. Let it finish, or choose another name."
            ) from None
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
    try:
        yield
    finally:
        with suppress(OSError):  # before it is free; Windows refuses that, and there the library removes it
            place.unlink()
        lock.release()


class Outputs:
    """Files that get their names together when the ``with`` block ends, and only if it ends well."""

    def __init__(self) -> None:
        self._staged: list[Path] = []
        self._cleaning = ExitStack()
        #: One of them that vouches for the others, and so must be absent while they change.
        self.record: Path | None = None
        #: What is done once they have their names. If it fails, they are taken back.
        self.last_step: Callable[[], None] = lambda: None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with self._cleaning, ExitStack() as undoing:
            if failure is not None:
                return
            if self.record and self.record.exists():
                undoing.callback(self._restore, self.record, self._back_up(self.record))
                with writing(self.record):
                    self.record.unlink()
            for path in self._staged:
                backup = self._back_up(path) if path.exists() else None
                with writing(path):
                    _beside(path, ".part").replace(os.path.realpath(path))
                undoing.callback(self._restore, path, backup)
            self.last_step()
            undoing.pop_all()

    @contextmanager
    def open(self, path: Path) -> Iterator[BinaryIO]:
        """Open, for bytes, the file that will become `path`."""
        self._cleaning.enter_context(owning(path))
        for leftover in (_beside(path, ".part"), _beside(path, ".old")):
            with writing(path):
                leftover.unlink(missing_ok=True)
            self._cleaning.callback(leftover.unlink, missing_ok=True)
        self._staged.append(path)
        with writing(path), _beside(path, ".part").open("xb") as file:
            yield file
            file.flush()
            try:
                os.fsync(file.fileno())
            except OSError as error:
                if error.errno not in _UNSUPPORTED:
                    raise

    def digests(self) -> dict[Path, str]:
        """Return the digest of each file that has been written so far."""
        return {path: digest_of(_beside(path, ".part")) for path in self._staged}

    @staticmethod
    def _back_up(path: Path) -> Path:
        backup = _beside(path, ".old")
        with writing(path):
            try:
                backup.hardlink_to(os.path.realpath(path))
            except OSError:  # the disk has no links
                shutil.copyfile(path, backup)
        return backup

    @staticmethod
    def _restore(path: Path, backup: Path | None) -> None:
        with suppress(OSError):  # the first error is the one to tell
            if backup:
                backup.replace(os.path.realpath(path))
            else:
                Path(os.path.realpath(path)).unlink()


@contextmanager
def output(path: Path) -> Iterator[BinaryIO]:
    """Open, for bytes, a single file that appears whole or not at all."""
    with Outputs() as outputs, outputs.open(path) as file:
        yield file
