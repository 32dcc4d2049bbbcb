"""How floodmorse knows its own labels and figures, wherever they have been put."""

import json
from pathlib import Path
from typing import Any

#: The software that a TIFF or a figure names, and the key under which a PNG or a Zarr store has its record.
MARK = "floodmorse"


def is_own_output(path: Path) -> bool:
    """Tell whether a run of floodmorse wrote a file or a store, and nobody has saved it again since."""
    import tifffile
    from PIL import JpegImagePlugin, PngImagePlugin

    suffix = path.suffix.lower()
    try:
        if path.is_dir():
            return MARK in json.loads((path / "zarr.json").read_bytes())["attributes"]
        if suffix == ".png":
            with PngImagePlugin.PngImageFile(path) as picture:
                return MARK in picture.info or picture.info.get("Software") == MARK
        if suffix in (".jpg", ".jpeg"):
            with JpegImagePlugin.JpegImageFile(path) as photo:
                return photo.info.get("comment") == MARK.encode()
        with tifffile.TiffFile(path) as file:
            return file.pages.first.software == MARK
    except Exception:  # whatever cannot be read is not known to be ours
        return False


def record_in_tiff(path: Path) -> dict[str, Any]:
    """Return the record inside a batch's labels, or an empty one if they are not as a run left them."""
    import tifffile

    if not is_own_output(path):
        return {}
    with tifffile.TiffFile(path) as file:
        try:
            return json.loads((file.imagej_metadata or {})["Info"])
        except (KeyError, ValueError):
            return {}
