"""A folder of numbered slices, as one stack."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from floodmorse.files.errors import FileError, blamed_on
from floodmorse.files.memory import in_pixels
from floodmorse.files.series import Key, Series, by_blocks

#: What the files' number counts, by the word before it, if that is not depth.
_COUNTED = dict.fromkeys(("t", "tp", "time", "frame"), "T") | dict.fromkeys(("c", "ch", "channel", "w"), "C")


def read_slices(folder: Path, files: list[Path], open_file: Callable[[Path], Any]) -> list[Series]:
    """Stack the numbered ones of a folder's image files, which come in natural order."""
    slices = [file for file in files if re.search(r"\d", file.stem)]
    if 2 * len(slices) <= len(files):
        raise _no_stack(folder, "too few of its images are numbered" if files else "it has no images")
    word, notes = _check_numbering(folder, slices)
    if others := sorted(set(files) - set(slices)):
        notes.append(f"has images with no number, such as {others[0].name}. They are left out.")
    with open_file(slices[0]) as file:
        first = file.series[0]
        if len(file.series) > 1 or "Q" in first.axes:
            raise _no_stack(folder, f"{slices[0].name} holds several images")
    axis = next((axis for axis in _COUNTED.get(word, "ZT") if first.sizes.get(axis, 1) == 1), "Q")
    if axis in first.axes:
        first = replace(first, axes=first.axes.replace(axis, "Q"))
    painted = first.palette is not None  # each slice may have its own palette
    axes, shape = axis + first.axes + "S" * painted, (len(slices), *first.shape, *[3] * painted)

    def read(index: tuple[int, ...], window: Key) -> np.ndarray:
        path = slices[index[0]]
        with open_file(path) as file, blamed_on(path):
            one = file.series[0]
            alike = one.shape == first.shape and one.dtype.name == first.dtype.name
            if not alike or (one.palette is not None) != painted:
                raise FileError(
                    f"{path} ({in_pixels(one.shape)}, {one.dtype.name}) is not like {slices[0].name} "
                    f"({in_pixels(first.shape)}, {first.dtype.name}), so the folder is no stack of slices."
                )
            return one.palette[one.fetch(window[:-1])][..., window[-1]] if painted else one.fetch(window)

    channels = () if axis == "C" else first.channels
    fetch = by_blocks(shape, first.dtype, 1, read)
    stack = replace(first, axes=axes, shape=shape, fetch=fetch, palette=None, name="", channels=channels)
    return [replace(stack, notes=(*first.notes, *notes), members=tuple(slices))]


def _no_stack(folder: Path, cause: str) -> FileError:
    remedy = "segment its files one by one, as with -o results/"
    return FileError(f"{folder} is no stack of slices: {cause}. Keep one stack in a folder, or {remedy}.")


def _check_numbering(folder: Path, slices: list[Path]) -> tuple[str, list[str]]:
    """Insist that one number tells the names apart. Return the word before it, and a note on any gap."""
    if len(slices) == 1:
        return "", []
    parts = [re.split(r"(\d+)", file.stem.casefold()) for file in slices]
    texts = {tuple(name[::2]) for name in parts}
    columns = zip(*([int(number) for number in name[1::2]] for name in parts), strict=False)
    counters = [(at, numbers) for at, numbers in enumerate(columns) if len(set(numbers)) > 1]
    if len(texts) > 1 or len(counters) != 1 or len(set(counters[0][1])) < len(slices):
        names = f"{slices[0].name} to {slices[-1].name}"
        raise _no_stack(folder, f"its names, from {names}, do not differ in one number alone")
    at, numbers = counters[0]
    steps = [b - a for a, b in pairwise(numbers)]
    usual = min(steps)
    gaps = [file.name for file, step in zip(slices, steps, strict=False) if step > usual]
    notes = [f"has a gap in its numbers after {name}. Is a slice missing?" for name in gaps[:1]]
    return ["", *re.findall("[a-z]+", parts[0][2 * at])][-1], notes
