"""floodmorse persistence."""

from pathlib import Path
from typing import Annotated

from floodmorse.cli import options
from floodmorse.cli.ground import Ground
from floodmorse.cli.messages import counted, say
from floodmorse.cli.options import BASINS, OUTPUTS, flag, parse_persistence
from floodmorse.cli.recipe import Recipe
from floodmorse.cli.sources import Reading
from floodmorse.files.writing.figures import check_figure, write_figure
from floodmorse.files.writing.outputs import Outputs, check_suffix
from floodmorse.files.writing.tables import write_table


def persistence(
    image: options.ImageArgument,
    output: Annotated[
        Path | None,
        flag("--output", "FILE", OUTPUTS, "A .csv of the bars, with where each is born and dies.", "-o"),
    ] = None,
    plot: Annotated[Path | None, flag("--plot", "FILE", OUTPUTS, "The diagram (.png, .pdf, .svg).")] = None,
    relief: options.ReliefOption = None,
    smooth: options.SmoothOption = None,
    persistence: Annotated[
        str | None,
        flag(
            "--persistence", "DEPTH|auto", BASINS, "List only the bars longer than this, or than the noise."
        ),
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
    """Compute the persistence diagram of an image, in every dimension."""
    if output:
        check_suffix(output, (".csv",), "the bars")
    check_figure(plot)
    reading = Reading.of(
        series=series, channel=channel, time=time, axes=axes, project=project, spacing=spacing, mask=mask
    )
    recipe = Recipe.of(
        "basins",
        workers,
        relief=relief,
        smooth=smooth,
        persistence=parse_persistence(persistence),
        complex=complex,
        scheme=scheme,
    )
    ground = Ground.read(image, reading, recipe, [output, plot])
    diagram, threshold = ground.flood().persistence(), ground.threshold()
    table = diagram.table()
    table = {name: column[table["persistence"] > threshold] for name, column in table.items()}
    with Outputs() as outputs:
        if output:
            with outputs.open(output) as file:
                write_table(file, table)
        if plot:
            from floodmorse.plots.figures import diagram_figure

            write_figure(outputs, plot, diagram_figure(diagram, threshold, image.name))

    say(
        f"{image}: {counted(len(table['dimension']), 'bar')}"
        + f" longer than {threshold:.4g}" * (threshold > 0)
    )
    for dimension, name in enumerate(("components", "loops", "cavities")[: ground.relief.ndim]):
        say(f"  dimension {dimension} ({name}): {(table['dimension'] == dimension).sum():,}")
    if output or plot:
        say(f"  wrote {', '.join(str(path) for path in (output, plot) if path)}")
