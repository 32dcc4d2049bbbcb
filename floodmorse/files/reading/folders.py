"""A folder as one image: a set of files that describes itself, or numbered slices."""

import math
import re
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from floodmorse.files.memory import in_pixels
from floodmorse.files.reading.formats import SingleFile, image_suffix
from floodmorse.files.reading.patterns import AXES, files_with_places, fill
from floodmorse.files.series import Key, Series, by_blocks, split
from floodmorse.runtime.file_errors import FileError, MissingExtraError, blamed_on, damaged

#: What a number in the files' names counts, by the word before it. R is the position of the stage.
_COUNTED = {
    word: axis
    for axis, words in {
        "Z": "z slice plane",
        "T": "t tp time frame",
        "C": "c ch channel w",
        "R": "s pos position series xy",
    }.items()
    for word in words.split()
}


class _Counter(NamedTuple):
    """A number that differs among the names: the word before it, and its value in each name."""

    word: str
    numbers: tuple[int, ...]

    @property
    def values(self) -> list[int]:
        return sorted(set(self.numbers))


def read_folder(folder: Path, files: list[Path], opened: ExitStack) -> tuple[str, list[Series]]:
    """Return the format and the series that a folder's image files make. They come in natural order."""
    if not files:
        raise _no_stack(folder, "it has no images")
    # Three files are enough to find a set among a few strays, and a folder may have thousands.
    for path in dict.fromkeys((files[len(files) // 2], files[0], files[-1])):
        with suppress(FileError, MissingExtraError):  # if it is no stray, reading it will say so
            member = opened.enter_context(SingleFile(path))
            if len(member.paths) > 1:
                break
    else:
        return "folder of slices", _numbered(folder, files)
    return member.format, _whole_set(folder, files, member)


def read_joint(joint: Path) -> Series:
    """Return the image that the files of a joint name make. A channel is called by its text."""
    members = files_with_places(joint)
    fields = [name for name in AXES if name in next(iter(members.values()))]
    texts = {name: sorted({one[name] for one in members.values()}, key=natural_order) for name in fields}
    files: dict[tuple[str, ...], Path] = {}
    for path, values in members.items():
        if (other := files.setdefault(tuple(values[name] for name in fields), path)) != path:
            raise FileError(
                f"{other} and {path} have the same place in {joint}. Add a field that parts them."
            )
    if lacking := next((place for place in product(*texts.values()) if place not in files), None):
        raise FileError(
            f"{joint} is incomplete: there is no {fill(str(joint), dict(zip(fields, lacking, strict=True)))}."
        )

    def numbers(name: str) -> tuple[int, ...]:
        own = [values[name] for values in members.values()]
        are_numbers = name != "channel" and all(text.isdecimal() for text in own)
        return tuple(map(int if are_numbers else texts[name].index, own))

    stack = _stack(joint, list(members), [_Counter(name, numbers(name)) for name in fields])
    return (
        replace(stack, channels=tuple(texts["channel"]), has_named_channels=True)
        if "channel" in texts
        else stack
    )


def _numbered(folder: Path, files: list[Path]) -> list[Series]:
    slices = [file for file in files if re.search(r"\d", _stem(file))]
    if 2 * len(slices) <= len(files):
        raise _no_stack(folder, "too few of its images are numbered")
    notes = []
    if others := sorted(set(files) - set(slices)):
        notes.append(f"has images with no number, such as {others[0].name}. They are left out.")
    stack = _stack(folder, slices, _counters(folder, slices))
    return split(replace(stack, notes=(*stack.notes, *notes)), "R")


def _no_stack(folder: Path, cause: str) -> FileError:
    return FileError(
        f"{folder} is no stack of slices: {cause}. Keep one stack in a folder, or segment its files one by "
        "one, as with -o results/."
    )


def _stem(file: Path) -> str:
    return file.name.lower().removesuffix(image_suffix(file))


def _whole_set(folder: Path, files: list[Path], member: SingleFile) -> list[Series]:
    """Return the series of the set that `member` belongs to, if it is the only one in the folder."""
    inside = {path.resolve() for path in member.paths}
    others = [file for file in files if file.resolve() not in inside]
    for other in others:
        with SingleFile(other) as file:
            if len(file.paths) > 1:
                raise _no_stack(folder, f"{member.path.name} and {other.name} belong to different sets")
    notes = [
        f"has images that are not of its set, such as {one.name}. They are left out." for one in others[:1]
    ]
    return [replace(one, notes=(*one.notes, *notes)) for one in member.series]


def _stack(folder: Path, slices: list[Path], counters: list[_Counter]) -> Series:
    """Put numbered files along one new axis for each number in which their names differ."""

    def header(path: Path) -> Series:
        with SingleFile(path) as file:
            if len(file.series) > 1 or len(file.paths) > 1:
                raise _no_stack(folder, f"{path.name} holds several images, or is part of a set")
            return file.series[0]

    outer, first = _name_axes(counters, header(slices[0]))
    places = zip(*(np.searchsorted(one.values, one.numbers).tolist() for one in counters), strict=True)
    files = dict(zip(places, slices, strict=True))
    # Slices with palettes of their own can only be compared as colours.
    painted = first.palette is not None and not all(
        np.array_equal(header(path).palette, first.palette)  # type: ignore[arg-type]
        for path in slices
    )
    shape = (*(len(one.values) for one in counters), *first.shape, *[3] * painted)

    def read(index: tuple[int, ...], window: Key) -> np.ndarray:
        if index not in files:
            numbers = (f"{one.word}{one.values[at]}" for one, at in zip(counters, index, strict=True))
            raise damaged(folder, f"it has no file for {' '.join(numbers)}")
        with SingleFile(files[index]) as file, blamed_on(file.path):
            one = file.series[0]
            alike = one.shape == first.shape and one.dtype.name == first.dtype.name
            if not alike or (one.palette is None) != (first.palette is None):
                raise FileError(
                    f"{file.path} ({in_pixels(one.shape)}, {one.dtype.name}) is not like {slices[0].name} "
                    f"({in_pixels(first.shape)}, {first.dtype.name}), so they cannot be stacked as slices."
                )
            if painted and one.palette is not None:
                return one.palette[one.fetch(window[:-1])][..., window[-1]]
            return one.fetch(window)

    return replace(
        first,
        axes=outer + first.axes + "S" * painted,
        shape=shape,
        fetch=by_blocks(shape, first.dtype, len(counters), read),
        name="",
        palette=None if painted else first.palette,
        channels=() if "C" in outer else first.channels,
        third_axis="unknown",
        notes=(*first.notes, *_gaps(counters, slices)),
        members=tuple(slices),
    )


def _counters(folder: Path, slices: list[Path]) -> list[_Counter]:
    """Return the numbers that tell the names apart. The names must differ in nothing else."""
    if len(slices) == 1:
        return [_Counter("", (0,))]
    parts = [re.split(r"(\d+)", _stem(file)) for file in slices]
    texts = parts[0][::2]
    columns = zip(*([int(number) for number in name[1::2]] for name in parts), strict=False)
    counters = [
        _Counter(["", *re.findall("[a-z]+", text)][-1], numbers)
        for text, numbers in zip(texts, columns, strict=False)
        if len(set(numbers)) > 1
    ]
    names = f"its names, from {slices[0].name} to {slices[-1].name},"
    distinct = len(set(zip(*(one.numbers for one in counters), strict=True))) == len(slices)
    if not distinct or any(name[::2] != texts for name in parts):
        raise _no_stack(folder, f"{names} do not differ in their numbers alone")
    if 2 * len(slices) <= math.prod(len(one.values) for one in counters):
        raise _no_stack(folder, f"{names} have several numbers, which do not make a grid")
    return counters


def _name_axes(counters: list[_Counter], first: Series) -> tuple[str, Series]:
    """Return an axis for each counter, and the first file's header with axes that differ from those."""
    counted = [_COUNTED.get(one.word, "Q") for one in counters]
    axes = "".join(
        axis if size > 1 or axis in "YXS" else "1" for axis, size in zip(first.axes, first.shape, strict=True)
    )
    if first.third_axis == "depth" and axes.count("Q") == 1 and "Z" not in (*axes, *counted):
        axes = axes.replace("Q", "Z")
        note = "has files that do not name their axes, so each is taken as a volume."
        first = replace(first, notes=(*first.notes, note))
    if counted in (["Q"], ["R"], ["Z"]) and "Q" not in axes:  # a lone number is depth, or a volume's time
        counted = ["T" if "Z" in axes else "Z"]
    elif counted == ["R"]:
        counted = ["Q"]
    outer = "".join("Q" if axis in axes or counted.count(axis) > 1 else axis for axis in counted)
    return outer, replace(first, axes=axes.replace("1", "Q"))


def _gaps(counters: list[_Counter], slices: list[Path]) -> list[str]:
    """Return a note on the first gap in the numbers, if there is one."""
    for counter in counters:
        steps = {low: high - low for low, high in pairwise(counter.values)}
        usual = min(steps.values(), default=1)
        for number, step in steps.items():
            if step > usual:
                name = slices[counter.numbers.index(number)].name
                return [f"has a gap in its numbers after {name}. Is a slice missing?"]
    return []


def natural_order(path: Path | str) -> tuple[list[int | str], str]:
    """Return a key that sorts z2 before z10."""
    parts = re.split(r"(\d+)", str(path).casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], str(path)
