"""Save a figure, marked so that no batch takes it for an image."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from floodmorse.files.writing.marks import MARK
from floodmorse.runtime.outputs import Outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff")
_MARKS: dict[str, dict[str, Any]] = {
    "png": {"metadata": {"Software": MARK}},
    **{kind: {"pil_kwargs": {"comment": MARK}} for kind in ("jpg", "jpeg")},
    **{kind: {"pil_kwargs": {"software": MARK}} for kind in ("tif", "tiff")},
}


def save_figure(outputs: Outputs, path: Path, figure: "Figure") -> None:
    """Save a figure in the format that its name ends with."""
    kind = path.suffix[1:].lower()
    with outputs.open(path) as file:
        figure.savefig(file, format=kind, **_MARKS.get(kind, {}))
