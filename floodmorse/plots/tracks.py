"""Draw the paths of tracks, and a measurement of each over time."""

from collections.abc import Mapping

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from floodmorse.analysis.tracks import paths_in
from floodmorse.plots.canvas import PALETTE, grey, show
from floodmorse.plots.figures import plane_figure
from floodmorse.plots.marks import flattened

_NAMED = 60  # more tracks than this go without their numbers


def tracks_figure(
    last: np.ndarray, table: Mapping[str, np.ndarray], spacing: tuple[float, ...] | None, title: str
) -> Figure:
    """Draw the paths over the last frame, beside the table's last mean intensity, or else the size."""
    plane, sizes = flattened(last), spacing and spacing[-2:]
    figure = plane_figure(title, plane.shape, sizes, panels=3)
    left, right = figure.subplots(1, 2)
    show(left, np.dstack([0.8 * grey(plane)] * 3), plane.shape, sizes)
    clock = "seconds" if "seconds" in table else "time"
    measured = ["size", *(name for name in table if name.startswith("mean_intensity"))][-1]
    paths = paths_in(table)
    colours = PALETTE[np.array(list(paths), int) % len(PALETTE)]
    for ax, across, down in ((left, "centroid_x", "centroid_y"), (right, clock, measured)):
        lines = [np.c_[table[across][rows], table[down][rows]] for rows in paths.values()]
        ax.add_collection(LineCollection(lines, colors=colours, linewidths=1.1), autolim=ax is right)
        ends = np.reshape([line[-1] for line in lines], (-1, 2))
        ax.scatter(*ends.T, s=7, c=colours, zorder=3)
        for track, end, colour in zip(paths, ends, colours, strict=True) if len(paths) <= _NAMED else ():
            style = {"fontsize": 7, "color": colour if ax is left else "black"}
            ax.annotate(str(track), end, (3, 2), textcoords="offset points", **style)
    left.set_title(f"{len(paths):,} tracks, over the last frame")
    right.autoscale_view()
    right.set_xlabel("time, s" if clock == "seconds" else "frame")
    right.set_ylabel(measured, parse_math=False)
    right.grid(alpha=0.3)
    return figure
