"""What the modes share that judge a structure by its height over its own ground."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.complexes.image import Spacing
from floodmorse.imaging.ground import Curve
from floodmorse.imaging.pyramid import CleanImage
from floodmorse.modes.base import Settings
from floodmorse.modes.frame import Frame
from floodmorse.modes.objects import DIAMETER, SENSITIVITY, Border, ObjectsMode
from floodmorse.modes.settings import Choice, Threshold
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.threads import count_workers

Polarity: TypeAlias = Literal["bright", "dark"]

WIDTH_IN_SIGMAS = 2.355  # of a Gaussian, at half its height
LEAST_SHARE = 0.5  # of the threshold, which a `sensitivity` of 1 asks for


class ContrastKeywords(TypedDict, total=False):
    """The keywords of these modes' functions."""

    diameter: float | None
    objects: Polarity
    sensitivity: float
    threshold: float | str | None
    min_size: int
    max_size: int | None
    min_intensity: float | None
    clear_border: Border
    mask: ArrayLike | None
    spacing: Spacing
    workers: int | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Heights(Threshold):
    """A positive height, or one for each of some levels of the ground, as in "100:12,900:30"."""

    def check(self, value: Any) -> float | str:
        """Return a number, or the text of a curve."""
        try:
            pairs = _pairs(value if isinstance(value, str) and ":" in value else super().check(value))
            if pairs.shape[1] == 2 and np.isfinite(pairs).all() and pairs[:, 1].min() > 0:
                return _as_setting(pairs)
        except ValueError:
            pass
        raise ArgumentError(
            f"{argument(self.name)} must be a positive height, or pairs of a ground and a height as in "
            f"100:12,900:30, not {value!r}."
        )


def _pairs(setting: float | str) -> np.ndarray:
    rows = [pair.split(":") for pair in setting.split(",")] if isinstance(setting, str) else [[0, setting]]
    return np.array(rows, float)


def _as_setting(pairs: np.ndarray) -> float | str:
    if len(pairs) == 1:
        return float(pairs[0, 1])
    return ",".join(
        ":".join(str(number).removesuffix(".0") for number in pair) for pair in sorted(pairs.tolist())
    )


#: The settings that these modes have before the filters.
CONTRAST_SETTINGS = (
    replace(DIAMETER, help="The width at half height, in pixels along X. By default it is estimated."),
    Choice(
        "objects",
        "They are bright (default) or dark.",
        options=("bright", "dark"),
        default="bright",
        label="They are",
    ),
    Heights(
        "threshold",
        "The least height over the ground, or GROUND:HEIGHT pairs as they are printed. By default it is "
        "estimated.",
    ),
    SENSITIVITY,
)


class ContrastMode(ObjectsMode):
    """A mode whose threshold is in the image's own units, so that it can be repeated on another image."""

    estimated: ClassVar[tuple[str, ...]] = ("diameter", "threshold")
    of_specimen: ClassVar[tuple[str, ...]] = ("diameter",)
    rehearsal = None
    surroundings: ClassVar = {2: 8, 3: 6}

    inside: np.ndarray | None  #: once prepared: the pixels that count, with axes Z, Y, X
    threshold: float | str | None  #: once prepared: as given or estimated, or None if the image is flat

    def clean_up(self, frame: Frame) -> None:
        """Set `clean` and `inside`. The pixels outside a mask still tell the ground of those beside them."""
        image, is_dark = frame.image, self.values["objects"] == "dark"
        known = ~np.ma.getmaskarray(np.ma.masked_invalid(image)) if frame.inside is not None else None
        self.clean = clean = CleanImage.of(
            image,
            None if known is None or known.all() else known,
            frame.spacing,
            count_workers(self.workers),
            dark=is_dark,
            mend_lines=False,
            largest_fault=2,  # four pixels may be a spot
        )
        masks = [one.reshape(clean.shape) for one in (frame.inside, clean.inside) if one is not None]
        self.inside = np.logical_and.reduce(masks) if masks else None

    def note_threshold(self, estimate: Curve | None) -> None:
        """Set `threshold` to an estimate on the clean image, rounded as it is printed."""
        clean, self.threshold = self.clean, None
        if estimate is not None:
            heights = [float(f"{height * abs(clean.unit):.3g}") for height in estimate.values.tolist()]
            digits = 1 - int(np.floor(np.log10(min(heights))))
            levels = np.round(clean.zero + estimate.levels.astype(float) * clean.unit, digits)
            self.threshold = _as_setting(np.column_stack([levels, heights]))

    def curve(self) -> Curve:
        """Return the `threshold` on the clean image. Nothing reaches that of a flat one."""
        if self.threshold is None:
            return Curve(np.zeros(1), np.full(1, np.inf))
        levels, heights = _pairs(self.threshold).T
        levels = (levels - self.clean.zero) / self.clean.unit
        return Curve(np.sort(levels), heights[np.argsort(levels)] / abs(self.clean.unit))

    def repeating(self, settings: Settings) -> dict[str, Any]:
        """Return the settings that repeat a run."""
        values = {**settings, "diameter": self.diameter, "threshold": self.threshold}
        return {setting.name: values[setting.name] for setting in self.settings}


def share_of_threshold(sensitivity: float) -> float:
    """Return the share of the threshold that is asked for: from 4 at a sensitivity of 0 to a half at 1."""
    return float(2 ** np.interp(sensitivity, [0, 0.25, 0.5, 1], [2, 0.6, 0, np.log2(LEAST_SHARE)]))
