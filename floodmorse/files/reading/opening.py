"""Open a data set, which may be one file or many, without reading its pixels."""

import errno
import importlib
import os
import re
import weakref
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from floodmorse.files.errors import FileError, blamed_on, damaged
from floodmorse.files.formats.ngff import is_zarr
from floodmorse.files.memory import in_pixels
from floodmorse.files.reading.folders import read_folder
from floodmorse.files.reading.formats import ZARR, identify, image_suffix, looks_like_image
from floodmorse.files.series import Series


def natural_order(path: Path) -> tuple[list[int | str], str]:
    """Return a key that sorts z2 before z10."""
    parts = re.split(r"(\d+)", str(path).casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], str(path)


def entries_of(folder: Path) -> list[Path]:
    """Return what is in a folder in natural order, without hidden files such as macOS leaves."""
    return sorted((path for path in folder.iterdir() if not path.name.startswith(".")), key=natural_order)


class ImageFile:
    """An open data set: its format's name, its series and its files.

    Any file of a set opens all of it. It closes on leaving a ``with``, or when it is dropped.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        stack = ExitStack()
        self.close = weakref.finalize(self, stack.close)
        try:
            with blamed_on(self.path):
                self.format, self.series = _open(self.path, stack)
                _check(self.path, self.series)
        except BaseException:
            self.close()
            raise

    @property
    def paths(self) -> list[Path]:
        """Every file of the data set once, starting with the file or folder that was named."""
        files = dict.fromkeys(file for series in self.series for file in series.files)
        named = self.path.resolve()
        return [self.path, *(file for file in files if file.resolve() != named)]

    @property
    def is_folder_of_slices(self) -> bool:
        """Whether it was stacked from the files of a folder, with nothing but their names to go by."""
        return self.format == "folder of slices" and len(self.series[0].members) > 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _open(path: Path, stack: ExitStack) -> tuple[str, list[Series]]:
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "No such file or folder", str(path))
    if path.is_dir() and not is_zarr(path):
        if image_suffix(path) in ZARR.suffixes.split():
            raise damaged(path, "it has no zarr.json or .zgroup")
        entries = entries_of(path)
        # Content counts only where no name does, so that a backup such as z1.tif.bak is no slice.
        files = list(filter(image_suffix, entries)) or list(filter(looks_like_image, entries))
        return read_folder(path, files, ImageFile, stack)
    found = ZARR if path.is_dir() else identify(path)
    module, function = found.reader.split(".")
    reader = getattr(importlib.import_module(f"floodmorse.files.formats.{module}"), function)
    return found.name, reader(*found.arguments, path, stack)


def _check(path: Path, found: list[Series]) -> None:
    if not found:
        raise damaged(path, "it holds no image")
    for series in found:
        named = series.axes.replace("Q", "")
        if len(series.axes) != len(series.shape) or len(set(named)) < len(named):
            raise damaged(path, f"its axes {series.axes} do not fit its shape {in_pixels(series.shape)}")
        if len(series.shape) < 2 or min(series.shape) < 1:
            raise FileError(f"{path} holds no image: its shape is {series.shape}. Check how it was saved.")
        if series.dtype.kind not in "biuf":
            remedy = "Save their magnitude." if series.dtype.kind == "c" else "Save an array of numbers."
            raise FileError(f"{path} holds {series.dtype.name} values, which have no order. {remedy}")
