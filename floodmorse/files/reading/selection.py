"""Choose from a file: a series, a channel, a time, and what its axes are."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from floodmorse.files.memory import in_pixels
from floodmorse.files.series import SPACE, Series
from floodmorse.imaging.colour import COLOURS
from floodmorse.runtime.checks import one_of, warn
from floodmorse.runtime.errors import argument
from floodmorse.runtime.file_errors import FileError

_LISTED = 12


@dataclass(frozen=True)
class Selection:
    """The arguments of `read_image`."""

    series: int | str | None = None
    channel: int | str | None = None
    time: int | None = None
    axes: str | None = None
    project: str | None = None

    def __post_init__(self) -> None:
        if self.project is not None:
            one_of("project", self.project, ("max",))
        if self.axes is not None:
            letters = set(str(self.axes).upper())
            if not letters <= set("TCZYXS") or len(letters) < len(self.axes) or len(letters & set(SPACE)) < 2:
                raise FileError(
                    f"{argument('axes', self.axes)} must name each axis once, with two or all of Z, Y and X, "
                    f"and T for time, C for channel or S for colour, as in {argument('axes', 'TYX')}."
                )


def listing(names: Sequence[str]) -> str:
    """Return numbered choices on one line."""
    shown = [f"{number} ({name})" if name else str(number) for number, name in enumerate(names[:_LISTED])]
    return ", ".join(shown) + (f" and so on to {len(names) - 1}" if len(names) > _LISTED else "")


def choose(path: Path, what: str, choice: object, count: int, names: Sequence[str] = ()) -> int:
    """Return the position of a choice that is a number from 0, or a name in any letter case."""
    if isinstance(choice, str) and choice.strip().isdecimal() and int(choice) < count:
        if choice in names and names[int(choice)] != choice:
            warn(
                f"{argument(what, choice)} counts from 0, so in {path} it is the one named "
                f"{names[int(choice)] or 'nothing'}. For the one named {choice}, use "
                f"{argument(what, names.index(choice))}."
            )
        choice = int(choice)
    if isinstance(choice, numbers.Integral) and not isinstance(choice, bool) and 0 <= int(choice) < count:
        return int(choice)
    matches = [at for at, name in enumerate(names) if name == choice]
    if not matches:  # a path in an HDF5 file is often written with a slash before it
        loose = str(choice).casefold().strip("/")
        matches = [at for at, name in enumerate(names) if name and name.casefold().strip("/") == loose]
    if len(matches) == 1:
        return matches[0]
    numbered = f"0 to {count - 1}" if count > 1 else "only 0"
    choices = listing(names) if any(names) else numbered
    problem = "is ambiguous in" if matches else "is not in"
    raise FileError(f"{argument(what, choice)} {problem} {path}, which has {choices}.")


def choose_by_name(path: Path, what: str, choice: str, names: Sequence[str]) -> int:
    """Return the position of a name, in any letter case, and with or without its leading zeros."""
    for simple in (str, lambda name: name.casefold().lstrip("0")):
        if simple(choice) in (simplified := list(map(simple, names))):
            return simplified.index(simple(choice))
    raise FileError(
        f"{argument(what, choice)} is not in {path}, whose channels are called {', '.join(names)}."
    )


def choose_series(path: Path, found: Sequence[Series], choice: int | str | None) -> int:
    """Return the number of the series that was asked for, or of the only one that the named file holds."""
    if choice is not None:
        return choose(path, "series", choice, len(found), [one.name for one in found])
    if len(found) == 1:
        return 0
    named = path.resolve()
    held = [number for number, one in enumerate(found) if named in one.members]
    if len(held) == 1 and all(one.members for one in found):
        return held[0]
    names = [f"{one.name}, {one.axes} {in_pixels(one.shape)}".removeprefix(", ") for one in found]
    raise FileError(
        f"{path} has {len(found)} series: {listing(names)}. Pick one, as in {argument('series', 0)}."
    )


def channel_names(series: Series, axes: str) -> list[str]:
    """Return a name, perhaps empty, for each channel, or else for each sample of a colour."""
    sizes = dict(zip(axes, series.shape, strict=True))
    if sizes.get("C", 1) > 1 or ("S" not in axes and series.palette is None):
        count = min(sizes.get("C", 1), 100_000)
        return [*series.channels, *[""] * count][:count]
    samples = sizes.get("S", 3)
    return [*(COLOURS if samples > 2 else ("grey",)), "alpha"][:samples]


def real_axes(axes: str, shape: tuple[int, ...]) -> list[int]:
    """Return the positions of the axes that a user sees: Y, X and those longer than 1."""
    return [at for at, size in enumerate(shape) if size > 1 or axes[at] in "YX"]


def name_axes(path: Path, series: Series, given: str | None) -> str:
    """Return a letter for each stored axis: the user's, the file's, or Z for the third axis of an array."""
    real = real_axes(series.axes, series.shape)
    if given is None:
        unknown = [at for at in real if series.axes[at] == "Q"]
        if series.third_axis == "depth" and len(unknown) == 1 and series.sizes.get("Z", 1) == 1:
            colour = series.shape[-1] in (3, 4) and len(real) == 3
            other = "".join(series.axes[at] for at in real).replace("Q", "T")
            instead = (
                f"colour, use {argument('axes', 'YXS')}" if colour else f"time, use {argument('axes', other)}"
            )
            warn(f"{path} does not name its axes, so it is taken as a volume. For {instead}.")
            return "".join("Z" if at in unknown else a.replace("Z", "Q") for at, a in enumerate(series.axes))
        return series.axes
    given = given.upper()
    for named in (range(len(series.shape)), real, [at for at in real if series.axes[at] != "S"]):
        if len(named) == len(given):
            letters = dict(zip(named, given, strict=True))
            rest = ("S" if at in real else "Q" for at in range(len(series.shape)))
            axes = "".join(letters.get(at, other) for at, other in enumerate(rest))
            if axes.count("S") > 1 or ("S" in axes and series.shape[axes.index("S")] > 4):
                raise FileError(
                    f"{argument('axes', given)} does not fit {path}: a colour has at most 4 samples."
                )
            return axes
    raise FileError(
        f"{argument('axes', given)} names {len(given)} axes, but {path} has {len(real)}: "
        f"{in_pixels(tuple(series.shape[at] for at in real))}. Give a letter for each."
    )


def ask_for_axes(path: Path, axes: str, shape: tuple[int, ...]) -> FileError:
    """Return the error for axes that neither the file nor the user has named."""
    real = real_axes(axes, shape)
    axes, shape = "".join(axes[at] for at in real), tuple(shape[at] for at in real)
    free = [letter for letter in "ZTC" if letter not in axes]
    if axes.count("Q") == 1 and free:
        meanings = {"Z": "depth", "T": "time or separate images", "C": "channels"}
        remedy = ", ".join(f"{argument('axes', axes.replace('Q', one))} for {meanings[one]}" for one in free)
        size = shape[axes.index("Q")]
        return FileError(f"{path} does not say what its {size} planes are. Use {remedy}.")
    example = argument("axes", "TZYX" if len(axes) == 4 else "TCZYX")
    return FileError(
        f"{path} does not name the axes of its {in_pixels(shape)} array. Name them, as in {example}."
    )
