"""Mark spots with rings and filaments with thin lines, so that what was found stays in sight."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection

from floodmorse.modes.segmentation import Segmentation
from floodmorse.plots.canvas import PALETTE, grey, show
from floodmorse.plots.regions import plot_basins

_RING = "#FFD919"


def flattened(image: np.ndarray, *, dark: bool = False) -> np.ndarray:
    """Return a plane, or a volume's projection along Z."""
    return image if image.ndim == 2 else (np.fmin if dark else np.fmax).reduce(image)


def draw_projected(
    ax: Axes,
    image: np.ndarray,
    found: Segmentation,
    spacing: tuple[float, ...] | None,
    around: np.ndarray | None = None,
) -> None:
    """Draw any result over the projection of its image, and the outlines of the regions `around` it."""
    plane, sizes = flattened(image, dark=found.settings.get("objects") == "dark"), spacing and spacing[-2:]
    if found.lines is None and "peak_x" not in found.columns:
        plot_basins(plane, flattened(found.labels), spacing=sizes, ax=ax)
        return
    show(ax, np.dstack([grey(plane, has_peaks=True)] * 3), plane.shape, sizes)
    if around is not None and (regions := flattened(around)).any():
        from skimage.segmentation import find_boundaries

        walls = np.zeros((*plane.shape, 4))
        walls[find_boundaries(regions, mode="inner")] = (0.26, 0.83, 0.96, 1)
        ax.imshow(walls, aspect=ax.get_aspect(), interpolation="antialiased")
    if found.lines is not None:
        lines = [line[:, :-3:-1] for line in found.lines]
        ax.add_collection(LineCollection(lines, colors=list(PALETTE), linewidths=1.3), autolim=False)
        return
    width, places = (
        2 * found.settings["diameter"] + 2,
        np.c_[found.columns["peak_x"], found.columns["peak_y"]],
    )
    style = {"facecolors": "none", "edgecolors": _RING, "linewidths": 0.5, "offset_transform": ax.transData}
    ax.add_collection(EllipseCollection(width, width, 0, units="x", offsets=places, **style), autolim=False)


def draw_counts(ax: Axes, heights: np.ndarray, least: float) -> None:
    """Draw how many candidates are above each share of the threshold. A level stretch is a safe choice."""
    heights, count = np.sort(heights), int(np.count_nonzero(heights > least))
    ax.step(heights, np.arange(len(heights), 0, -1), color="#1f4e9c")
    ax.axvline(least, color="#D55E00", linestyle="--", linewidth=1)
    ax.plot(least, count, "o", color="#D55E00", label=f"{least:.2g}: {count:,} kept")
    ax.set(xlabel="least height, in times the threshold", ylabel="count", xscale="log", xlim=(0.5, 8))
    ax.set(ylim=(0, max(min(len(heights), 3 * count), 10) * 1.05))
    ax.set_xticks([0.5, 1, 2, 4, 8], ["0.5", "1", "2", "4", "8"])
    ax.minorticks_off()
    ax.grid(alpha=0.3)
    ax.legend(loc="upper right")
