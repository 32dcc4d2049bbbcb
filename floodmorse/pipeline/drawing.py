"""The figures of one frame. Importing this loads Matplotlib."""

from pathlib import Path

from matplotlib.figure import Figure

from floodmorse import plots
from floodmorse.files.memory import in_pixels
from floodmorse.files.writing.figures import write_figure
from floodmorse.files.writing.outputs import Outputs
from floodmorse.pipeline.crops import Crop
from floodmorse.pipeline.outcomes import Outcome
from floodmorse.pipeline.studies import Study
from floodmorse.plots import figures
from floodmorse.plots.gradient import LARGEST_SIDE
from floodmorse.runtime.errors import ArgumentError, UsageError, argument


def save_drawing(output: Path, study: Study, kind: str, level: float | None) -> None:
    """Save one of the kinds of figure that the command `plot` offers."""
    _check_drawable(study, kind)
    outcome = study.run()
    with Outputs() as outputs:
        if kind == "flood":
            with outputs.open(output) as file:
                plots.save_flood(
                    file, outcome.flooding.relief, outcome.labels if study.labels is None else study.labels
                )
        else:
            write_figure(outputs, output, _figure(study, outcome, kind, level))


def _check_drawable(study: Study, kind: str) -> None:
    shape = study.frame.image.shape
    if kind in ("flood", "gradient") and len(shape) == 3:
        raise UsageError(
            f"{argument('kind', kind)} draws a plane, but {study.path} is a volume. "
            f"Add {argument('project', 'max')}, or pick one slice, "
            f"as in {argument('crop', _middle(study))}."
        )
    if kind == "gradient" and max(shape) > LARGEST_SIDE:
        raise ArgumentError(
            f"{in_pixels(shape)} pixels are too many for arrows. Pick up to {LARGEST_SIDE} x {LARGEST_SIDE}, "
            f"as in {argument('crop', _middle(study))}."
        )


def _middle(study: Study) -> str:
    """Return a crop for a small square in the middle of the frame, on one slice."""
    ranges = study.crop.ranges if study.crop else tuple(map(range, study.frame.image.shape))
    sides = (1, LARGEST_SIDE // 2, LARGEST_SIDE // 2)[-len(ranges) :]
    middles = []
    for span, side in zip(ranges, sides, strict=True):
        margin = max(len(span) - side, 0) // 2
        middles.append(span[margin : margin + side])
    return str(Crop(tuple(middles)))


def _figure(study: Study, outcome: Outcome, kind: str, level: float | None) -> Figure:
    if kind in ("basins", "critical"):
        return outcome.figure(study.title, cells=kind == "critical", labels=study.labels)
    frame, flooding, threshold = study.frame, outcome.flooding, outcome.threshold
    if kind in ("ridges", "valleys"):
        lines = flooding.sequence.separatrices(kind, persistence=threshold, level=level)
        return figures.lines_figure(frame.image, lines, frame.spacing, study.title)
    if kind == "diagram":
        return figures.diagram_figure(flooding.sequence.persistence(), threshold, study.title)
    if kind == "gradient":
        sequence = flooding.sequence.simplify(threshold) if threshold else flooding.sequence
        return figures.gradient_figure(sequence, frame.image.shape, study.title)
    # Where nothing was merged there is no cut to mark, so the automatic one is suggested.
    automatic = not threshold or "persistence" in outcome.chosen
    figure = figures.new_figure(study.title)
    plots.plot_thresholds(
        flooding.hierarchy, persistence="auto" if automatic else threshold, ax=figure.add_subplot()
    )
    return figure
