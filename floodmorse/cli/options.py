"""Options that several commands share. Each is an annotation; None means that it was not given."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from floodmorse.basins.cuts import Threshold
from floodmorse.cli.messages import CommandError

READING, BASINS, OUTPUTS = "Reading", "Basins", "Outputs"


def flag(name: str, metavar: str | None, panel: str | None, text: str, *aliases: str) -> Any:
    """Declare an option, and the panel of the help that lists it."""
    return typer.Option(
        name, *aliases, metavar=metavar or " ", help=text, rich_help_panel=panel, show_default=False
    )


ImageArgument = Annotated[
    Path,
    typer.Argument(metavar="IMAGE", help="An image file, or a folder of numbered slices.", readable=False),
]
SeriesOption = Annotated[
    str | None, flag("--series", "NAME|N", READING, "The scene or stage position, by name or from 0.")
]
ChannelOption = Annotated[str | None, flag("--channel", "NAME|N", READING, "The channel, by name or from 0.")]
TimeOption = Annotated[int | None, flag("--time", "N", READING, "One time point, from 0.")]
AxesOption = Annotated[
    str | None,
    flag("--axes", "LETTERS", READING, "The stored axes, as in ZYX or TCYX, if the file does not say."),
]
ProjectOption = Annotated[str | None, flag("--project", "max", READING, "Flatten a stack to its maximum.")]
SpacingOption = Annotated[
    str | None,
    flag(
        "--spacing", "Z,Y,X", READING, "Micrometres per pixel, or Y,X, or one for all. Default: the file's."
    ),
]
MaskOption = Annotated[Path | None, flag("--mask", "FILE", READING, "Work only where this image is not 0.")]
ReliefOption = Annotated[
    str | None,
    flag(
        "--relief",
        "KIND",
        BASINS,
        "What to flood: intensity (default) for dark objects, inverted for bright ones, gradient for "
        "objects with edges, or distance for round objects that touch.",
    ),
]
SmoothOption = Annotated[
    float | None, flag("--smooth", "SIGMA", BASINS, "First blur by a Gaussian, in pixels along X.")
]
PersistenceOption = Annotated[
    str | None,
    flag("--persistence", "DEPTH|auto", BASINS, "Keep only the regions deeper than this, or than the noise."),
]
ComplexOption = Annotated[
    str | None, flag("--complex", "KIND", BASINS, "The adjacency: cubical (default) or freudenthal.")
]
SchemeOption = Annotated[
    str | None, flag("--scheme", "KIND", BASINS, "The flooding scheme: maximal (default), minimal or minmax.")
]
WorkersOption = Annotated[int | None, flag("--workers", "N", None, "Threads. Default: one for each core.")]
JsonOption = Annotated[bool, flag("--json", None, None, "Print JSON.")]


def parse_persistence(text: str | None) -> Threshold:
    """Return the number or "auto" that --persistence gives, or 0."""
    if text is not None and text.lower() == "auto":
        return "auto"
    try:
        return 0.0 if text is None else float(text)
    except ValueError:
        raise CommandError(f"--persistence must be a depth such as 0.5, or auto, not {text!r}.") from None


def parse_spacing(text: str | None) -> tuple[float, ...] | None:
    """Return the one to three numbers that --spacing gives."""
    if text is None:
        return None
    try:
        sizes = tuple(map(float, re.split(r"\s*[,x]\s*|\s+", text.strip())))
    except ValueError:
        sizes = ()
    if not 1 <= len(sizes) <= 3 or not all(1e-9 < size < 1e9 for size in sizes):
        raise CommandError(f"--spacing must be up to three positive numbers, as in 2,0.5,0.5, not {text!r}.")
    return sizes
