"""Options that several commands share. Each is an annotation; None means that it was not given."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from floodmorse.cli.parsing import Group
from floodmorse.files.reading.selection import Selection
from floodmorse.pipeline.crops import Ranges
from floodmorse.pipeline.measuring import Measuring
from floodmorse.pipeline.sources import Reading, pixel_sizes
from floodmorse.runtime.errors import UsageError

OUTPUTS, _READING, _MEASURING = "Outputs", "Reading", "More columns for the table"


def flag(name: str, metavar: str | None, heading: str | None, text: str, *aliases: str) -> Any:
    """Declare an option, and the heading under which the help lists it."""
    return typer.Option(name, *aliases, metavar=metavar, help=text, rich_help_panel=heading)


def path_argument(metavar: str, text: str) -> Any:
    """Declare an argument that names files. Whether they can be read is left for the reader to say."""
    return typer.Argument(metavar=metavar, help=text, readable=False)


ImageArgument = Annotated[Path, path_argument("IMAGE", "An image file, or a folder of numbered slices.")]
JsonOption = Annotated[bool, flag("--json", None, None, "Print JSON.")]
CropOption = Annotated[
    str | None,
    flag(
        "--crop",
        "Y0:Y1,X0:X1",
        _READING,
        "Work on this box only, in pixels from 0. For a volume, Z0:Z1 comes first.",
    ),
]


def parse_crop(text: str | None) -> Ranges | None:
    """Return the two or three ranges that --crop gives. As in Python, either end of one can be left out."""
    if text is None:
        return None
    found = [re.fullmatch(r"\s*([0-9]*)\s*:\s*([0-9]*)\s*", part) for part in text.split(",")]
    if len(found) not in (2, 3) or not all(found):
        raise UsageError(
            f"--crop must be Y0:Y1,X0:X1 or Z0:Z1,Y0:Y1,X0:X1, as in 0:64,100:164, not {text!r}."
        )
    return tuple((int(one[1]) if one[1] else None, int(one[2]) if one[2] else None) for one in found if one)


def _split_spacing(text: str | None) -> list[float] | str | None:
    """Return the numbers that --spacing gives, or else its text, for `pixel_sizes` to refuse."""
    try:
        return None if text is None else [float(size) for size in re.split(r"\s*[,x]\s*|\s+", text.strip())]
    except ValueError:
        return text


def _gather_reading(given: dict[str, Any]) -> Reading:
    spacing, mask = pixel_sizes(_split_spacing(given.pop("spacing"))), given.pop("mask")
    return Reading(Selection(**given), spacing, mask)


_SELECTION = {
    "channel": Annotated[
        str | None, flag("--channel", "NAME|N", _READING, "The channel, by name or from 0.")
    ],
    "series": Annotated[
        str | None, flag("--series", "NAME|N", _READING, "The scene or stage position, by name or from 0.")
    ],
    "time": Annotated[int | None, flag("--time", "N", _READING, "One time point, from 0.")],
    "axes": Annotated[
        str | None,
        flag("--axes", "LETTERS", _READING, "The stored axes, as in ZYX or TCYX, if the file does not say."),
    ],
}
#: The options that pick a part of a file, as a `Reading`.
SELECTION = Group(_SELECTION, lambda given: Reading(Selection(**given)))
#: The options that say what to take from an image, as a `Reading`.
READING = Group(
    {
        **_SELECTION,
        "project": Annotated[
            str | None, flag("--project", "max", _READING, "Flatten a stack to its maximum.")
        ],
        "spacing": Annotated[
            str | None,
            flag(
                "--spacing",
                "Z,Y,X",
                _READING,
                "Micrometres per pixel, or Y,X, or one for all. Default: the file's.",
            ),
        ],
        "mask": Annotated[
            Path | None, flag("--mask", "FILE", _READING, "Work only where this image is not 0.")
        ],
    },
    _gather_reading,
)
#: The options that add columns to a table, as a `Measuring`.
MEASURING = Group(
    {
        "measure": Annotated[
            list[str] | None,
            flag(
                "--measure",
                "CHANNEL",
                _MEASURING,
                "A channel's intensities: by name, from 0, or all. Repeat it for more.",
            ),
        ],
        "properties": Annotated[
            list[str] | None,
            flag(
                "--properties",
                "A,B",
                _MEASURING,
                "Names from scikit-image's regionprops, as in solidity,perimeter.",
            ),
        ],
    },
    lambda given: Measuring.of(given["measure"], given["properties"]),
)
