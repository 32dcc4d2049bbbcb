"""How reading and writing fail: in one line that names the file, the cause and the remedy."""

import errno
import importlib.util
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from floodmorse.runtime.errors import WordedError


class FileError(WordedError, ValueError):
    """A file cannot be used as it was asked to be."""


class TooLargeError(WordedError, MemoryError):
    """A file's header promises more than the memory holds."""


class MissingExtraError(ImportError):
    """The library that reads a format is not installed."""


def damaged(path: Path, cause: str) -> FileError:
    """Return the error for a file that breaks its format."""
    cause = " ".join(cause.split()).rstrip(".")[:120]
    return FileError(f"{path} is damaged or incomplete ({cause}). Copy or export it again.")


@contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """Turn whatever a format's library raises into an error that names the file."""
    try:
        yield
    except (FileError, TooLargeError, MissingExtraError, Warning):
        raise
    except MemoryError:
        raise TooLargeError(f"{path} does not fit in memory, or its header is damaged.") from None
    except Exception as error:  # on broken input, parsers raise anything
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise OSError(error.errno, error.strerror, error.filename or str(path)) from None
        senseless = isinstance(
            error, TypeError | LookupError | ArithmeticError | AttributeError | UnicodeError
        )
        raise damaged(
            path, "its header makes no sense" if senseless or not str(error) else str(error)
        ) from error


def require(module: str, package: str, path: Path) -> ModuleType:
    """Import the library that reads `path`, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"Reading {path} needs {package}. Install it with: {install_command(package)}"
        ) from error


def install_command(package: str) -> str:
    """Return the line that installs a package for this very Python."""
    python = f'"{sys.executable}"' if sys.platform == "win32" else shlex.quote(sys.executable)
    has_pip = importlib.util.find_spec("pip")
    return f"{python} -m pip install {package}" if has_pip else f"uv pip install --python {python} {package}"
