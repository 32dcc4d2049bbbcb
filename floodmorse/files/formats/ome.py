"""OME-XML: which files make up a set of OME-TIFFs, and what it says of each image."""

from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import tifffile

from floodmorse.files.series import SPACE, Series
from floodmorse.files.units import known, micrometres, seconds, usual_step
from floodmorse.runtime.file_errors import FileError


class OmeImage(NamedTuple):
    """An image of the XML, and the files that should hold its planes."""

    name: str
    pixels: Element
    files: list[Path]

    @property
    def absent(self) -> list[Path]:
        """The files that are not there."""
        return [file for file in self.files if not file.is_file()]

    @property
    def is_present(self) -> bool:
        """Whether any of its files is there."""
        return any(file.is_file() for file in self.files)

    def describes(self, source: Any) -> bool:
        """Tell whether tifffile could have made the series `source` from this image."""
        sizes = dict(zip(source.axes, source.shape, strict=True))
        same_plane = all(self.pixels.get(f"Size{axis}") == str(sizes.get(axis, 1)) for axis in "YX")
        return same_plane and self.name in ("", source.name) and self.is_present


def _parse(xml: str | bytes | None) -> Element:
    try:
        return ElementTree.fromstring(xml or "")
    except ElementTree.ParseError:
        return Element("OME")


def metadata_file(file: Any) -> Path | None:
    """Return the master or the companion in which a member of a set says that its metadata are."""
    xml = file.ome_metadata or ""
    pointer = _parse(xml).find("{*}BinaryOnly") if "BinaryOnly" in xml else None  # a whole set's XML is long
    return None if pointer is None else Path(file.filehandle.dirname, pointer.get("MetadataFile", ""))


def open_described(path: Path, stack: ExitStack) -> Any:
    """Open a set from the file that has its XML, which is one of its TIFFs or a companion of XML alone."""
    with path.open("rb") as file:
        if file.read(2) in (b"II", b"MM"):
            return stack.enter_context(tifffile.TiffFile(path))
    root = ElementTree.parse(path).getroot()
    names = [pointer.get("FileName", "") for pointer in root.iterfind(".//{*}TiffData/{*}UUID")]
    member = next((path.parent / name for name in names if (path.parent / name).is_file()), None)
    if member is None:
        raise FileError(f"{path} describes images, but none of their TIFFs is beside it. Copy the whole set.")
    return stack.enter_context(tifffile.TiffFile(member, omexml=ElementTree.tostring(root, "unicode")))


def ome_images(file: Any) -> list[OmeImage]:
    """Return the images that an open TIFF's XML lists, whether their files are there or not."""
    root, own = _parse(file.ome_metadata), Path(file.filehandle.path)

    def holder(planes: Element) -> Path:
        pointer = planes.find("{*}UUID")
        if pointer is None or pointer.text == root.get("UUID"):  # so the file may have been renamed
            return own
        name = pointer.get("FileName", "")
        return own if name.lower() == own.name.lower() else own.parent / name

    images = []
    for image in root.iterfind("{*}Image"):
        for pixels in image.iterfind("{*}Pixels"):
            files = dict.fromkeys(map(holder, pixels.iterfind("{*}TiffData")))
            images.append(OmeImage(image.get("Name", ""), pixels, list(files)))
    return images


def match_images(images: list[OmeImage], sources: list[Any]) -> list[OmeImage | None]:
    """Return the image of each of tifffile's series, which leave out the images that it could not find."""
    if len(images) == len(sources):
        return list(images)
    present = [image for image in images if image.is_present] or images
    # Micro-Manager's positions come as one series, and the first image stands for all.
    first, remaining = next(iter(present), None), iter(present)
    return [
        next((image for image in remaining if image.describes(source)), None)
        if source.kind == "ome"
        else first
        for source in sources
    ]


def with_ome(series: Series, image: OmeImage) -> Series:
    """Add an image's spacing, channels and frame interval to its series."""
    pixels, spacing = image.pixels, dict[str, float]()
    for axis in SPACE:
        unit = micrometres(pixels.get(f"PhysicalSize{axis}Unit", "um"))
        spacing |= known({axis: pixels.get(f"PhysicalSize{axis}")}, unit)
    stated = seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    return replace(
        series,
        spacing=spacing,
        channels=tuple(channel.get("Name", "") for channel in pixels.iterfind("{*}Channel")),
        interval=stated or _measured_interval(pixels),
    )


def _measured_interval(pixels: Element) -> float | None:
    """Return the usual time from the first plane of one frame to that of the next."""
    starts, unit = dict[int, float](), "s"
    for plane in pixels.iterfind("{*}Plane"):
        with suppress(ValueError):
            starts.setdefault(int(plane.get("TheT", "")), float(plane.get("DeltaT", "")))
            unit = plane.get("DeltaTUnit", "s")
    return seconds(usual_step([starts[time] for time in sorted(starts)]), unit)
