"""NPY, MRC and NIfTI: a header, then one array."""

import gzip
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from floodmorse.files.errors import FileError, require
from floodmorse.files.series import SPACE, Key, Series, at_once, from_bytes
from floodmorse.files.units import known, micrometres, seconds, without_unit


def bare_axes(ndim: int) -> str:
    """Return the axes of an array that comes with no word about them."""
    return ("Q" * ndim + "YX")[2:] if ndim >= 2 else "X"[:ndim]


def is_gzipped(path: Path) -> bool:
    """Tell whether a file is compressed with gzip."""
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def read_npy(path: Path, stack: ExitStack) -> list[Series]:
    """Return the array of a NumPy file. Pickled objects are never loaded."""
    npy = np.lib.format
    with path.open("rb") as file:
        header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, fortran, dtype = header(file)
        fetch = from_bytes(path, file.tell(), shape, dtype, "F" if fortran else "C")
    return [Series(bare_axes(len(shape)), shape, dtype, fetch, third_axis="depth")]


def read_mrc(path: Path, stack: ExitStack) -> list[Series]:
    """Return the map of an MRC file, whose header says which axis its columns, rows and sections follow."""
    mrcfile = require("mrcfile", "mrcfile", path)
    with warnings.catch_warnings(action="ignore"):  # microscopes often leave out the format's stamps
        with mrcfile.open(path, header_only=True, permissive=True) as file:
            header = file.header
        shape, dtype = (
            mrcfile.utils.data_shape_from_header(header),
            mrcfile.utils.data_dtype_from_header(header),
        )
    shape = tuple(map(int, shape))
    order = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    space = "".join("XYZ"[axis - 1] for axis in order) if sorted(order) == [1, 2, 3] else SPACE
    sizes = {}
    for axis in SPACE:
        if samples := int(header[f"m{axis.lower()}"]):
            sizes[axis] = float(header.cella[axis.lower()]) / samples

    def decompress() -> np.ndarray:
        with warnings.catch_warnings(action="ignore"), mrcfile.open(path, permissive=True) as whole:
            if whole.data is None:
                raise ValueError("it ends before its pixels do")
            return np.array(whole.data)

    offset = header.nbytes + int(header.nsymbt)
    fetch = (
        at_once(path, shape, dtype, decompress)
        if is_gzipped(path)
        else from_bytes(path, offset, shape, dtype)
    )
    # Space group 0 marks a stack of images: a tilt series, a movie or, from some programs, a volume.
    axes = "QYX" if len(shape) == 3 and header.ispg == 0 else f"T{space}"[-len(shape) :]
    third = "unknown" if path.suffix.lower() in (".mrcs", ".st") else "depth"
    return [Series(axes, shape, dtype, fetch, spacing=known(sizes, 1e-4), third_axis=third)]  # type: ignore[arg-type]


def read_nifti(path: Path, stack: ExitStack) -> list[Series]:
    """Return the voxels of a NIfTI file in their stored order, scaled if the header asks for that."""
    nibabel = require("nibabel", "nibabel", path)
    file = stack.enter_context(gzip.GzipFile(path) if is_gzipped(path) else path.open("rb"))
    kind = nibabel.Nifti1Image if file.read(348)[344:347] == b"n+1" else nibabel.Nifti2Image
    file.seek(0)
    with nibabel.imageglobals.LoggingOutputSuppressor():
        image = kind.from_file_map({"image": nibabel.FileHolder(fileobj=file)}, mmap=False)
    voxels, (length, duration) = image.dataobj, image.header.get_xyzt_units()
    if voxels.dtype.names:
        raise FileError(f"{path} holds colour voxels. Save one channel of it.")
    axes = "XYZTCQQ"[: len(image.shape)]
    steps = dict(zip(axes, image.header.get_zooms(), strict=True))
    sizes, unit = {axis: steps.get(axis) for axis in SPACE}, micrometres(length)
    spacing, notes = (known(sizes, unit), ()) if unit else without_unit(sizes)
    dtype = voxels.dtype if (voxels.slope, voxels.inter) == (1, 0) else np.dtype(np.float64)

    def fetch(key: Key) -> np.ndarray:
        return np.array(voxels[key], dtype)

    interval = seconds(steps.get("T"), duration)
    shape = tuple(map(int, image.shape))
    return [Series(axes, shape, dtype, fetch, spacing=spacing, notes=notes, interval=interval)]
