"""Save Matplotlib figures as outputs."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from floodmorse.files.writing.marks import MARK
from floodmorse.files.writing.outputs import Outputs, check_suffix

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff")
#: How each kind of picture is marked as a figure, so that no batch takes it for an image.
_MARKS: dict[str, dict[str, Any]] = {
    "png": {"metadata": {"Software": MARK}},
    **{kind: {"pil_kwargs": {"comment": MARK}} for kind in ("jpg", "jpeg")},
    **{kind: {"pil_kwargs": {"software": MARK}} for kind in ("tif", "tiff")},
}


def check_figure(path: Path | None) -> None:
    """Refuse a name that no figure can be saved under."""
    if path is not None:
        check_suffix(path, _SUFFIXES, "a figure")


def write_figure(outputs: Outputs, path: Path, figure: "Figure") -> None:
    """Save a figure in the format that its name ends with."""
    kind = path.suffix[1:].lower()
    with outputs.open(path) as file:
        figure.savefig(file, format=kind, **_MARKS.get(kind, {}))
