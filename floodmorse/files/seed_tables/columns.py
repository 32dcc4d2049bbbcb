"""Which columns of a table hold the points, as people and programs name them."""

import re
from pathlib import Path
from typing import NamedTuple

from floodmorse.files.reading.lazy_image import LazyImage
from floodmorse.files.seed_tables.spreadsheets import Sheet
from floodmorse.files.units import micrometres
from floodmorse.runtime.file_errors import FileError

#: The names of each axis's column, in groups. Of two groups that a table has, the earlier one counts:
#: CellProfiler gives two centres, `row` may be that of a plate's well, and XM is Fiji's centre of mass.
_NAMES = {
    "T": [{"t", "time", "frame", "timeindex"}],
    "Z": [{"z", "centroidz", "positionz", "plane", "slice"}, {"locationcenterz"}, {"areashapecenterz"}],
    "Y": [{"y", "centroidy", "positiony"}, {"locationcentery"}, {"areashapecentery"}, {"row"}, {"ym"}],
    "X": [
        {"x", "centroidx", "positionx"},
        {"locationcenterx"},
        {"areashapecenterx"},
        {"col", "column"},
        {"xm"},
    ],
}
#: What comes before the number of an axis, from napari and from scikit-image's regionprops_table.
_NUMBERED = ("axis", "centroid", "centroidweighted", "weightedcentroid")
_PIXELS = ("px", "pixel", "pixels", "voxel", "voxels")

#: Each program's table has all the columns of one of its sets.
_PROGRAMS = {
    "TrackMate": [{"positionx", "quality"}, {"positionx", "trackid", "frame"}, {"positionx", "positiont"}],
    "Imaris": [{"positionx", "unit"}],
    "trackpy": [{"mass", "ecc"}, {"mass", "signal"}, {"particle"}],
    "Fiji": [{"mean"}, {"intden"}, {"slice"}, {"xm"}, {"counter"}],
}


class Column(NamedTuple):
    """Where an axis's numbers are, the number of its first position, and their unit if it is given."""

    at: int
    first: int = 0
    unit: str = ""


def _is_unit(word: str) -> bool:
    return word.casefold() in _PIXELS or micrometres(word) is not None


def _split(title: str) -> tuple[str, str]:
    """Return a column's name in lower case and without punctuation, and the unit that follows it."""
    words = re.findall(r"[^\W_]+", title.casefold())
    unit = words.pop() if len(words) > 1 and _is_unit(words[-1]) else ""
    # CellProfiler may put the objects' name first, as in Nuclei_Location_Center_X.
    return re.sub(r".+(?=(location|areashape)center[xyz]$)", "", "".join(words)), unit


def names_of(header: list[str]) -> list[str]:
    """Return the plain name of each column."""
    return [_split(title)[0] for title in header]


def is_header(row: list[str]) -> bool:
    """Tell whether a row names the two axes of a plane."""
    names = set(names_of(row))
    named = all(any(names & group for group in _NAMES[axis]) for axis in "YX")
    return named or any({f"{word}0", f"{word}1"} <= names for word in _NUMBERED)


def program_of(sheet: Sheet) -> str:
    """Return the program that a table's columns point to, or nothing."""
    names = set(names_of(sheet.header))
    for program, signs in _PROGRAMS.items():
        if any(sign <= names for sign in signs):
            return program
    numbered = any(cell and not title for title, cell in zip(sheet.header, sheet.rows[0][1], strict=False))
    return "Fiji" if numbered and {"X", "Y"} <= set(sheet.header) else ""


def without_subheadings(sheet: Sheet) -> Sheet:
    """Drop the rows under a header that name its columns again, and join any row of units to it."""
    header, rows = sheet.header, list(sheet.rows)
    while rows:
        words = [cell.strip("()[] ") for cell in rows[0][1]]
        has_units = any(_is_unit(word) or word == "-" for word in words)
        if has_units and not any(re.search(r"\d", word) for word in words):
            units = [word if _is_unit(word) else "" for word in words] + [""] * len(header)
            header = [f"{title} {unit}".strip() for title, unit in zip(header, units, strict=False)]
        elif not is_header(rows[0][1]):
            break
        del rows[0]
    return Sheet(header, rows, sheet.delimiter)


def find_columns(path: Path, sheet: Sheet, image: LazyImage) -> dict[str, Column]:
    """Return the column for each axis of the image, and for time if the table has one."""
    names, space, program = names_of(sheet.header), image.at(0).axes, program_of(sheet)
    groups = _NAMES | _numbered_axes(path, names, image)
    if "T" in image.axes and "Z" not in space and "slice" in names:  # Fiji's word for any plane of a stack
        groups["T"] = [*groups["T"], {"slice"}]
    if program == "Imaris":  # whose Time is a duration if there is a Time Index too
        groups["T"] = [{"timeindex"}, *groups["T"]]
    columns = {}
    for axis in (*space, "T"):
        group = next((group for group in groups[axis] if group.intersection(names)), set())
        found = [at for at, name in enumerate(names) if name in group]
        if not found and axis != "T":
            raise FileError(
                f"{path} has no column for {axis}, which {image.path} needs. Add one named {axis.lower()}."
            )
        # pandas repeats a column that is also the index, and a still image has no use for a time.
        others = [at for at in found[1:] if sheet.column(at) != sheet.column(found[0])]
        if others and axis in image.axes:
            raise FileError(
                f"{path} has two columns for {axis}: {sheet.header[found[0]]!r} and "
                f"{sheet.header[others[0]]!r}. Remove or rename one."
            )
        if found:
            at = found[0]
            first = _first_position(names[at], sheet.column(at), program)
            columns[axis] = Column(at, first, _split(sheet.header[at])[1] or _shared_unit(path, sheet))
    return columns


def _numbered_axes(path: Path, names: list[str], image: LazyImage) -> dict[str, list[set[str]]]:
    """Return the names of columns such as axis-0 and axis-1, which are the image's own axes in order."""
    word = next((word for word in _NUMBERED if f"{word}0" in names), None)
    if word is None:
        return {}
    numbered = sorted({name for name in names if re.fullmatch(rf"{word}\d", name)})
    if len(numbered) not in (image.at(0).ndim, image.ndim):
        raise FileError(
            f"{path} has {len(numbered)} {word} columns, but {image.path} has the axes {image.axes}. "
            "Rename the columns that count to x, y, z and t."
        )
    return {axis: [{name}] for axis, name in zip(image.axes[::-1], numbered[::-1], strict=False)}


def _first_position(name: str, cells: list[str], program: str) -> int:
    """Return the number that a column gives to the first slice or time point."""
    if name == "frame":
        has_zero = any(re.fullmatch(r"0([.,]0*)?", cell) for cell in cells)
        return 0 if has_zero or program in ("TrackMate", "trackpy") else 1
    return 1 if name in ("slice", "timeindex") or (name == "time" and program == "Imaris") else 0


def _shared_unit(path: Path, sheet: Sheet) -> str:
    """Return the unit of the positions, if a column names it in every row as Imaris's does."""
    names = names_of(sheet.header)
    units = sorted(set(sheet.column(names.index("unit")))) if "unit" in names else []
    # A lone letter is more likely the name of an experimental unit than an angstrom or a metre.
    known = [unit for unit in units if _is_unit(unit) and len(unit) > 1]
    if not known and program_of(sheet) != "Imaris":
        return ""
    if len(units) > 1 or not _is_unit(units[0]):
        found = " and ".join(map(repr, units[:2]))
        raise FileError(f"{path} has positions in {found}. Use one unit, such as um or px.")
    return units[0]
