"""Show how far the work is: a bar in a terminal or a notebook, and nothing in a pipe or a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TypeAlias

Advance: TypeAlias = Callable[[], None]

_HIDDEN = ContextVar("hidden", default=False)
_REDRAW_SECONDS = 0.1  # a notebook drops messages that come much faster


@contextmanager
def hidden_progress() -> Iterator[None]:
    """Show no bar for the work in this block."""
    token = _HIDDEN.set(True)
    try:
        yield
    finally:
        _HIDDEN.reset(token)


@contextmanager
def progress(what: str, total: int) -> Iterator[Advance]:
    """Yield what to call as each of `total` things is done. Of nested bars, only the outermost shows."""
    bar = _notebook_bar if _in_notebook() else _terminal_bar if sys.stderr and sys.stderr.isatty() else None
    if bar is None or total < 2 or _HIDDEN.get():
        yield lambda: None
        return
    with hidden_progress(), bar(what, total) as advance:
        yield advance


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and getattr(ipython.get_ipython(), "kernel", None) is not None


@contextmanager
def _terminal_bar(what: str, total: int) -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    console = Console(stderr=True, soft_wrap=True, markup=False, emoji=False, highlight=False)
    with Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        yield partial(bar.advance, bar.add_task(what, total=total))


@contextmanager
def _notebook_bar(what: str, total: int) -> Iterator[Advance]:
    """Draw plain HTML, because Rich's bar needs ipywidgets there."""
    done, drawn_at = 0, time.monotonic()

    def picture() -> dict[str, str]:
        return {
            "text/plain": f"{what} {done}/{total}",
            "text/html": f'{what} <progress value="{done}" max="{total}"></progress> {done}/{total}',
        }

    def advance() -> None:
        nonlocal done, drawn_at
        done += 1
        if done == total or time.monotonic() - drawn_at > _REDRAW_SECONDS:
            drawn_at = time.monotonic()
            output.update(picture(), raw=True)

    output = sys.modules["IPython"].display.display(picture(), raw=True, display_id=True)
    yield advance
