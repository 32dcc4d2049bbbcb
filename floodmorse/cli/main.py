"""The entry point, and the list of commands."""

import gc
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer

import floodmorse
from floodmorse.cli.compare import compare
from floodmorse.cli.info import info
from floodmorse.cli.learn import learn
from floodmorse.cli.measure import measure
from floodmorse.cli.messages import notice, report, say, speaking_to_user
from floodmorse.cli.parsing import Command, Overview
from floodmorse.cli.persistence import persistence
from floodmorse.cli.plot import plot
from floodmorse.cli.score import score
from floodmorse.cli.segment import segment
from floodmorse.cli.track import track
from floodmorse.cli.view import view
from floodmorse.pipeline.precompiling import PRECOMPILER
from floodmorse.runtime.compile_notice import LISTENERS, NOTICE
from floodmorse.runtime.errors import UsageError

app = typer.Typer(
    cls=Overview,
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for _function in (segment, learn, measure, track, compare, score, persistence, plot, info, view):
    app.command(cls=Command)(_function)

_INTERRUPTED = 130  # the exit code

_GRACE = 0.5  # seconds in which the command may stop by itself, and tidy up
_SHOW_CURSOR = b"\x1b[?25h\n"  # a progress bar hides it


def _show_version(asked: bool) -> None:
    if asked:
        say(f"floodmorse {floodmorse.__version__}")
        raise typer.Exit


@app.callback(invoke_without_command=True)
def _overview(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Watershed segmentation of 2D and 3D images by flooding sequences."""
    if context.invoked_subcommand is None:
        say(context.get_help())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code. Whatever it raises becomes one line on standard error."""
    with _prompt_interrupts(), speaking_to_user():
        try:
            return typer.main.get_command(app).main(arguments, "floodmorse", standalone_mode=False) or 0
        except KeyboardInterrupt:
            return _INTERRUPTED
        except typer.Abort as abort:  # Typer makes this of a Ctrl-C, but also of a file that ends too soon
            if not isinstance(cause := abort.__cause__ or abort.__context__, EOFError):
                return _INTERRUPTED
            report(cause)
            return 1
        except Exception as error:
            report(error)
            return 2 if isinstance(error, UsageError) else getattr(error, "exit_code", 1)


def run() -> None:
    """Be the program. Frozen objects are not searched for garbage, which saves a quarter of a short run."""
    NOTICE.say = notice  # also in a log, where a first run would otherwise seem to hang
    LISTENERS.append(PRECOMPILER)
    gc.freeze()
    code = main()
    gc.freeze()
    sys.exit(code)


@contextmanager
def _prompt_interrupts() -> Iterator[None]:
    """End the process if the block outlasts a Ctrl-C, as in a compiled loop, where Python cannot raise.

    Outputs are whole or absent, however a process ends.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    listener, speaker = socket.socketpair()
    ended = threading.Event()

    def watch() -> None:
        with listener:
            while signals := listener.recv(64):
                if signal.SIGINT in signals and not ended.wait(_GRACE):
                    if os.isatty(2):
                        os.write(2, _SHOW_CURSOR)
                    os._exit(_INTERRUPTED)

    with speaker:
        speaker.setblocking(False)
        previous = signal.set_wakeup_fd(speaker.fileno())
        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            ended.set()
            signal.set_wakeup_fd(previous)
