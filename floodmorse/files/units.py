"""Lengths and durations as files spell them, in micrometres and seconds."""

import math
import re
import statistics
import unicodedata
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any


def _by_name(spellings: dict[float, str]) -> dict[str, float]:
    return {name: size for size, names in spellings.items() for name in names.split()}


_MICROMETRES = _by_name(
    {
        1e-6: "pm picometer",
        1e-4: "å a angstrom ångström",
        1e-3: "nm nanometer",
        1.0: "um μm μ micron micrometer âμm",  # the last is UTF-8 that was read as Latin-1
        1e3: "mm millimeter",
        1e4: "cm centimeter",
        1e5: "dm decimeter",
        25400.0: "in inch inche",
        1e6: "m meter",
    }
)
_SECONDS = _by_name(
    {
        1e-9: "ns nsec nanosecond",
        1e-6: "us μs usec μsec microsecond",
        1e-3: "ms msec millisecond",
        1.0: "s sec second",
        60.0: "min minute",
        3600.0: "h hr hour",
        86400.0: "d day",
    }
)

#: Dots per inch that programs write by default.
_SCREENS_AND_PRINTERS = (1, 72, 75, 96, 100, 120, 144, 150, 192, 200, 240, 300, 350, 400, 600, 1200)

#: With no word of a microscope, a pixel larger than this is a dot on a screen or on paper.
_COARSEST_PIXEL = 20.0


def _plain_name(unit: object) -> str:
    """Return a unit's name in lower case and in the singular, with ImageJ's escaped letters restored."""
    name = re.sub(r"\\u([0-9a-fA-F]{4})", lambda escape: chr(int(escape[1], 16)), str(unit))
    name = unicodedata.normalize("NFKC", name).strip().casefold().replace("metre", "meter")
    return name.removesuffix("s") if len(name) > 2 else name


def micrometres(unit: object) -> float | None:
    """Return the length of a unit, or None if it is no known length."""
    return _MICROMETRES.get(_plain_name(unit))


def seconds(value: Any, unit: object) -> float | None:
    """Return a duration, or None if there is none."""
    return known({"T": value}, _SECONDS.get(_plain_name(unit))).get("T")


def usual_step(times: Iterable[float]) -> float | None:
    """Return the median step between times, which one pause does not change, or None if there is no step."""
    steps = [later - earlier for earlier, later in pairwise(times)]
    return statistics.median(steps) if steps else None


def known(sizes: Mapping[str, Any], unit: float | None = 1.0) -> dict[str, float]:
    """Return the sizes that are real, times their unit. Files fill the others with 0, NaN or nothing."""
    scaled = {}
    for axis, size in sizes.items():
        try:
            length = abs(float(size)) * (unit or 0)
        except (TypeError, ValueError):
            continue
        if 1e-9 < length < math.inf:
            scaled[axis] = float(f"{length:.7g}")  # formats round differently beyond that
    return scaled


def is_default_resolution(size: float) -> bool:
    """Tell whether a pixel of this many micrometres is one of the usual dots per inch."""
    return any(math.isclose(25400 / size, dots, rel_tol=2e-3) for dots in _SCREENS_AND_PRINTERS)


def from_resolution(y: float, x: float, unit: float | None) -> dict[str, float]:
    """Return the spacing that a bare count of pixels per unit gives, unless it is a screen's or printer's."""
    spacing = known({"Y": y and 1 / y, "X": x and 1 / x}, unit)
    return spacing if len(spacing) == 2 and max(spacing.values()) <= _COARSEST_PIXEL else {}


def in_micrometres(
    steps: Mapping[str, Any], units: Mapping[str, Any]
) -> tuple[dict[str, float], tuple[str, ...]]:
    """Return the spacing that a step and perhaps a unit for each axis give, and any note on it."""
    sizes = {axis: steps[axis] for axis in "ZYX" if axis in steps}
    spacing: dict[str, float] = {}
    for axis, size in sizes.items():
        spacing |= known({axis: size}, micrometres(units.get(axis)))
    return (spacing, ()) if spacing else _without_unit(sizes)


def _without_unit(sizes: Mapping[str, Any]) -> tuple[dict[str, float], tuple[str, ...]]:
    """Return the spacing and the note for sizes in no known unit. They matter only if they differ."""
    spacing = known(sizes)
    if len(set(spacing.values())) < 2:
        return {}, ()
    return spacing, ("gives its spacing in no known unit. It is taken as micrometres.",)
