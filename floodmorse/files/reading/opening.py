"""Tell a file's format from its first bytes, and open it without reading its pixels."""

import errno
import gzip
import importlib
import os
import re
import weakref
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple, Self

from floodmorse.files.errors import FileError, blamed_on, damaged
from floodmorse.files.formats.slices import read_slices
from floodmorse.files.memory import in_pixels
from floodmorse.files.series import Series


class Format(NamedTuple):
    """A format, and where its reader is. Readers are imported when they are needed."""

    name: str
    suffixes: str
    signature: bytes  #: a pattern for the first bytes
    reader: str
    arguments: tuple[str, ...] = ()


_MRC = Format("MRC", ".mrc .mrcs .map .rec .st .mrc.gz .map.gz", rb".{208}MAP[ \0]", "arrays.read_mrc")
_ZARR = Format("Zarr", ".ome.zarr .zarr", rb"(?!)", "ngff.read_zarr")
FORMATS = (
    Format(
        "TIFF",
        ".ome.tif .ome.tiff .ome.btf .tif .tiff .btf .tf8 .lsm .stk",
        rb"II[*+]\0|MM\0[*+]",
        "tiff.read_tiff",
    ),
    Format("PNG", ".png", rb"\x89PNG", "pictures.read_picture", ("Png",)),
    Format("JPEG", ".jpg .jpeg", rb"\xff\xd8\xff", "pictures.read_picture", ("Jpeg",)),
    Format("GIF", ".gif", rb"GIF8[79]a", "pictures.read_picture", ("Gif",)),
    Format("BMP", ".bmp", rb"BM.{4}\0{4}", "pictures.read_picture", ("Bmp",)),
    Format("NPY", ".npy", rb"\x93NUMPY", "arrays.read_npy"),
    Format("CZI", ".czi", rb"ZISRAWFILE", "vendors.read_czi"),
    Format("ND2", ".nd2", rb"\xda\xce\xbe\x0a", "vendors.read_nd2"),
    Format("LIF", ".lif", rb"\x70\0\0\0.{4}\x2a", "vendors.read_lif"),
    Format("NIfTI", ".nii .nii.gz", rb".{344}n\+1\0|.{4}n\+2\0", "arrays.read_nifti"),
    _MRC,
    _ZARR,
)


def image_suffix(path: Path) -> str:
    """Return the ending that marks a name as an image's, in lower case, or nothing."""
    name = path.name.lower()
    return next((end for known in FORMATS for end in known.suffixes.split() if name.endswith(end)), "")


def is_zarr(path: Path) -> bool:
    """Tell whether a folder is a Zarr store."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def natural_order(path: Path) -> tuple[list[int | str], str]:
    """Return a key that sorts z2 before z10."""
    parts = re.split(r"(\d+)", str(path).casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], str(path)


def images_in(folder: Path) -> list[Path]:
    """Return a folder's images in natural order, without hidden files such as macOS leaves."""
    found = (path for path in folder.iterdir() if image_suffix(path) and not path.name.startswith("."))
    return sorted(found, key=natural_order)


class ImageFile:
    """An open file: its format's name and its series. It closes on leaving a ``with``, or when dropped."""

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

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _open(path: Path, stack: ExitStack) -> tuple[str, list[Series]]:
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "No such file or folder", str(path))
    if path.is_dir() and not is_zarr(path):
        if image_suffix(path) in _ZARR.suffixes.split():
            raise damaged(path, "it has no zarr.json or .zgroup")
        return "folder of slices", read_slices(path, images_in(path), ImageFile)
    found = _ZARR if path.is_dir() else _identify(path)
    module, function = found.reader.split(".")
    reader = getattr(importlib.import_module(f"floodmorse.files.formats.{module}"), function)
    return found.name, reader(*found.arguments, path, stack)


def _identify(path: Path) -> Format:
    if not path.is_file():
        raise FileError(f"{path} is a pipe or a device. Save the image to a file first.")
    with path.open("rb") as file:
        head = file.read(512)
    if not head:
        raise FileError(f"{path} is empty. Copy or export it again.")
    candidates = FORMATS
    if head.startswith(b"\x1f\x8b"):
        with gzip.open(path) as unpacked:
            head = unpacked.read(512)
        candidates = tuple(known for known in FORMATS if ".gz" in known.suffixes)  # type: ignore[assignment]
    for known in candidates:
        if re.match(known.signature, head, re.DOTALL):
            return known
    named = next((known for known in FORMATS if image_suffix(path) in known.suffixes.split()), None)
    # Old MRC files have no stamp, and old ND2 files are JPEG 2000.
    if named and (named is _MRC or (named.name == "ND2" and head[4:6] == b"jP")):
        return named
    if named:
        raise FileError(f"{path} is not a {named.name} file, despite its name. Copy or export it again.")
    names = ", ".join(known.name for known in FORMATS)
    raise FileError(f"{path} is in no format that can be read. Save it as one of: {names}.")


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
