"""floodmorse segment."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from floodmorse.cli import messages
from floodmorse.cli.messages import counted, notice, say
from floodmorse.cli.options import MEASURING, OUTPUTS, READING, flag, path_argument
from floodmorse.cli.parsing import with_groups
from floodmorse.cli.recipes import recipe_group
from floodmorse.cli.summaries import describe_batch, describe_image
from floodmorse.pipeline.job import Job, Summary
from floodmorse.pipeline.listener import Listener
from floodmorse.pipeline.measuring import Measuring
from floodmorse.pipeline.recipe import Recipe
from floodmorse.pipeline.requests import Request
from floodmorse.pipeline.results import Targets
from floodmorse.pipeline.sources import Reading

_LARGE = "Large images"


@with_groups(measuring=MEASURING, reading=READING, recipe=recipe_group())
def segment(
    images: Annotated[
        list[Path],
        path_argument(
            "IMAGE",
            "An image or a folder of slices; with -o FOLDER, any number of files, folders and patterns.",
        ),
    ],
    *,
    output: Annotated[
        str | None,
        flag(
            "--output",
            "PATH",
            OUTPUTS,
            "The labels (.tif, .png, .npy, .ome.zarr), or a folder for a batch.",
            "-o",
        ),
    ] = None,
    nuclei_labels: Annotated[
        Path | None,
        flag("--nuclei-labels", "FILE", OUTPUTS, "For cells: their nuclei, as labels with the same numbers."),
    ] = None,
    table: Annotated[
        Path | None, flag("--table", "FILE", OUTPUTS, "A .csv of each region's position, size and intensity.")
    ] = None,
    critical: Annotated[
        Path | None,
        flag("--critical", "FILE", OUTPUTS, "The critical cells: a .csv, or a .tif of their dimension + 1."),
    ] = None,
    plot: Annotated[
        Path | None, flag("--plot", "FILE", OUTPUTS, "A figure of the regions (.png, .pdf, .svg).")
    ] = None,
    outlines: Annotated[
        Path | None,
        flag("--outlines", "FILE", OUTPUTS, "The outlines: a .zip for Fiji, or a .geojson for QuPath."),
    ] = None,
    report: Annotated[
        Path | None,
        flag("--report", "FILE.html", OUTPUTS, "One page that shows every image with its outlines."),
    ] = None,
    skip_existing: Annotated[
        bool, flag("--skip-existing", None, OUTPUTS, "Resume a batch: keep the results that are finished.")
    ] = False,
    measuring: Measuring,
    recipe: Recipe,
    reading: Reading,
    chunks: Annotated[
        int | None,
        flag("--chunks", "SIDE", _LARGE, "Work in chunks this many pixels wide, into an .ome.zarr."),
    ] = None,
    scheduler: Annotated[
        str | None, flag("--scheduler", "ADDRESS", _LARGE, "Run the chunks on this Dask cluster.")
    ] = None,
) -> None:
    """Split images into regions, and write them as labels. A time series is done frame by frame."""
    extras = Targets(
        nuclei_labels=nuclei_labels,
        table=table,
        critical=critical,
        plot=plot,
        outlines=outlines,
        report=report,
    )
    request = Request(images, output, extras, skip_existing, chunks, scheduler)
    tally = request.run(Job(reading, recipe, measuring=measuring), _Printer(recipe))
    if request.folder:
        say(describe_batch(tally, request.folder, table))
        if report:
            say(f"  the report is {report}")
    else:
        written = [Path(output)] if output else []
        say(f"  wrote {', '.join(map(str, written + extras.paths))}")
    if tally.over_segmented:
        threshold = "a larger --persistence" if recipe.settings["persistence"] else "--persistence auto"
        smooth = 2 * recipe.settings["smooth"] or 2
        notice(
            f"Most of these regions are probably noise. Try {threshold}, --smooth {smooth:g}, "
            "or --mode nuclei or membranes.",
            "Hint",
        )
    if tally.failures:
        raise typer.Exit(1)


class _Printer(Listener):
    """Prints a line for each image."""

    def __init__(self, recipe: Recipe) -> None:
        self._mode = recipe.mode

    def segmented(self, summary: Summary) -> None:
        say(describe_image(summary, self._mode))

    def failed(self, path: Path, error: Exception) -> None:
        messages.report(error, path)

    def round_begins(self, purpose: str, chunks: int) -> None:
        if not sys.stderr.isatty():  # a terminal has a bar instead
            say(f"{purpose}: {counted(chunks, 'chunk')}", sys.stderr)
