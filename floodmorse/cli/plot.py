"""floodmorse plot."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from floodmorse.cli import options
from floodmorse.cli.ground import Ground
from floodmorse.cli.messages import CommandError, say
from floodmorse.cli.options import BASINS, OUTPUTS, flag, parse_persistence
from floodmorse.cli.recipe import Recipe
from floodmorse.cli.sources import Reading
from floodmorse.files.writing.figures import check_figure, write_figure
from floodmorse.files.writing.outputs import Outputs, check_suffix
from floodmorse.runtime.checks import one_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = ("basins", "critical", "ridges", "valleys", "gradient", "flood", "diagram", "thresholds")


def plot(
    image: options.ImageArgument,
    output: Annotated[
        Path, flag("--output", "FILE", OUTPUTS, "The figure (.png, .pdf, .svg), or the flood's .gif.", "-o")
    ],
    kind: Annotated[
        str | None, flag("--kind", "KIND", None, f"What to draw: basins (default), {', '.join(_KINDS[1:])}.")
    ] = None,
    labels: Annotated[
        Path | None, flag("--labels", "FILE", None, "Draw these regions instead of segmenting the image.")
    ] = None,
    relief: options.ReliefOption = None,
    smooth: options.SmoothOption = None,
    persistence: options.PersistenceOption = None,
    level: Annotated[
        float | None,
        flag("--level", "VALUE", BASINS, "Draw only ridges above this relief value, or valleys below it."),
    ] = None,
    complex: options.ComplexOption = None,
    scheme: options.SchemeOption = None,
    channel: options.ChannelOption = None,
    series: options.SeriesOption = None,
    time: options.TimeOption = None,
    axes: options.AxesOption = None,
    project: options.ProjectOption = None,
    spacing: options.SpacingOption = None,
    mask: options.MaskOption = None,
    workers: options.WorkersOption = None,
) -> None:
    """Draw an image's basins, critical cells, ridges, gradient, flood or persistence."""
    kind = one_of("--kind", kind or ("flood" if output.suffix.lower() == ".gif" else "basins"), _KINDS)
    for name, value, kinds in (
        ("labels", labels, ("basins", "critical", "flood")),
        ("level", level, ("ridges", "valleys")),
    ):
        if value is not None and kind not in kinds:
            raise CommandError(f"--{name} does not apply to --kind {kind}, only to {', '.join(kinds)}.")
    if kind == "flood":
        check_suffix(output, (".gif",), "the flood")
    else:
        check_figure(output)
    reading = Reading.of(
        series=series, channel=channel, time=time, axes=axes, project=project, spacing=spacing, mask=mask
    )
    threshold = parse_persistence(persistence or ("auto" if kind == "thresholds" else None))
    recipe = Recipe.of(
        "basins", workers, relief=relief, smooth=smooth, persistence=threshold, complex=complex, scheme=scheme
    )
    ground = Ground.read(image, reading, recipe, [output], labels)
    if kind in ("flood", "gradient") and ground.relief.ndim == 3:
        raise CommandError(f"--kind {kind} draws a plane, but {image} is a volume. Add --project max.")

    with Outputs() as outputs:
        if kind == "flood":
            from floodmorse.plots import save_flood

            with outputs.open(output) as file:
                save_flood(file, ground.relief, ground.regions())
        else:
            write_figure(outputs, output, _figure(kind, ground, level, image.name))
    say(f"{image}: wrote {output}")


def _figure(kind: str, ground: Ground, level: float | None, title: str) -> "Figure":
    from floodmorse import plots
    from floodmorse.plots import figures

    (image, _, spacing), threshold = ground.frame, ground.threshold()
    if kind in ("basins", "critical"):
        sequence = ground.flood() if kind == "critical" else None
        return figures.basins_figure(
            image, ground.regions(), sequence=sequence, persistence=threshold, spacing=spacing, title=title
        )
    if kind in ("ridges", "valleys"):
        return figures.lines_figure(
            image, ground.flood().separatrices(kind, persistence=threshold, level=level), spacing, title
        )
    if kind == "diagram":
        return figures.diagram_figure(ground.flood().persistence(), threshold, title)
    figure = figures.new_figure(title)
    if kind == "thresholds":
        plots.plot_thresholds(
            ground.hierarchy, persistence=ground.recipe.settings["persistence"], ax=figure.add_subplot()
        )
    else:
        sequence = ground.flood()
        plots.plot_gradient(sequence.simplify(threshold) if threshold else sequence, ax=figure.add_subplot())
    return figure
