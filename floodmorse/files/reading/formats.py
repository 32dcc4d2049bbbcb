"""The formats that can be read, and how a file is opened by the one that its first bytes or its name show."""

import errno
import gzip
import importlib
import os
import re
import weakref
import zlib
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from floodmorse.files.formats.ngff import is_zarr
from floodmorse.files.memory import in_pixels
from floodmorse.files.series import Series
from floodmorse.runtime.file_errors import FileError, blamed_on, damaged


class Format(NamedTuple):
    """A format, and where its reader is. Readers are imported when they are needed."""

    name: str
    suffixes: str
    signature: bytes  #: a pattern for the first bytes
    reader: str
    arguments: tuple[str, ...] = ()


ZARR = Format("Zarr", ".ome.zarr .zarr", rb"(?!)", "ngff.read_zarr")
_MRC = Format("MRC", ".mrc .mrcs .map .rec .st .mrc.gz .map.gz", rb".{208}MAP[ \0]", "arrays.read_mrc")
_HDF5 = Format("HDF5", ".h5 .hdf5 .hdf .ims", rb"(.{512})?\x89HDF\r\n", "hdf5.read_hdf5")
_COMPANION = Format(
    "OME-XML", ".companion.ome", rb"(\xef\xbb\xbf)?\s*<(.*<)?(\w+:)?OME[\s>]", "tiff.read_companion"
)
FORMATS = (
    Format(
        "TIFF",
        ".ome.tif .ome.tiff .ome.btf .tif .tiff .btf .tf8 .lsm .stk .svs .ndpi .qptiff .scn .bif",
        rb"II[*+]\0|MM\0[*+]",
        "tiff.read_tiff",
    ),
    Format("PNG", ".png", rb"\x89PNG", "pictures.read_picture", ("Png",)),
    Format("JPEG", ".jpg .jpeg", rb"\xff\xd8\xff", "pictures.read_picture", ("Jpeg",)),
    Format("GIF", ".gif", rb"GIF8[79]a", "pictures.read_picture", ("Gif",)),
    Format("BMP", ".bmp", rb"BM.{4}\0{4}", "pictures.read_picture", ("Bmp",)),
    Format("NPY", ".npy", rb"\x93NUMPY", "arrays.read_npy"),
    Format("CZI", ".czi", rb"ZISRAWFILE", "czi.read_czi"),
    Format("ND2", ".nd2", rb"\xda\xce\xbe\x0a", "vendors.read_nd2"),
    Format("LIF", ".lif", rb"\x70\0\0\0.{4}\x2a", "vendors.read_lif"),
    Format("NIfTI", ".nii .nii.gz", rb".{344}n\+1\0|.{4}n\+2\0", "arrays.read_nifti"),
    _HDF5,
    _MRC,
    ZARR,
    _COMPANION,
)
_HEAD = 1024  # bytes, which reach past every signature


def image_suffix(path: Path) -> str:
    """Return the ending that marks a name as an image's, in lower case, or nothing."""
    name = path.name.lower()
    return next((end for known in FORMATS for end in known.suffixes.split() if name.endswith(end)), "")


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD)


def _by_content(path: Path) -> Format | None:
    head, candidates = _head(path), list(FORMATS)
    if head.startswith(b"\x1f\x8b"):
        with gzip.open(path) as unpacked:
            head = unpacked.read(_HEAD)
        candidates = [known for known in FORMATS if ".gz" in known.suffixes]
    return next((known for known in candidates if re.match(known.signature, head, re.DOTALL)), None)


def identify(path: Path) -> Format:
    """Return a file's format, or say why it has none."""
    if not path.is_file():
        raise FileError(f"{path} is a folder, a pipe or a device. Save the image to a file first.")
    if not path.stat().st_size:
        raise FileError(f"{path} is empty. Copy or export it again.")
    if found := _by_content(path):
        return found
    named = next((known for known in FORMATS if image_suffix(path) in known.suffixes.split()), None)
    # Old MRC files have no stamp, and old ND2 files are JPEG 2000.
    if named and (named is _MRC or (named.name == "ND2" and _head(path)[4:6] == b"jP")):
        return named
    if named:
        raise FileError(f"{path} is not a {named.name} file, despite its name. Copy or export it again.")
    names = ", ".join(known.name for known in FORMATS if known is not _COMPANION)
    raise FileError(f"{path} is in no format that can be read. Save it as one of: {names}.")


def looks_like_image(path: Path) -> bool:
    """Tell whether something that was found in a folder is an image, by its name or else by its content."""
    if image_suffix(path):
        return True
    if path.is_dir():
        return is_zarr(path)
    with suppress(OSError, EOFError, zlib.error):
        # Under other names these two are a program's project or a description, such as ilastik's .ilp.
        return path.is_file() and _by_content(path) not in (None, _HDF5, _COMPANION)
    return False


class SingleFile:
    """An open file or store: its format's name, its series and its files.

    Any file of a set opens all of it. It closes on leaving a ``with``, or when it is dropped.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        stack = ExitStack()
        self.close = weakref.finalize(self, stack.close)
        try:
            with blamed_on(self.path):
                self.format, self.series = self._read(stack)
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

    def _read(self, stack: ExitStack) -> tuple[str, list[Series]]:
        """Return the name of the format, and the series."""
        path = self.path
        if not path.exists():
            raise FileNotFoundError(errno.ENOENT, "No such file or folder", str(path))
        if path.is_dir() and not is_zarr(path) and image_suffix(path) in ZARR.suffixes.split():
            raise damaged(path, "it has no zarr.json or .zgroup")
        found = ZARR if path.is_dir() and is_zarr(path) else identify(path)
        module, function = found.reader.split(".")
        reader = getattr(importlib.import_module(f"floodmorse.files.formats.{module}"), function)
        return found.name, reader(*found.arguments, path, stack)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path.absolute(),)  # another process opens it again

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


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
