"""The figures of one frame. Importing this loads Matplotlib."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from floodmorse import plots
from floodmorse.files.memory import in_pixels
from floodmorse.files.writing.figures import save_figure
from floodmorse.modes.base import Mode, Relief
from floodmorse.modes.frame import Frame
from floodmorse.modes.segmentation import given_labels
from floodmorse.pipeline.crops import Crop
from floodmorse.pipeline.flags import as_flags
from floodmorse.plots import figures
from floodmorse.plots.gradient import LARGEST_SIDE
from floodmorse.plots.marks import draw_counts
from floodmorse.runtime.checks import warn
from floodmorse.runtime.errors import ArgumentError, UsageError, argument
from floodmorse.runtime.outputs import Outputs, output


def check_drawable(kind: str, view: str, path: Path, frame: Frame, crop: Crop | None) -> None:
    """Refuse a frame that is too deep or too large for a kind of figure, and suggest a crop."""
    ranges = crop.ranges if crop else tuple(map(range, frame.shape))
    sides = (1, LARGEST_SIDE // 2, LARGEST_SIDE // 2)[-len(ranges) :]
    middles = (span[max(len(span) - side, 0) // 2 :][:side] for span, side in zip(ranges, sides, strict=True))
    example = argument("crop", str(Crop(tuple(middles))))
    if kind in ("flood", "gradient", "morse-smale") and len(frame.shape) == 3:
        raise UsageError(
            f"{argument('kind', kind)} draws a plane, but {path} is a volume. "
            f"Add {argument('project', 'max')}, or pick one slice, as in {example}."
        )
    if view == "3d" and len(frame.shape) < 3:
        raise UsageError(f"{argument('view', view)} draws a volume, but {path} gives a plane.")
    if kind == "gradient" and max(frame.shape) > LARGEST_SIDE:
        raise ArgumentError(
            f"{in_pixels(frame.shape)} pixels are too many for arrows. Pick up to {LARGEST_SIDE} x "
            f"{LARGEST_SIDE}, as in {example}."
        )


def save_drawing(
    path: Path,
    kind: str,
    view: str,
    mode: Mode,
    frame: Frame,
    labels: np.ndarray | None,
    level: float | None,
    title: str,
) -> str:
    """Save one of the figures of the command `plot`, and return the settings that were chosen, as flags.

    `labels` replace the mode's own.
    """
    prepared = mode.prepared(frame)
    found = prepared.finish(prepared.values)
    for warning in found.warnings:
        warn(warning)
    shown = found if labels is None else given_labels(labels)
    chosen = as_flags(mode, [found.settings]) if labels is None or kind == "critical" else ""
    if view == "3d":
        is_bare = kind == "basins" and not (mode.is_plain_cut and labels is None)
        figure = figures.volume_figure(
            frame, shown.labels, None if is_bare else mode.relief(frame, found), title
        )
    elif kind == "basins":
        figure = figures.basins_figure(frame, shown, None, title)
    elif kind == "critical":
        regions = given_labels(shown.labels, shown.nuclei)
        figure = figures.basins_figure(frame, regions, mode.relief(frame, found), title)
    elif kind == "thresholds" and (heights := prepared.heights()):
        draw_counts((figure := figures.new_figure(title)).add_subplot(), *heights)
    elif kind == "flood":
        with output(path) as file:
            plots.save_flood(file, mode.relief(frame, found).height_map.image, shown.labels)
        return chosen
    else:
        figure = _of_relief(
            kind, frame, mode.relief(frame, found), level, "persistence" in found.settings, title
        )
    with Outputs() as outputs:
        save_figure(outputs, path, figure)
    return chosen


def _of_relief(
    kind: str, frame: Frame, relief: Relief, level: float | None, automatic: bool, title: str
) -> Figure:
    threshold = relief.threshold
    if kind in ("ridges", "valleys"):
        lines = relief.sequence.separatrices(kind, persistence=threshold, level=level)
        return figures.lines_figure(frame.image, lines, frame.spacing, title)
    if kind == "morse-smale":
        return figures.morse_smale_figure(frame, relief, title)
    if kind == "diagram":
        return figures.diagram_figure(relief.sequence.persistence(), threshold, title)
    if kind == "gradient":
        sequence = relief.sequence.simplify(threshold) if threshold else relief.sequence
        return figures.gradient_figure(sequence, frame.shape, title)
    # Where nothing was merged there is no cut to mark, so the automatic one is suggested.
    figure = figures.new_figure(title)
    marked: Any = "auto" if automatic or not threshold else threshold
    plots.plot_thresholds(relief.hierarchy, persistence=marked, ax=figure.add_subplot())
    return figure
