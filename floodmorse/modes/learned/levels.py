"""Bring every image to one contrast, whatever its gain and offset."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from floodmorse.complexes.arrays import real_array
from floodmorse.imaging.filters import blur
from floodmorse.imaging.pyramid import CleanImage
from floodmorse.modes.frame import Frame
from floodmorse.modes.learned.grid import nearest
from floodmorse.modes.settings import Setting
from floodmorse.runtime.errors import ArgumentError, argument

_TAIL = 0.002  # the share of pixels that lie beyond each end of the span
_SAMPLE = 100_000


def clean_channels(frame: Frame, workers: int) -> list[CleanImage]:
    """Return each channel of a frame without its padding and hot pixels."""
    channels = np.moveaxis(frame.inputs["image"], -1, 0)[:3] if frame.in_colour else frame.inputs.values()
    return [CleanImage.of(one, frame.inside, frame.spacing, workers, mend_lines=False) for one in channels]


class Levels(NamedTuple):
    """All that is taken from the whole of one channel, in the units of its pixels."""

    middle: float
    span: float  #: 0 if the channel is flat
    grain: float  #: how much its calmer parts vary from one working pixel to the next

    @classmethod
    def of(cls, clean: CleanImage, working: np.ndarray, factors: np.ndarray, steps: np.ndarray) -> "Levels":
        """Measure a channel from its values on the working grid."""
        smooth = blur(working, 1 / steps, clean.workers)
        inside = ... if clean.inside is None else nearest(clean.inside, factors, working.shape)
        smooth, working = smooth[inside].ravel(), working[inside].ravel()
        stride = smooth.size // _SAMPLE | 1
        sample = smooth[::stride]
        low, middle, high = (
            np.quantile(sample, [_TAIL, 0.5, 1 - _TAIL]).tolist() if sample.size else (0, 0, 0)
        )
        detail = np.abs(working[::stride] - sample)
        detail = detail[detail > 1e-5 * (high - low)]  # flat parts say nothing about the noise
        span, grain = (high - low, float(np.quantile(detail, 0.25))) if detail.size else (0, 0)
        return cls(clean.zero + middle * clean.unit, span * clean.unit, grain * clean.unit)

    def normalised(self, clean: CleanImage, working: np.ndarray, least_span: float) -> np.ndarray:
        """Bring the middle of a channel's working values to 0, and their span to 1.

        A field without objects spans only its noise, which would be stretched until it looked like objects.
        So the span is taken to be at least `least_span` grains.
        """
        span = max(self.span, least_span * self.grain) / clean.unit or 1
        return (working - np.float32((self.middle - clean.zero) / clean.unit)) / np.float32(span)


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenLevels(Setting):
    """The `Levels` of each channel."""

    def check(self, value: Any) -> list[list[float]]:
        """Refuse anything but rows of three numbers."""
        rows = real_array(self.name, value)
        if rows.ndim != 2 or rows.shape[1] != 3 or not np.isfinite(rows).all() or (rows[:, 1:] < 0).any():
            raise ArgumentError(
                f"{argument(self.name)} must come from the settings of an earlier result, and cannot be "
                f"{value!r}. Leave it out to have them measured."
            )
        return rows.astype(float).tolist()
