"""floodmorse segment."""

import os
from pathlib import Path
from typing import Annotated

import typer

from floodmorse.cli import options
from floodmorse.cli.batch import run_batch
from floodmorse.cli.chunked import check_chunkable, run_chunked
from floodmorse.cli.job import Job, Targets
from floodmorse.cli.messages import CommandError, notice, say
from floodmorse.cli.options import BASINS, OUTPUTS, flag, parse_persistence
from floodmorse.cli.recipe import Recipe
from floodmorse.cli.sources import Reading
from floodmorse.files.batches import expand, find_images
from floodmorse.files.writing.labels import LABEL_SUFFIXES

_MODES, _LARGE = "Nuclei and membranes", "Large images"


def segment(
    images: Annotated[
        list[Path],
        typer.Argument(
            metavar="IMAGE",
            help="An image or a folder of slices; with -o FOLDER, any number of files, folders and patterns.",
            readable=False,
        ),
    ],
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
    skip_existing: Annotated[
        bool, flag("--skip-existing", None, OUTPUTS, "Resume a batch: keep the results that are finished.")
    ] = False,
    mode: Annotated[
        str, flag("--mode", "KIND", None, "What to find: basins (default), nuclei or membranes.")
    ] = "basins",
    relief: options.ReliefOption = None,
    smooth: options.SmoothOption = None,
    persistence: options.PersistenceOption = None,
    regions: Annotated[
        int | None, flag("--regions", "N", BASINS, "Keep the N most persistent regions.")
    ] = None,
    min_size: Annotated[
        int | None, flag("--min-size", "PIXELS", BASINS, "Join smaller regions to their neighbours.")
    ] = None,
    markers: Annotated[
        Path | None, flag("--markers", "FILE", BASINS, "Seeds: a label image, or a .csv of points.")
    ] = None,
    lines: Annotated[bool, flag("--lines", None, BASINS, "Separate the regions by lines of 0.")] = False,
    complex: options.ComplexOption = None,
    scheme: options.SchemeOption = None,
    diameter: Annotated[
        float | None, flag("--diameter", "PIXELS", _MODES, "An object's width along X. Default: estimated.")
    ] = None,
    split: Annotated[
        float | None, flag("--split", "0..1", _MODES, "How readily to split objects that touch.")
    ] = None,
    objects: Annotated[
        str | None, flag("--objects", "KIND", _MODES, "The nuclei are bright (default) or dark.")
    ] = None,
    boundaries: Annotated[
        str | None, flag("--boundaries", "KIND", _MODES, "The membranes are bright (default) or dark.")
    ] = None,
    clear_border: Annotated[
        bool, flag("--clear-border", None, _MODES, "Drop the objects that touch the border.")
    ] = False,
    chunks: Annotated[
        int | None,
        flag("--chunks", "SIDE", _LARGE, "Work in chunks this many pixels wide, into an .ome.zarr."),
    ] = None,
    scheduler: Annotated[
        str | None, flag("--scheduler", "ADDRESS", _LARGE, "Run the chunks on this Dask cluster.")
    ] = None,
    channel: options.ChannelOption = None,
    series: options.SeriesOption = None,
    time: options.TimeOption = None,
    axes: options.AxesOption = None,
    project: options.ProjectOption = None,
    spacing: options.SpacingOption = None,
    mask: options.MaskOption = None,
    workers: options.WorkersOption = None,
) -> None:
    """Split images into regions, and write them as labels. A time series is done frame by frame."""
    reading = Reading.of(
        series=series, channel=channel, time=time, axes=axes, project=project, spacing=spacing, mask=mask
    )
    recipe = Recipe.of(
        mode,
        workers,
        relief=relief,
        smooth=smooth,
        persistence=None if persistence is None else parse_persistence(persistence),
        regions=regions,
        min_size=min_size,
        markers=markers,
        lines=lines,
        complex=complex,
        scheme=scheme,
        critical=critical,
        diameter=diameter,
        split=split,
        objects=objects,
        boundaries=boundaries,
        clear_border=clear_border,
    )
    job, failed = Job(reading, recipe), 0
    into_zarr = Path(output or "").suffix.lower() == ".zarr"
    if into_zarr or chunks is not None or scheduler:
        paths = [match for image in images for match in expand(image)]
        if not (output and into_zarr and len(paths) == 1):
            raise CommandError("Chunks go from one image into one OME-Zarr store, as in -o labels.ome.zarr.")
        check_chunkable(job, {"--table": table, "--critical": critical, "--plot": plot})
        run_chunked(job, paths[0], Path(output), chunks, scheduler)
        return
    if output and _is_folder(output):
        folder, asked = Path(output), Targets(None, table, critical, plot)
        failed, too_many = run_batch(job, find_images(images, folder), folder, asked, resume=skip_existing)
    else:
        if skip_existing:
            raise CommandError("--skip-existing resumes a batch. Give -o a folder, as in -o results/.")
        too_many = _run_one(job, images, Targets(Path(output) if output else None, table, critical, plot))
    if too_many:
        remedies = "a larger --persistence" if recipe.settings["persistence"] else "--persistence auto"
        notice(
            f"Most of these regions are probably noise. Try {remedies}, --smooth "
            f"{2 * recipe.settings['smooth'] or 2:g}, or --mode nuclei or membranes.",
            "Hint",
        )
    if failed:
        raise typer.Exit(1)


def _is_folder(output: str) -> bool:
    path = Path(output)
    if output.endswith(("/", os.sep)) or not path.suffix:
        return True
    return path.is_dir() and path.suffix.lower() not in LABEL_SUFFIXES


def _run_one(job: Job, images: list[Path], targets: Targets) -> bool:
    """Segment a single image, and tell whether it is plainly over-segmented."""
    paths = [match for image in images for match in expand(image)]
    if len(paths) > 1:
        raise CommandError(f"There are {len(paths):,} images, so -o must name a folder, as in -o results/.")
    if not targets.paths:
        raise CommandError("There is nothing to write. Add -o labels.tif, or -o results/ for a batch.")
    summary = job.run(paths[0], targets)
    say(f"{summary.text}\n  wrote {', '.join(map(str, targets.paths))}")
    return summary.over_segmented
