"""The images under File > Open Sample."""

from pathlib import Path
from typing import Any, TypeAlias

from floodmorse.files.reading.image import read_image

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]


def nuclei() -> list[LayerData]:
    """Return a plane of fluorescent nuclei."""
    return _sample("nuclei")


def nuclei_3d() -> list[LayerData]:
    """Return a volume of nuclei, with its spacing."""
    return _sample("nuclei_3d")


def _sample(name: str) -> list[LayerData]:
    # A wheel carries the images inside this package, and a checkout has them at its top.
    here = Path(__file__).parent
    folder = here / "images" if (here / "images").is_dir() else here.parents[1] / "images"
    image = read_image(folder / f"{name}.tif")
    options: dict[str, Any] = {"name": name, "axis_labels": tuple(image.axes)}
    if image.spacing:
        options |= {"scale": tuple(image.spacing.values()), "units": "um"}
    return [(image.data, options, "image")]
