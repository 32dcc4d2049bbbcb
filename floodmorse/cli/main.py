"""The entry point, which loads no more than the command that is asked for."""

import gc
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any

import typer

import floodmorse
from floodmorse.cli.messages import notice, report, say, speaking_to_user
from floodmorse.cli.parsing import COMMANDS, Command, Overview
from floodmorse.runtime.compile_notice import LISTENERS, NOTICE
from floodmorse.runtime.errors import UsageError

_INTERRUPTED = 130  # the exit code

_GRACE = 0.5  # seconds in which the command may stop by itself, and tidy up
_SHOW_CURSOR = b"\x1b[?25h\n"  # a progress bar hides it


def _show_version(asked: bool) -> None:
    if asked:
        say(f"floodmorse {floodmorse.__version__}")
        raise typer.Exit


def _overview(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Watershed segmentation of 2D and 3D images by flooding sequences."""
    if context.invoked_subcommand is None:
        say(context.get_help())


def program(names: Iterable[str]) -> Any:
    """Return the program with some of its commands. Each is the function of that name, in its own module."""
    app = typer.Typer(
        cls=Overview,
        add_completion=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback(invoke_without_command=True)(_overview)
    for name in names:
        app.command(cls=Command)(getattr(import_module(f"floodmorse.cli.{name}"), name))
    return typer.main.get_command(app)


def _needed(words: Sequence[str]) -> Iterable[str]:
    """Return the commands to load, which takes time. After a slip, Typer suggests the nearest of them all."""
    first = next((word for word in words if not word.startswith("-")), None)
    if first is None:
        return ()
    return (first,) if first in COMMANDS else COMMANDS


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code. Whatever it raises becomes one line on standard error."""
    with _prompt_interrupts(), speaking_to_user():
        try:
            words = sys.argv[1:] if arguments is None else arguments
            return program(_needed(words)).main(arguments, "floodmorse", standalone_mode=False) or 0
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
    """Be the program."""
    NOTICE.say = notice  # also in a log, where a first run would otherwise seem to hang
    LISTENERS.append(_precompile)
    gc.set_threshold(50_000)  # searching for garbage while Numba loads would take a fifth of a short run
    code = main()
    gc.freeze()  # and this spares the search on the way out
    sys.exit(code)


def _precompile(module: str, is_kept: bool) -> None:
    from floodmorse.pipeline.precompiling import PRECOMPILER

    PRECOMPILER(module, is_kept)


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
