"""floodmorse plot."""

from pathlib import Path
from typing import Annotated

from floodmorse.cli.messages import say
from floodmorse.cli.options import OUTPUTS, READING, CropOption, ImageArgument, flag, parse_crop
from floodmorse.cli.parsing import with_groups
from floodmorse.cli.recipes import recipe_group
from floodmorse.files.writing.figures import check_figure
from floodmorse.files.writing.outputs import check_suffix
from floodmorse.pipeline.job import Job
from floodmorse.pipeline.recipe import Recipe
from floodmorse.pipeline.sources import Reading
from floodmorse.pipeline.studies import Study
from floodmorse.runtime.checks import one_of
from floodmorse.runtime.errors import UsageError

_KINDS = ("basins", "critical", "ridges", "valleys", "gradient", "flood", "diagram", "thresholds")


@with_groups(reading=READING, recipe=recipe_group())
def plot(
    image: ImageArgument,
    *,
    output: Annotated[
        Path, flag("--output", "FILE", OUTPUTS, "The figure (.png, .pdf, .svg), or the flood's .gif.", "-o")
    ],
    kind: Annotated[
        str | None, flag("--kind", "KIND", None, f"What to draw: basins (default), {', '.join(_KINDS[1:])}.")
    ] = None,
    labels: Annotated[
        Path | None, flag("--labels", "FILE", None, "Draw these regions instead of segmenting the image.")
    ] = None,
    level: Annotated[
        float | None,
        flag("--level", "VALUE", None, "Draw only ridges above this relief value, or valleys below it."),
    ] = None,
    recipe: Recipe,
    reading: Reading,
    crop: CropOption = None,
) -> None:
    """Draw an image's regions, critical cells, ridges, gradient, flood or persistence."""
    kind = one_of("kind", kind or ("flood" if output.suffix.lower() == ".gif" else "basins"), _KINDS)
    for name, value, kinds in (
        ("labels", labels, ("basins", "critical", "flood")),
        ("level", level, ("ridges", "valleys")),
    ):
        if value is not None and kind not in kinds:
            raise UsageError(f"--{name} does not apply to --kind {kind}, only to {', '.join(kinds)}.")
    if kind == "flood":
        check_suffix(output, (".gif",), "the flood")
    else:
        check_figure(output)
    study = Study.read(image, Job(reading, recipe), [output], labels=labels, ranges=parse_crop(crop))

    from floodmorse.pipeline.drawing import save_drawing

    save_drawing(output, study, kind, level)
    say(f"{image}: wrote {output}")
