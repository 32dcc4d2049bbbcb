"""Read an image with its axes and spacing."""

import os
from dataclasses import replace

import numpy as np

from floodmorse.complexes.image import AxisSpacing, Image
from floodmorse.files.reading.lazy_colours import LazyColours
from floodmorse.files.reading.lazy_image import LazyImage
from floodmorse.files.reading.opening import ImageFile
from floodmorse.files.reading.selection import Selection
from floodmorse.imaging.colour import COLOURS
from floodmorse.runtime.errors import ArgumentError, argument

_IF_TOO_LARGE = "Pick a part of it, or segment it piece by piece with floodmorse segment --chunks."


def read_image(
    path: str | os.PathLike[str],
    *,
    series: int | str | None = None,
    channel: int | str | None = None,
    time: int | None = None,
    axes: str | None = None,
    project: str | None = None,
    colour: bool = False,
) -> Image:
    """Read an image as a microscope or a program saved it.

    Parameters
    ----------
    path : str or path
        A TIFF, PNG, JPEG, GIF, BMP or NPY file, any file of an OME-TIFF set, or a folder of numbered slices.
        With their libraries installed, also OME-Zarr, HDF5, Imaris, MRC, NIfTI, CZI, ND2 and LIF. The content
        decides the format, not the name.
    series : int or str, optional
        The scene, stage position or HDF5 array, by name or from 0. It is needed if the file holds several.
    channel : int or str, optional
        One channel, by name or from 0, or one of "red", "green" and "blue". By default all channels are
        kept, and a colour becomes its luminance, with a warning.
    time : int, optional
        One time point, from 0. By default all are kept.
    axes : str, optional
        What the stored axes are, as in "TYX", where the file does not say or is wrong. S stands for colour.
    project : {"max"}, optional
        Flatten Z to its maximum.
    colour : bool, optional
        Keep the red, green and blue of a colour image, as three channels along a last axis C. That is what
        `segment_nuclei` takes with ``objects="stained"``. Other images are read as usual.

    Returns
    -------
    Image
        It has no axis that was picked from, and none of length 1 but Y and X.

    Raises
    ------
    ValueError
        If the file is damaged, or the arguments do not fit it. The message lists the choices.
    MemoryError
        If the header shows that the pixels cannot fit in memory.
    ImportError
        If the format's library is missing. The message has the command that installs it.

    Examples
    --------
    >>> import pathlib, tempfile, tifffile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "stack.ome.tif")
    ...     sizes = {"PhysicalSizeZ": 2, "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.5}
    ...     tifffile.imwrite(path, np.zeros((5, 2, 8, 8), "uint16"), metadata={"axes": "ZCYX", **sizes})
    ...     image = read_image(path, channel=1)
    >>> image.axes, image.data.shape, image.spacing
    ('ZYX', (5, 8, 8), {'Z': 2.0, 'Y': 0.5, 'X': 0.5})
    """
    if colour and channel is not None:
        raise ArgumentError(
            f"{argument('colour', True)} keeps every colour, and {argument('channel', channel)} picks one. "
            "Leave one of them out."
        )
    selection = Selection(series, channel, time, axes, project)
    with ImageFile(path) as file:
        image = LazyImage(file, selection)
        spacing = image.spacing and AxisSpacing(image.spacing)
        if colour and "C" not in image.axes and len(image.channels) >= len(COLOURS):
            samples = [LazyImage(file, replace(selection, channel=name), quiet=True) for name in COLOURS]
            samples[0].check_fits(work=len(samples) * samples[0].dtype.itemsize, remedy=_IF_TOO_LARGE)
            return Image(_masked(LazyColours(samples)[()], image), image.axes + "C", spacing)
        image.check_fits(remedy=_IF_TOO_LARGE)
        return Image(_masked(image.read(), image), image.axes, spacing)


def _masked(pixels: np.ndarray, image: LazyImage) -> np.ndarray:
    """Return a masked array if some pixels are transparent, or were never scanned."""
    if not image.has_holes or (present := image.present().read()).all() == present.any():
        return pixels
    hidden = ~present.reshape(present.shape + (1,) * (pixels.ndim - present.ndim))
    return np.ma.MaskedArray(pixels, np.broadcast_to(hidden, pixels.shape).copy())
