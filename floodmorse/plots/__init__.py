"""Figures, in Matplotlib. Each ``plot_`` function takes an `ax` and returns what it drew on."""

from floodmorse.plots.cells import plot_critical_cells, plot_separatrices
from floodmorse.plots.diagrams import plot_diagram, plot_thresholds
from floodmorse.plots.gradient import plot_gradient
from floodmorse.plots.regions import plot_basins, plot_comparison, plot_flood, plot_slices, save_flood

__all__ = [
    "plot_basins",
    "plot_comparison",
    "plot_critical_cells",
    "plot_diagram",
    "plot_flood",
    "plot_gradient",
    "plot_separatrices",
    "plot_slices",
    "plot_thresholds",
    "save_flood",
]
