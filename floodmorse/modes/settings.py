"""The kinds of setting that a mode can have. A flag, a control in napari and a check are made from each."""

import math
import os
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from floodmorse.basins.cuts import Cut
from floodmorse.runtime.checks import non_negative, one_of, whole_number
from floodmorse.runtime.errors import ArgumentError, argument

#: Ends the key under which a record names the content of a setting's file.
DIGEST = "_digest"


@dataclass(frozen=True, eq=False)
class Setting:
    """One keyword argument of a mode."""

    name: str
    help: str  #: without any, it has no flag
    _: KW_ONLY
    default: Any = None
    label: str = ""  #: the caption of its control in napari; without one, it has no control
    #: Whether only `Mode.finish` needs it, so that napari applies it at once.
    live: bool = False
    alias: str = ""  #: its name as a flag and in the record, where that is not `name`
    #: Tells, of a value other than the default, whether a chunk can honour it without the rest of the image.
    in_chunks: Callable[[Any], bool] = lambda _: True

    @property
    def key(self) -> str:
        """Its name as a flag, but for the dashes, and in the record."""
        return self.alias or self.name

    def check(self, value: Any) -> Any:
        """Return a value in the type that its flag would give, so that every front end records it alike."""
        raise NotImplementedError

    def recorded(self, value: Any) -> dict[str, Any]:
        """Return what the record says of a checked value."""
        return {self.key: value}


@dataclass(frozen=True, eq=False, kw_only=True)
class Choice(Setting):
    """One of a few words."""

    options: tuple[str, ...]

    def check(self, value: Any) -> str:
        """Refuse any other word."""
        return one_of(self.name, value, self.options)


@dataclass(frozen=True, eq=False, kw_only=True)
class Number(Setting):
    """A finite number that is not negative."""

    unit: str  #: what stands for the value in the command's help
    least: int = 0
    most: float = math.inf  #: of a number that need not be whole
    whole: bool = False
    step: float = 1  #: what one click adds in napari
    unset: str = "none"  #: what napari shows while a setting that has no default is left out

    def check(self, value: Any) -> float:
        """Refuse a number outside the range."""
        hint = f"{self.help} It counts pixels, whatever the spacing." if self.unit == "PIXELS" else self.help
        if self.whole:
            return whole_number(self.name, value, least=self.least, hint=hint)
        number = non_negative(self.name, value, hint=hint)
        if not self.least <= number <= self.most or number == math.inf:
            limits = f"from {self.least} to {self.most}"
            limits = limits if self.most < math.inf else f"finite and at least {self.least}"
            raise ArgumentError(f"{argument(self.name)} must be {limits}, not {number:g}. {hint}")
        return number


@dataclass(frozen=True, eq=False, kw_only=True)
class Depth(Setting):
    """A persistence threshold: a number, or "auto"."""

    def check(self, value: Any) -> float | str:
        """Refuse anything else."""
        return Cut.of(value, None, 0).persistence


@dataclass(frozen=True, eq=False, kw_only=True)
class Threshold(Setting):
    """A finite value in the image's own units, which may be negative."""

    def check(self, value: Any) -> float | str:
        """Refuse anything but a number, or its text."""
        try:
            if not isinstance(value, bool) and math.isfinite(number := float(value)):
                return number
        except (TypeError, ValueError):
            pass
        raise ArgumentError(f"{argument(self.name)} must be a number, not {value!r}. {self.help}")


@dataclass(frozen=True, eq=False, kw_only=True)
class Switch(Setting):
    """On or off. It may also take one of a few words, for other ways of being on."""

    default: bool = False
    variants: tuple[str, ...] = ()

    def check(self, value: Any) -> bool | str:
        """Refuse anything but a boolean or a variant."""
        if isinstance(value, bool | np.bool_):
            return bool(value)
        if isinstance(value, str) and value in self.variants:
            return value
        others = "".join(f", or {word!r}" for word in self.variants)
        raise ArgumentError(
            f"{argument(self.name)} must be True or False{others}, not {value!r}. {self.help}"
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class File(Setting):
    """The name of a file."""

    def check(self, value: Any) -> Path:
        """Refuse anything but a path."""
        return check_path(self.name, value)


@dataclass(frozen=True, eq=False, kw_only=True)
class Channel(Setting):
    """One of `Mode.inputs`: another channel of the image's file."""

    def check(self, value: Any) -> str:
        """Refuse anything but a name or a number."""
        if isinstance(value, bool) or not isinstance(value, str | int | np.integer):
            raise ArgumentError(
                f"{argument(self.name)} must be a channel's name or number, not a {type(value).__name__}."
            )
        return str(value)


def check_path(name: str, value: Any) -> Path:
    """Return the argument as a path."""
    if not isinstance(value, str | os.PathLike):
        raise ArgumentError(
            f"{argument(name)} must be the name of a file, not of type {type(value).__name__}."
        )
    return Path(value)


MARKERS = File("markers", "Seeds: a label image, or a .csv of points.")
