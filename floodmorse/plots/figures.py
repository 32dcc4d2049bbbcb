"""Whole figures for the commands to save. They never touch pyplot, so they need no display."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from floodmorse.complexes.image import Spacing, check_spacing
from floodmorse.modes.base import Relief
from floodmorse.modes.frame import Frame
from floodmorse.modes.segmentation import Segmentation
from floodmorse.morse.sequence import MorseSequence
from floodmorse.morse.topology.persistence import Persistence
from floodmorse.morse.topology.separatrices import Separatrices
from floodmorse.plots.canvas import PALETTE, assign_colours, counted_regions, grey, legend_below, show
from floodmorse.plots.cells import (
    LINE_COLOURS,
    plot_separatrices,
    readable_persistence,
    scatter_cells,
    threshold_title,
)
from floodmorse.plots.diagrams import plot_diagram
from floodmorse.plots.gradient import plot_gradient
from floodmorse.plots.marks import draw_projected
from floodmorse.plots.regions import (
    SLICE_AXES,
    cross_sections,
    middle_point,
    plot_basins,
    plot_comparison,
    plot_slices,
    slice_axes,
)

_GRADIENT_PIXEL = 0.22  # inches
_READABLE_LINES = 250  # critical cells, on a figure that also has their separatrices


def new_figure(title: str | None, width: float = 7, height: float = 6.5) -> Figure:
    """Return an empty figure of this size in inches. The title is shown as typed."""
    figure = Figure(figsize=(width, height), dpi=130, layout="constrained")
    if title:
        # A file's name may have bytes of an old code page, which no font can draw.
        figure.suptitle(title.encode(errors="replace").decode(), parse_math=False)
    return figure


def plane_figure(title: str | None, shape: tuple[int, ...], spacing: Spacing, panels: int = 1) -> Figure:
    """Return an empty figure that fits a row of pictures of an image's planes, and a legend."""
    height, width = np.multiply(shape, check_spacing(spacing, len(shape)) or 1)[-2:]
    inches = (8 if panels < 3 else 5) / max(height, width)
    return new_figure(title, max(panels * width * inches + 0.4, 4.2 * panels, 6), height * inches + 1.1)


def basins_figure(
    frame: Frame,
    found: Segmentation,
    relief: Relief | None,
    title: str,
    counted: Sequence[tuple[str, np.ndarray, Segmentation]] = (),
) -> Figure:
    """Draw regions over a plane or a volume, with as many of a relief's critical cells as stay readable.

    Spots and lines are drawn on a volume's projection. Each `counted` channel adds a panel with its spots.
    """
    image, labels, nuclei, spacing = frame.image, found.labels, found.nuclei, frame.spacing
    if counted or found.lines is not None or "peak_x" in found.columns:
        figure = plane_figure(title, image.shape, spacing, 1 + len(counted))
        first, *others = figure.subplots(1, 1 + len(counted), squeeze=False)[0]
        draw_projected(first, image, found, spacing)
        for ax, (name, channel, spots) in zip(others, counted, strict=True):
            draw_projected(ax, channel, spots, spacing, around=labels)
            ax.set_title(f"{len(spots.persistence):,} spots in channel {name}", parse_math=False)
        return figure
    if image.ndim == 2:
        figure = plane_figure(title, image.shape, spacing)
        axes = [plot_basins(image, labels, spacing=spacing, ax=figure.add_subplot())]
    else:
        figure = new_figure(title)
        axes = slice_axes(figure, image.shape, check_spacing(spacing, 3))
        plot_slices(image, labels, spacing=spacing, ax=axes)
    if nuclei is not None:
        planes = [nuclei] if image.ndim == 2 else cross_sections(nuclei, middle_point(image.shape))
        for ax, plane in zip(axes, planes, strict=True):
            if min(plane.shape) > 1 and plane.any():
                ax.contour(plane != 0, [0.5], colors="white", linewidths=0.5)
    if relief is None:
        return figure

    threshold = max(relief.threshold, readable_persistence(relief.sequence))
    table = relief.sequence.critical_cells(threshold)
    heading = threshold_title(threshold)
    if image.ndim == 2:
        scatter_cells(axes[0], table, "x", "y")
    else:
        heading += ", within one voxel of a slice"
        for ax, normal, at, (down, across) in zip(
            axes, "zyx", middle_point(image.shape), SLICE_AXES, strict=True
        ):
            scatter_cells(ax, table, "zyx"[across], "zyx"[down], abs(table[normal] - at) <= 1)
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4,
        frameon=False,
        title=heading,
    )
    return figure


def lines_figure(image: np.ndarray, lines: Separatrices, spacing: Spacing, title: str | None) -> Figure:
    """Draw separatrices over a plane, or over the projection of a volume along Z."""
    figure, sizes = plane_figure(title, image.shape, spacing), check_spacing(spacing, image.ndim)
    plane = np.fmax.reduce(image) if image.ndim == 3 else image
    ax = plot_basins(plane, np.zeros(plane.shape, int), spacing=sizes and sizes[-2:], ax=figure.add_subplot())
    plot_separatrices(lines, ax=ax)
    return figure


def morse_smale_figure(frame: Frame, relief: Relief, title: str) -> Figure:
    """Draw a plane's Morse-Smale cells, with as many separatrices and critical cells as stay readable."""
    figure, sequence = plane_figure(title, frame.shape, frame.spacing), relief.sequence
    threshold = max(relief.threshold, readable_persistence(sequence, _READABLE_LINES))
    cells, ax = sequence.morse_smale(persistence=threshold), figure.add_subplot()
    tints = PALETTE[assign_colours([cells])[0]]
    picture = np.atleast_3d(grey(frame.image))
    show(
        ax, np.where(cells[..., None] > 0, 0.75 * picture + 0.25 * tints, picture), frame.shape, frame.spacing
    )
    for kind in LINE_COLOURS:
        plot_separatrices(sequence.separatrices(kind, persistence=threshold), ax=ax)
    scatter_cells(ax, sequence.critical_cells(threshold), "x", "y")
    legend_below(ax, f"{cells.max():,} Morse-Smale cells, and the {threshold_title(threshold)}")
    return figure


def volume_figure(frame: Frame, labels: np.ndarray, relief: Relief | None, title: str) -> Figure:
    """Draw a volume's regions as surfaces, with as much of a relief's Morse complex as stays readable."""
    from floodmorse.plots.volumes import MOST_SURFACES, draw_morse_complex, draw_surfaces

    figure, sizes = new_figure(title, 8.5, 7.5), np.array(frame.spacing or (1.0, 1.0, 1.0))
    ax = figure.add_subplot(projection="3d", computed_zorder=False)
    ax.set(**{f"{axis}label": f"{axis} ({'µm' if frame.spacing else 'pixels'})" for axis in "xyz"})
    count = np.count_nonzero(np.unique(labels))
    heading = counted_regions(count) + f", of which the {MOST_SURFACES} largest" * bool(count > MOST_SURFACES)
    if relief:
        threshold = max(
            relief.threshold, readable_persistence(relief.sequence, _READABLE_LINES, projected=True)
        )
        draw_morse_complex(ax, relief.sequence, threshold, sizes)
        heading += f"; {threshold_title(threshold)}"
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
    draw_surfaces(ax, labels, sizes, 0.12 if labels.all() else 0.3 if relief else 1)
    ax.set_title(heading, fontsize=10)
    return figure


def gradient_figure(sequence: MorseSequence, shape: tuple[int, ...], title: str | None) -> Figure:
    """Draw the gradient field of a plane, large enough for each arrow to be seen."""
    height, width = np.multiply(shape, max(_GRADIENT_PIXEL, 6 / max(shape)))
    figure = new_figure(title, max(width + 0.3, 6), height + 1)
    plot_gradient(sequence, ax=figure.add_subplot())
    return figure


def diagram_figure(diagram: Persistence, persistence: float, title: str | None) -> Figure:
    """Draw a persistence diagram with a threshold."""
    figure = new_figure(title)
    plot_diagram(diagram, persistence=persistence, ax=figure.add_subplot())
    return figure


def comparison_figure(
    image: np.ndarray, ours: np.ndarray, theirs: np.ndarray, spacing: Spacing, title: str | None
) -> Figure:
    """Draw floodmorse's regions beside scikit-image's, and where they differ."""
    figure = plane_figure(title, image.shape, spacing, panels=3)
    plot_comparison(image, ours, theirs, spacing=spacing, ax=figure.subplots(1, 3))
    return figure
