"""The arguments that the modes share, checked."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from floodmorse.complexes.arrays import Spacing, check_image, check_mask, check_spacing
from floodmorse.runtime.checks import non_negative, whole_number
from floodmorse.runtime.errors import ArgumentError, argument

SMALLEST_DIAMETER = 2

Border: TypeAlias = bool | Literal["xy"]


class Pixels(NamedTuple):
    """A plane or a volume, with its mask and spacing."""

    values: np.ndarray
    inside: np.ndarray | None
    spacing: tuple[float, ...] | None

    @classmethod
    def of(cls, image: Any, mask: Any, spacing: Spacing) -> "Pixels":
        """Check the arguments."""
        values = check_image(image)
        sizes = check_spacing(spacing, values.ndim)
        return cls(values, check_mask(mask, image if np.ma.isMaskedArray(image) else values), sizes)


@dataclass(frozen=True)
class Controls:
    """What steers a mode, and which of its objects to keep."""

    diameter: float | None
    split: float
    min_size: int
    max_size: int | None
    clear_border: Border

    @classmethod
    def of(cls, diameter: Any, split: Any, min_size: Any, max_size: Any, clear_border: Any) -> "Controls":
        """Check the arguments."""
        if diameter is not None:
            hint = "It counts pixels along X, whatever the spacing. Leave it out to have it estimated."
            diameter = non_negative("diameter", diameter, hint=hint)
            if not SMALLEST_DIAMETER <= diameter < math.inf:
                raise ArgumentError(
                    f"{argument('diameter')} must be finite and at least {SMALLEST_DIAMETER}, "
                    f"not {diameter:g}. {hint}"
                )
        split = fraction("split", split, "more gives more regions")
        min_size = whole_number("min_size", min_size, least=0, hint="It counts pixels.")
        if max_size is not None:
            max_size = whole_number("max_size", max_size, least=1, hint="It counts pixels.")
            if max_size < min_size:
                raise ArgumentError(
                    f"{argument('max_size', max_size)} is below {argument('min_size', min_size)}, so nothing "
                    "would be kept. Swap them."
                )
        if isinstance(clear_border, bool | np.bool_):
            clear_border = bool(clear_border)
        elif not (isinstance(clear_border, str) and clear_border == "xy"):
            raise ArgumentError(
                f"{argument('clear_border')} must be True or False, or 'xy' to spare the first and last "
                f"slice, not {clear_border!r}."
            )
        return cls(diameter, split, min_size, max_size, clear_border)

    def settings(self, diameter: float | None, spacing: tuple[float, ...] | None) -> dict[str, Any]:
        """Return the keyword arguments that repeat a run."""
        return vars(self) | {"diameter": diameter, "spacing": None if spacing is None else list(spacing)}


def fraction(name: str, value: Any, effect: str) -> float:
    """Return a control that runs from 0 to 1. `effect` says what raising it does."""
    hint = f"The default is 0.5; {effect}."
    number = non_negative(name, value, hint=hint)
    if number > 1:
        raise ArgumentError(f"{argument(name)} must be from 0 to 1, not {number:g}. {hint}")
    return number


def log_odds(chance: Any) -> Any:
    """Return the logarithm of the odds, kept finite."""
    chance = np.clip(chance, 1e-6, 1 - 1e-6)
    return np.log(chance / (1 - chance))


def chances_from(odds: np.ndarray) -> np.ndarray:
    """Undo `log_odds`."""
    return 1 / (1 + np.exp(-odds.clip(-30, 30)))
