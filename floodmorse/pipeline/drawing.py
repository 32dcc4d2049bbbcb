"""The figures of one frame. Importing this loads Matplotlib."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from floodmorse import plots
from floodmorse.files.writing.figures import write_figure
from floodmorse.files.writing.outputs import Outputs
from floodmorse.pipeline.outcomes import Outcome
from floodmorse.plots import figures
from floodmorse.runtime.errors import UsageError, argument

if TYPE_CHECKING:
    from floodmorse.pipeline.studies import Study


def regions_figure(outcome: Outcome, labels: np.ndarray, title: str, *, cells: bool) -> Figure:
    """Draw regions over the frame and, with `cells`, the critical cells that outlast the threshold."""
    frame = outcome.frame
    sequence, threshold = (outcome.flooding.sequence, outcome.threshold) if cells else (None, 0)
    return figures.basins_figure(
        frame.image, labels, sequence=sequence, persistence=threshold, spacing=frame.spacing, title=title
    )


def save_drawing(output: Path, study: "Study", kind: str, level: float | None) -> None:
    """Save one of the kinds of figure that the command `plot` offers."""
    if kind in ("flood", "gradient") and study.frame.image.ndim == 3:
        raise UsageError(
            f"{argument('kind', kind)} draws a plane, but {study.path} is a volume. "
            f"Add {argument('project', 'max')}."
        )
    outcome = study.run()
    with Outputs() as outputs:
        if kind == "flood":
            with outputs.open(output) as file:
                plots.save_flood(file, outcome.flooding.relief, _regions(study, outcome))
        else:
            write_figure(outputs, output, _figure(study, outcome, kind, level))


def _regions(study: "Study", outcome: Outcome) -> np.ndarray:
    return outcome.labels if study.labels is None else study.labels


def _figure(study: "Study", outcome: Outcome, kind: str, level: float | None) -> Figure:
    if kind in ("basins", "critical"):
        return regions_figure(outcome, _regions(study, outcome), study.title, cells=kind == "critical")
    frame, flooding, threshold = study.frame, outcome.flooding, outcome.threshold
    if kind in ("ridges", "valleys"):
        lines = flooding.sequence.separatrices(kind, persistence=threshold, level=level)
        return figures.lines_figure(frame.image, lines, frame.spacing, study.title)
    if kind == "diagram":
        return figures.diagram_figure(flooding.sequence.persistence(), threshold, study.title)
    figure = figures.new_figure(study.title)
    if kind == "thresholds":
        # Where nothing was merged there is no cut to mark, so the automatic one is suggested.
        automatic = not threshold or "persistence" in outcome.chosen
        plots.plot_thresholds(
            flooding.hierarchy, persistence="auto" if automatic else threshold, ax=figure.add_subplot()
        )
    else:
        sequence = flooding.sequence
        plots.plot_gradient(sequence.simplify(threshold) if threshold else sequence, ax=figure.add_subplot())
    return figure
