"""Lengths as files spell them, in micrometres."""

import math
from collections.abc import Mapping
from typing import Any

_MICROMETRES = {
    name: size
    for size, names in {
        1e-6: "pm picometer",
        1e-4: "å a angstrom ångström",
        1e-3: "nm nanometer",
        1.0: "um μm micron micrometer",
        1e3: "mm millimeter",
        1e4: "cm centimeter",
        25400.0: "in inch inche",
        1e6: "m meter",
    }.items()
    for name in names.split()
}
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3, "s": 1, "sec": 1, "second": 1}
_SECONDS |= {"min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}

#: Dots per inch that programs write by default.
_SCREENS_AND_PRINTERS = (1, 72, 75, 96, 100, 120, 144, 150, 192, 200, 240, 300, 350, 400, 600, 1200)

#: With no word of a microscope, a pixel larger than this is a dot on a screen or on paper.
_COARSEST_PIXEL = 20.0


def micrometres(unit: object) -> float | None:
    """Return the length of a unit, or None if it is no known length."""
    name = (
        str(unit).strip().casefold().replace("\\u00b5", "u").replace("\\u00c5", "a").replace("\\u212b", "a")
    )
    return _MICROMETRES.get(name.replace("metre", "meter").removesuffix("s") if len(name) > 2 else name)


def seconds(value: Any, unit: object) -> float | None:
    """Return a duration, or None if there is none."""
    return known({"T": value}, _SECONDS.get(str(unit).lower())).get("T")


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


def without_unit(sizes: Mapping[str, Any]) -> tuple[dict[str, float], tuple[str, ...]]:
    """Return the spacing and the note for sizes in no known unit. They matter only if they differ."""
    spacing = known(sizes)
    if len(set(spacing.values())) < 2:
        return {}, ()
    return spacing, ("gives its spacing in no known unit. It is taken as micrometres.",)
