"""Errors and warnings that carry the names of arguments, so that each front end can word them its own way.

Name an argument with `argument`, inside the text of an `ArgumentError` or of `checks.warn`:

>>> error = ArgumentError(f"{argument('min_size')} is too large. Try {argument('min_size', 20)}.")
>>> print(error)
min_size is too large. Try min_size=20.
>>> error.argument
'min_size'
>>> worded(error, lambda named: named.name.upper())
'MIN_SIZE is too large. Try MIN_SIZE.'
"""

import re
from collections.abc import Callable
from typing import NamedTuple, Self

# Unicode sets these characters aside for a program's own use, so no file's name is taken for an argument.
_OPEN, _BETWEEN, _CLOSE = "\ufdd0", "\ufdd1", "\ufdd2"
_MARKED = re.compile(f"{_OPEN}(.*?){_BETWEEN}(.*?){_BETWEEN}(.*?){_CLOSE}", re.DOTALL)


class Argument(NamedTuple):
    """An argument that a message names. Both forms of its value are empty if the message gives none."""

    name: str
    literal: str  #: the value as Python writes it
    text: str  #: the value as it is typed after a flag


#: How a front end writes an argument.
Spelling = Callable[[Argument], str]


def argument(name: str, value: object = None) -> str:
    """Mark an argument, and perhaps a value for it, in the text of an error, a warning or a `Message`."""
    literal, text = ("", "") if value is None else (repr(value), str(value))
    return f"{_OPEN}{name}{_BETWEEN}{literal}{_BETWEEN}{text}{_CLOSE}"


def as_keyword(named: Argument) -> str:
    """Spell an argument as it is written in a Python call."""
    return f"{named.name}={named.literal}" if named.literal else named.name


def _spelled(marked: str, spelling: Spelling) -> str:
    return _MARKED.sub(lambda found: spelling(Argument(*found.groups())), marked)


class Message(str):
    """A text in Python's words, which remembers where it names arguments."""

    marked: str

    def __new__(cls, text: str) -> Self:
        """Take a text with the marks of `argument`, or another `Message`."""
        marked = text.marked if isinstance(text, Message) else text
        message = super().__new__(cls, _spelled(marked, as_keyword))
        message.marked = marked
        return message


class WordedError(Exception):
    """The base of the errors whose text may name arguments."""

    def __init__(self, text: str) -> None:
        self.message = Message(text)
        super().__init__(self.message)

    def __str__(self) -> str:
        return str(self.message)

    @property
    def argument(self) -> str | None:
        """The first argument that the text names, which is the one at fault."""
        found = _MARKED.search(self.message.marked)
        return found[1] if found else None


class ArgumentError(WordedError, ValueError, TypeError):
    """An argument has the wrong value or type, or does not go with another."""


class UsageError(ArgumentError):
    """The options of a job do not make sense together. For this the command exits with 2, and not 1."""


def worded(what: object, spelling: Spelling) -> str:
    """Return the text of any error, warning or `Message`, with its arguments spelled for a front end."""
    message = what.args[0] if isinstance(what, Exception) and what.args else what
    return _spelled(message.marked, spelling) if isinstance(message, Message) else str(what)
