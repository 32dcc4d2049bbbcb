"""Figures that show what a persistence threshold does."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

from floodmorse.basins.cuts import Cut, Threshold
from floodmorse.basins.hierarchy import Hierarchy, forest_of
from floodmorse.morse.topology.persistence import Persistence
from floodmorse.plots.canvas import axes_or_new, counted_regions, mark
from floodmorse.runtime.checks import non_negative

_CUT = "#D55E00"


def plot_diagram(diagram: Persistence, *, persistence: float = 0, ax: Axes | None = None) -> Axes:
    """Draw a persistence diagram: one point for each bar, the further above the diagonal the longer.

    Parameters
    ----------
    diagram : Persistence
        From `MorseSequence.persistence`. Infinite ends are drawn on dotted lines beyond the finite ones.
    persistence : float, optional
        Mark this threshold, and fade the bars that it cancels.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
    """
    threshold, axes, ends = non_negative("persistence", persistence), axes_or_new(ax), diagram.bars[:, 1:]
    finite = ends[np.isfinite(ends)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    margin = 0.06 * (high - low or 1)
    limits = np.array([low - 2 * margin, high + 2 * margin])
    axes.plot(limits, limits, color="0.4", linewidth=0.8)
    axes.axhline(high + margin, color="0.4", linewidth=0.8, linestyle=":")
    axes.annotate("never dies", (limits[0], high + margin), (3, 3), textcoords="offset points", fontsize=9)
    for dimension, bars in enumerate(diagram.to_persim()):
        if len(bars):
            points = np.unique(bars, axis=0)
            strong = points[:, 1] - points[:, 0] > threshold
            x, y = np.clip(points, low - margin, high + margin).T
            style = mark(dimension) | {"s": np.clip(20000 / len(points), 8, 40), "linewidths": 0.3}
            axes.scatter(x[~strong], y[~strong], alpha=0.15, **style)
            axes.scatter(
                x[strong], y[strong], label=f"dimension {dimension}: {len(bars):,}", zorder=3, **style
            )
    if 0 < threshold < np.inf:
        axes.plot(
            limits, limits + threshold, "--", color="black", label=f"persistence {threshold:.3g}", zorder=4
        )
    axes.set(xlim=limits, ylim=limits, aspect=1, xlabel="birth", ylabel="death")
    if len(diagram):
        axes.legend(loc="lower right", title="bars", markerscale=1.5)
    return axes


def plot_thresholds(hierarchy: Hierarchy, *, persistence: Threshold = "auto", ax: Axes | None = None) -> Axes:
    """Draw the number of regions against the persistence threshold. A long level stretch is a safe choice.

    Parameters
    ----------
    hierarchy : Hierarchy
        From `hierarchy`.
    persistence : float or "auto", optional
        The cut to mark.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
    """
    chosen = Cut.of(persistence, None, 0).persistence
    threshold = hierarchy.auto_persistence if chosen == "auto" else chosen
    depths, axes = np.sort(forest_of(hierarchy).persistence), axes_or_new(ax)
    levels = np.unique(np.append(depths[np.isfinite(depths)], 0))
    levels = np.append(levels, 1.05 * max(levels[-1], threshold if threshold < np.inf else 0) or 1)
    axes.step(
        levels, hierarchy.n_basins - np.searchsorted(depths, levels, "right"), where="post", color="#1f4e9c"
    )
    count = hierarchy.n_basins - np.searchsorted(depths, threshold, "right")
    label = f"{'auto = ' if chosen == 'auto' else ''}{threshold:.3g}: {counted_regions(count)}"
    axes.axvline(threshold, color=_CUT, linestyle="--", linewidth=1)
    axes.plot(threshold, count, "o", color=_CUT, label=label)
    axes.set(
        xlabel="persistence threshold", ylabel="regions", yscale="log" if hierarchy.n_basins else "linear"
    )
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.grid(alpha=0.3)
    axes.legend(loc="upper right")
    return axes
