"""How a measurement is spread over a batch: its histogram, and the images that lie far from the rest."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

_BARS = 40
_TAIL = 0.995  # the last bar also takes the values above this quantile, so that one giant squeezes nothing
_ENOUGH_IMAGES = 5
_DEVIATIONS, _RATIO = 3.5, 2
_DEVIATIONS_PER_MAD = 1.4826


class Spread(NamedTuple):
    """Sorted values that stand for `total` values in all."""

    values: np.ndarray
    total: int


class Histogram(NamedTuple):
    """Bars and ticks, in fractions of a chart's height and width."""

    title: str
    median: float
    tallest: float  #: how many values the tallest bar holds
    bars: list[tuple[float, str]]  #: each one's height, and what it holds
    ticks: list[tuple[float, str]]


def short(value: float) -> str:
    """Write a number to about three digits, and a large one in full."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def histogram(title: str, spreads: Sequence[Spread]) -> Histogram:
    """Pool the values of several images, of which there is at least one."""
    from matplotlib.ticker import MaxNLocator

    values = np.concatenate([one.values for one in spreads])
    weights = np.concatenate([np.full(one.values.size, one.total / one.values.size) for one in spreads])
    quantile = partial(np.quantile, weights=weights, method="inverted_cdf")  # no other method takes weights
    median = (quantile(values, 0.5) - quantile(-values, 0.5)) / 2  # of an even count, between the middle two
    top = quantile(values, _TAIL)
    low, whole = min(values.min(), 0), bool((values == np.round(values)).all())
    step = (top - low or 1) / (_BARS - 1)
    edges = low + np.arange(_BARS + 1) * (np.ceil(step) if whole else step)  # or some bars would hold more
    counts = np.histogram(np.minimum(values, top), edges, weights=weights)[0]
    last = np.flatnonzero(counts)[-1]
    ends = [f"to {short(edge)}" if place != last else "and more" for place, edge in enumerate(edges[1:])]
    bars = [
        (count / counts.max(), f"{short(start)} {end}: {count:,.0f}")
        for count, start, end in zip(counts, edges, ends, strict=False)
    ]
    marks = MaxNLocator(4, integer=whole).tick_values(low, edges[-1])
    ticks = [((mark - low) / (edges[-1] - low), short(mark)) for mark in marks if low <= mark <= edges[-1]]
    return Histogram(title, median, counts.max(), bars, ticks)


def far_from_the_rest(values: np.ndarray) -> tuple[np.ndarray, float]:
    """Tell which of the images' values are outliers, and return the typical one. Only positive ones count.

    An outlier is several robust deviations from the median on a logarithmic scale, and far enough to matter.
    """
    known, far = values > 0, np.zeros(values.size, bool)
    if np.count_nonzero(known) < _ENOUGH_IMAGES:
        return far, np.nan
    typical = np.median(values[known])
    distances = np.abs(np.log(values[known] / typical))
    far[known] = distances > max(_DEVIATIONS * _DEVIATIONS_PER_MAD * np.median(distances), np.log(_RATIO))
    return far, float(typical)
