"""Checks on plain arguments. An error names the argument, what was wrong with it, and what to do."""

import inspect
import numbers
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from floodmorse.runtime.errors import ArgumentError, Message, argument

_SUBJECT = ContextVar("subject", default="")
_HEARD: ContextVar[list[Message] | None] = ContextVar("heard", default=None)
_QUIET = ContextVar("quiet", default=False)


def one_of(name: str, value: Any, options: Collection[str]) -> str:
    """Return `value` if it is one of the options."""
    if not isinstance(value, str) or value not in options:
        choices = ", ".join(map(repr, options))
        raise ArgumentError(f"Unknown {argument(name)} {value!r}. Choose one of: {choices}.")
    return value


def _number(name: str, value: Any, kind: str, hint: str) -> Any:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ArgumentError(f"{argument(name)} must be {kind}, not {value!r}. {hint}".strip())
    return value


def whole_number(name: str, value: Any, *, least: int, hint: str = "") -> int:
    """Return `value` as an int if it is whole and at least `least`."""
    kind = f"a whole number of at least {least}"
    value = _number(name, value, kind, hint)
    if not (least <= value < np.inf and value == int(value)):
        raise ArgumentError(f"{argument(name)} must be {kind}, not {value}. {hint}".strip())
    return int(value)


def non_negative(name: str, value: Any, *, hint: str = "") -> float:
    """Return `value` as a float if it is zero or more."""
    kind = "zero or a positive number"
    value = _number(name, value, kind, hint)
    if not value >= 0:
        raise ArgumentError(f"{argument(name)} must be {kind}, not {value}. {hint}".strip())
    return float(value)


def warn(message: str) -> None:
    """Issue a `UserWarning` that points at the caller's line, however deep in the package it arises.

    The text may name arguments with `errors.argument`, or be a `Message`.
    """
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("floodmorse."):
        frame, level = frame.f_back, level + 1
    if (heard := _HEARD.get()) is not None:
        heard.append(Message(message))
    if _QUIET.get():
        return
    text = Message(naming(_SUBJECT.get(), Message(message).marked))
    warnings.warn(UserWarning(text), stacklevel=level)


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Make every warning in this block name one of several files."""
    token = _SUBJECT.set(str(subject))
    try:
        yield
    finally:
        _SUBJECT.reset(token)


@contextmanager
def noting_warnings(*, quietly: bool = False) -> Iterator[list[Message]]:
    """Give a list that gets each warning of this block. They are issued as well, unless `quietly`."""
    heard: list[Message] = []
    token, quiet = _HEARD.set(heard), _QUIET.set(quietly)
    try:
        yield heard
    finally:
        _HEARD.reset(token)
        _QUIET.reset(quiet)


def naming(subject: object, text: str) -> str:
    """Put the name of a file before a text that does not mention it."""
    return text if str(subject) in text else f"{subject}: {text}"
