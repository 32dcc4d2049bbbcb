"""What the commands print: results on standard output; notices and errors, a line each, on standard error."""

import logging
import re
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TextIO

from floodmorse.files.errors import FileError, MissingExtraError, TooLargeError
from floodmorse.runtime.errors import Argument, worded

_SUBJECT = ContextVar("subject", default="")

_RENAMED = {"n_regions": "--regions", "min_size": "--min-size", "clear_border": "--clear-border"}
_ARGUMENTS = "persistence|markers|mask|spacing|smooth|workers|diameter|split|objects|boundaries"
#: An argument's name where it is the subject of a message, or one of those that are listed with it.
_NAMED = re.compile(
    rf"^({_ARGUMENTS})(?= (?:must|has|is|and) )|(?<= and )({_ARGUMENTS})(?= each | and )"
    rf"|(?<=go with )({_ARGUMENTS})|\b({'|'.join(_RENAMED)})\b"
)


class CommandError(ValueError):
    """The options do not make sense together. The message already speaks of flags."""

    exit_code = 2


def say(text: str, stream: TextIO | None = None) -> None:
    """Print text as it is, never as markup. What a terminal would obey or cannot show is escaped."""
    stream = stream or sys.stdout
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def notice(text: str, kind: str = "Note") -> None:
    """Print one line on standard error."""
    say(f"{kind}: {' '.join(text.splitlines())}", sys.stderr)


def counted(count: int, noun: str) -> str:
    """Write a count with its noun."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def progress_bar() -> Any:
    """Return a Rich progress display on standard error, which goes away when it ends."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    console = Console(stderr=True, soft_wrap=True, markup=False, emoji=False, highlight=False)
    return Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty())


def as_flag(named: Argument) -> str:
    """Spell an argument as it is typed on the command line."""
    flag = "--" + {"n_regions": "regions"}.get(named.name, named.name).replace("_", "-").lstrip("-")
    return flag if named.literal in ("", "True") else f"{flag} {named.text}"


def with_flags(message: object) -> str:
    """Reword a message of the Python functions for someone who typed flags."""
    return _NAMED.sub(lambda found: _RENAMED.get(found[0], f"--{found[0]}"), worded(message, as_flag))


def explain(error: Exception) -> str:
    """Return the cause of a failure, in a user's terms."""
    if hasattr(error, "format_message"):  # Typer's, for a command line that it cannot parse
        return f"{error.format_message().rstrip('.')}. See --help.".replace("?. ", "? ")
    if isinstance(error, CommandError | FileError | TooLargeError | MissingExtraError):
        return worded(error, as_flag)
    if isinstance(error, FileNotFoundError) and error.filename:
        return f"There is no file or folder {error.filename}. Check the name, and quote it if it has spaces."
    if isinstance(error, OSError):
        cause = (error.strerror or str(error)).rstrip(".")
        return f"{error.filename}: {cause}." if error.filename else f"{cause}.".replace("?.", "?")
    if isinstance(error, MemoryError):
        return "The memory ran out. Work on the image piece by piece with --chunks 256 -o labels.ome.zarr."
    if isinstance(error, ValueError | TypeError | ImportError):
        return with_flags(error)
    return f"floodmorse failed with {error!r}. For a report, run it again as: python -X dev -m floodmorse"


def report(error: Exception) -> None:
    """Print a failure in one line."""
    if sys.flags.dev_mode:
        traceback.print_exception(error)
    notice(_naming(_SUBJECT.get(), explain(error)), "Error")


def _naming(subject: str, text: str) -> str:
    return text if subject in text else f"{subject}: {text}"


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Make every notice and reported failure name one of several files."""
    token = _SUBJECT.set(str(subject))
    try:
        yield
    finally:
        _SUBJECT.reset(token)


@contextmanager
def speaking_to_user() -> Iterator[None]:
    """Spell remedies as flags, show each warning once as a notice, and keep libraries' own chatter out."""
    shown = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        text = _naming(_SUBJECT.get(), with_flags(message))
        if issubclass(category, UserWarning) and text not in shown:  # a library may force others through
            shown.add(text)
            notice(text)

    quiet = logging.NullHandler()
    logging.getLogger().addHandler(quiet)
    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.filterwarnings("always", category=UserWarning, module=r"(?!PIL|zarr|nibabel|nd2)")
            warnings.showwarning = show
            yield
    finally:
        logging.getLogger().removeHandler(quiet)
