"""Save Matplotlib figures as outputs."""

from pathlib import Path
from typing import TYPE_CHECKING

from floodmorse.files.writing.outputs import Outputs, check_suffix

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff")


def check_figure(path: Path | None) -> None:
    """Refuse a name that no figure can be saved under."""
    if path is not None:
        check_suffix(path, _SUFFIXES, "a figure")


def write_figure(outputs: Outputs, path: Path, figure: "Figure") -> None:
    """Save a figure in the format that its name ends with."""
    with outputs.open(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower())
