"""floodmorse persistence."""

from pathlib import Path
from typing import Annotated

from floodmorse.cli.messages import counted, say
from floodmorse.cli.options import OUTPUTS, READING, CropOption, ImageArgument, flag, parse_crop
from floodmorse.cli.parsing import with_groups
from floodmorse.cli.recipes import recipe_group
from floodmorse.files.writing.figures import check_figure, write_figure
from floodmorse.files.writing.outputs import Outputs, check_suffix
from floodmorse.files.writing.tables import write_table
from floodmorse.pipeline.job import Job
from floodmorse.pipeline.modes import BASINS
from floodmorse.pipeline.recipe import Recipe
from floodmorse.pipeline.sources import Reading
from floodmorse.pipeline.studies import Study

_FEATURES = ("components", "loops", "cavities")  # by dimension


@with_groups(
    reading=READING, recipe=recipe_group(BASINS, without=("n_regions", "min_size", "markers", "lines"))
)
def persistence(
    image: ImageArgument,
    *,
    output: Annotated[
        Path | None,
        flag("--output", "FILE", OUTPUTS, "A .csv of the bars, with where each is born and dies.", "-o"),
    ] = None,
    plot: Annotated[Path | None, flag("--plot", "FILE", OUTPUTS, "The diagram (.png, .pdf, .svg).")] = None,
    recipe: Recipe,
    reading: Reading,
    crop: CropOption = None,
) -> None:
    """Compute the persistence diagram of an image. With --persistence, list only the longer bars."""
    if output:
        check_suffix(output, (".csv",), "the bars")
    check_figure(plot)
    study = Study.read(image, Job(reading, recipe), [output, plot], ranges=parse_crop(crop))
    outcome = study.run()
    diagram, threshold = outcome.flooding.sequence.persistence(), outcome.threshold
    table = diagram.table()
    table = {name: column[table["persistence"] > threshold] for name, column in table.items()}
    with Outputs() as outputs:
        if output:
            with outputs.open(output) as file:
                write_table(file, table)
        if plot:
            from floodmorse.plots.figures import diagram_figure

            write_figure(outputs, plot, diagram_figure(diagram, threshold, study.title))

    bars = counted(len(table["dimension"]), "bar")
    say(f"{image}: {bars} longer than {threshold:.4g}" if threshold else f"{image}: {bars}")
    for dimension, name in enumerate(_FEATURES[: study.frame.image.ndim]):
        say(f"  dimension {dimension} ({name}): {(table['dimension'] == dimension).sum():,}")
    if output or plot:
        say(f"  wrote {', '.join(str(path) for path in (output, plot) if path)}")
