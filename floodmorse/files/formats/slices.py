"""A folder of numbered slices, as one stack."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from floodmorse.files.errors import SPELL_AS_FLAGS, FileError, blamed_on
from floodmorse.files.memory import in_pixels
from floodmorse.files.series import Key, Series, by_blocks


def read_slices(folder: Path, files: list[Path], open_file: Callable[[Path], Any]) -> list[Series]:
    """Stack the numbered ones of a folder's image files, which come in natural order."""
    slices = [file for file in files if re.search(r"\d", file.stem)]
    if not slices:
        raise FileError(f"{folder} is a folder with no numbered images in it. Name an image file.")
    notes = _check_numbering(folder, slices)
    if others := sorted(set(files) - set(slices)):
        notes.append(f"has images with no number, such as {others[0].name}. They are left out.")
    with open_file(slices[0]) as file:
        first = file.series[0]
        if len(file.series) > 1 or "Q" in first.axes:
            raise FileError(
                f"{slices[0]} holds several images, so {folder} is no stack of slices. Name one file."
            )
    axis = next((axis for axis in "ZT" if first.sizes.get(axis, 1) == 1), "Q")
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

    fetch = by_blocks(shape, first.dtype, 1, read)
    stack = replace(first, axes=axes, shape=shape, fetch=fetch, palette=None, name="")
    return [replace(stack, notes=(*first.notes, *notes), members=tuple(slices))]


def _check_numbering(folder: Path, slices: list[Path]) -> list[str]:
    """Insist that one number tells the names apart, so that channels or times never pass for depth."""
    parts = [re.split(r"(\d+)", file.stem.casefold()) for file in slices]
    texts = {tuple(name[::2]) for name in parts}
    columns = zip(*([int(number) for number in name[1::2]] for name in parts), strict=False)
    counters = [numbers for numbers in columns if len(set(numbers)) > 1]
    if len(slices) > 1 and (len(texts) > 1 or len(counters) != 1 or len(set(counters[0])) < len(slices)):
        raise FileError(
            f"{folder} is no stack of slices: its names, from {slices[0].name} to {slices[-1].name}, do not "
            "differ in one number alone. Keep one stack in a folder, or "
            + ("use -o results/ for a batch." if SPELL_AS_FLAGS.get() else "read the files one by one.")
        )
    steps = [b - a for a, b in pairwise(counters[0])] if counters else []
    return [
        f"has a gap in its numbers after {file.name}. Is a slice missing?"
        for file, step in zip(slices, steps, strict=False)
        if step > min(steps)
    ][:1]
