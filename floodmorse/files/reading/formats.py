"""The formats that can be read, and how to tell a file's from its first bytes or its name."""

import gzip
import re
import zlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from floodmorse.files.errors import FileError
from floodmorse.files.formats.ngff import is_zarr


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
        raise FileError(f"{path} is a pipe or a device. Save the image to a file first.")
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
