"""From files to results: the command `segment` as a Python function, and the way that both take."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from floodmorse.analysis.tracks import Linking
from floodmorse.files.batches.data_sets import data_sets
from floodmorse.files.batches.finding import expand
from floodmorse.files.batches.plates import group_files
from floodmorse.files.reading.patterns import Pattern
from floodmorse.files.reading.selection import Selection
from floodmorse.modes.registry import MODES
from floodmorse.modes.settings import check_path
from floodmorse.pipeline.batch import run_batch
from floodmorse.pipeline.flags import choose_mode, not_for_mode
from floodmorse.pipeline.job import Job, Listener, Measuring, Summary, Targets, is_store
from floodmorse.pipeline.one_file import segment_file
from floodmorse.pipeline.progress import hidden_progress
from floodmorse.pipeline.sources import Reading, pixel_sizes
from floodmorse.runtime.checks import naming, warn, whole_number
from floodmorse.runtime.errors import ArgumentError, UsageError, argument
from floodmorse.runtime.file_errors import require

Name: TypeAlias = str | os.PathLike[str]

_SMALLEST_SIDE = 32  # of a chunk


def segment_files(
    inputs: Name | Iterable[Name],
    output: Name | None,
    *,
    mode: str = "basins",
    table: Name | None = None,
    nuclei_labels: Name | None = None,
    spots_table: Name | None = None,
    critical: Name | None = None,
    plot: Name | None = None,
    outlines: Name | None = None,
    report: Name | None = None,
    measure: int | str | Iterable[int | str] | None = None,
    properties: Iterable[str] = (),
    spots: int | str | Iterable[int | str] | None = None,
    skip_existing: bool = False,
    same_settings: bool = False,
    series: int | str | None = None,
    channel: int | str | None = None,
    time: int | None = None,
    axes: str | None = None,
    project: str | None = None,
    spacing: float | Sequence[float] | Mapping[str, float] | None = None,
    mask: Name | None = None,
    pattern: str | None = None,
    track: bool = False,
    max_distance: float | None = None,
    max_gap: int = 2,
    divisions: bool = True,
    tracks: Name | None = None,
    ctc: Name | None = None,
    chunks: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = True,
    **settings: Any,
) -> dict[str, np.ndarray]:
    """Segment image files and write their labels, exactly as ``floodmorse segment`` does.

    Parameters
    ----------
    inputs : path, or several
        An image, or a folder of slices. For a batch, any number of files, folders and patterns.
    output : path or None
        The labels of one image, as .tif, .png, .npy or .ome.zarr, or None for no labels. A folder, which is a
        name with no extension or with a last slash, makes this a batch, which also writes ``images.csv``
        there, with a row for each image and time.
    mode : str, optional
        What to find: "basins", "nuclei", "membranes", "cells", "spots", "filaments", or "learned",
        which ``model`` implies.
    table, critical, plot : path, optional
        Also write the regions as a .csv, the critical cells of basins, or a figure.
    nuclei_labels : path, optional
        For cells, also write their nuclei as labels with the same numbers.
    measure : int or str, or several, optional
        More channels whose intensities the table is to hold: by name, by number from 0, or "all".
    properties : iterable of str, optional
        More columns, as in `floodmorse.measure`.
    spots : int or str, or several, optional
        Channels whose spots to count in each region. Settings of `segment_spots` may follow a channel, as in
        ``"FITC/sensitivity=0.7"``.
    spots_table : path, optional
        Also write those spots as a .csv, with the parent of each.
    outlines : path, optional
        Also write the outlines, as `write_outlines` does. In a batch, each image's name goes before this one.
    report : path, optional
        Also write one .html page that shows every image with its outlines, and any that failed.
    same_settings : bool, optional
        In a batch, estimate the diameter once, from a few images, and use it for all.
    skip_existing : bool, optional
        Resume a batch: keep the results that were made from the same inputs in the same way, with a table.
    series, channel, time, axes, project
        As in `read_image`. A time series is segmented frame by frame. For a model, commas separate channels.
    spacing : float, sequence of float or mapping, optional
        Micrometres per pixel, in the order Z, Y, X, in place of the file's.
    mask : path, optional
        Segment only where this image is not 0. In its name and that of ``markers``, ``{name}`` or a field of
        the `pattern` stands for each image's own.
    pattern : str, optional
        What the parts of the files' names mean, as in ``"screen_{well}_s{site}_{channel}.tif"``. Files that
        differ only in ``channel``, ``z`` and ``time`` are one image, and the other fields become columns.
    track : bool, optional
        Number the regions of a time series by track. The table gains ``parent_track`` and ``seconds``.
    max_distance, max_gap, divisions
        As in `floodmorse.track`.
    tracks, ctc : path, optional
        Also write the table of tracks as a .csv, or a folder in the Cell Tracking Challenge's layout.
    chunks : int, optional
        Work on one image in chunks this many pixels wide, into an .ome.zarr.
    scheduler : str, optional
        The address of a Dask cluster on which to run the chunks.
    workers : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.
    progress : bool, optional
        Show a bar, in a terminal or a notebook.
    **settings
        The keyword arguments of the mode's function, such as `segment_nuclei`. For cells, ``nuclei`` is a
        channel by name or from 0. For basins they are those of `segment`, and ``relief`` and ``smooth`` as in
        `make_relief`. ``markers`` is a file: a label image, or a table of points.

    Returns
    -------
    dict of ndarray
        The table of `measure` for all the regions, after a column ``file`` in a batch and ``time`` in a time
        series. If the output is an .ome.zarr, measuring takes another pass over the image. It then has no
        columns unless an output or a column that needs it is asked for.

    Warns
    -----
    UserWarning
        For each image of a batch that fails. The others are still done, and the table has their rows. If all
        of them fail, the first one's error is raised.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as name:
    ...     folder = pathlib.Path(name)
    ...     np.save(folder / "row.npy", [[0, 2, 5, 4, 9, 1]])
    ...     regions = segment_files(folder / "*.npy", folder / "results", persistence=1)
    ...     print(sorted(path.name for path in folder.glob("results/row*")), regions["size"])
    ['row_labels.json', 'row_labels.tif'] [4 2]
    """
    # Choices are recorded as they would be typed, so that the command can resume this batch.
    series, channel = (None if choice is None else str(choice) for choice in (series, channel))
    selection = Selection(series, channel, time, axes, project)
    reading = Reading(
        selection,
        pixel_sizes(spacing),
        _optional_path("mask", mask),
        None if pattern is None else Pattern(pattern),
    )
    extras = Targets(
        table=_optional_path("table", table),
        nuclei_labels=_optional_path("nuclei_labels", nuclei_labels),
        spots_table=_optional_path("spots_table", spots_table),
        tracks=_optional_path("tracks", tracks),
        ctc=_optional_path("ctc", ctc),
        critical=_optional_path("critical", critical),
        plot=_optional_path("plot", plot),
        outlines=_optional_path("outlines", outlines),
        report=_optional_path("report", report),
    )
    _optional_path("output", output)
    typed = None if output is None else os.fspath(output)
    chosen = choose_mode(None if mode == "basins" else mode, settings, workers)
    measuring = Measuring.of(measure, properties, spots)
    linking = linking_if(track, Linking(max_distance, max_gap, divisions))
    job = Job(
        chosen,
        reading,
        measuring,
        typed,
        extras,
        True,
        skip_existing,
        chunks,
        scheduler,
        linking,
        same_settings,
    )
    with nullcontext() if progress else hidden_progress():
        regions = run_job(job, _paths(inputs), listener := Listener())
    failures = [(one.path, one.error) for one in listener.images if one.error]
    if len(failures) == len(listener.images):
        raise failures[0][1]
    for path, error in failures:
        warn(f"An image of the batch failed, and is left out. {naming(path, str(error))}")
    return regions


def run_job(job: Job, inputs: list[Path], listener: Listener) -> dict[str, np.ndarray]:
    """Do a job as a batch, on one image in chunks, or on one in memory. Return the table, if it is kept."""
    _check_outputs(job)
    if folder := job.folder:
        return run_batch(job, inputs, folder, listener)
    if job.reading.pattern:
        images = group_files(inputs, job.reading.pattern, Path())
        paths = [image.path for image in images]
    elif len(paths := [match for given in inputs for match in expand(given)]) > 1:  # perhaps one set
        paths = [image.path for image in data_sets(paths, job.reading.selection.series, Path())]
    job = job.for_image(paths[0])
    summary = _in_chunks(job, paths, listener) if job.in_chunks else _in_memory(job, paths)
    listener.image_done(summary)
    return summary.table


def linking_if(track: bool, linking: Linking) -> Linking | None:
    """Return the settings of tracks if those are asked for, and refuse any that are given without."""
    for name, value in vars(linking).items():
        if not track and value != getattr(Linking, name):
            raise UsageError(f"{argument(name)} is a setting of tracks. Add {argument('track', True)}.")
    return linking if track else None


def _check_outputs(job: Job) -> None:
    """Refuse the outputs that the mode does not have, or that do not go together."""
    for name in ("critical", "nuclei_labels"):
        if getattr(job.extras, name) and name not in job.mode.outputs:
            raise not_for_mode(
                name, job.mode.name, [one.name for one in MODES.values() if name in one.outputs]
            )
    if job.extras.nuclei_labels and is_store(job.extras.nuclei_labels) != job.in_chunks:
        raise UsageError(
            f"In chunks, both {argument('output')} and {argument('nuclei_labels')} name an .ome.zarr, "
            "and otherwise neither does."
        )
    for name in ("tracks", "ctc"):
        if getattr(job.extras, name) and not job.linking:
            raise UsageError(f"{argument(name)} writes tracks. Add {argument('track', True)}.")
    if job.extras.critical and job.linking:
        raise UsageError(f"{argument('critical')} does not go with {argument('track')}. Run them apart.")
    if job.extras.spots_table and not job.measuring.spots:
        raise UsageError(f"{argument('spots_table')} needs a channel with spots. Add {argument('spots', 1)}.")
    are_shown = (job.linking or job.measuring.spots) and (job.extras.plot or job.extras.spots_table)
    if job.measuring.asked and not (job.keep_table or job.extras.measured or job.folder or are_shown):
        asked = argument(next(iter(job.measuring.asked)))
        raise UsageError(f"{asked} adds columns to a table. Add {argument('table', 'regions.csv')}.")


def _in_chunks(job: Job, paths: list[Path], listener: Listener) -> Summary:
    if not (job.output and is_store(job.output) and len(paths) == 1):
        store = argument("output", "labels.ome.zarr")
        raise UsageError(f"Chunks go from one image into one OME-Zarr store, as in {store}.")
    if refused := job.not_in_chunks():
        raise UsageError(f"{' and '.join(refused)} cannot run in chunks. Leave that out, or work on a crop.")
    if job.chunks is not None:
        hint = "It is a chunk's side in pixels."
        job = replace(job, chunks=whole_number("chunks", job.chunks, least=_SMALLEST_SIDE, hint=hint))
    if job.scheduler and job.mode.workers is not None:
        raise UsageError(
            f"{argument('workers')} sets local threads, so it cannot go with {argument('scheduler')}."
        )
    require("dask.array", '"dask[array]"', paths[0])
    from floodmorse.pipeline.chunks import run_chunked

    return run_chunked(job, paths[0], listener)


def _in_memory(job: Job, paths: list[Path]) -> Summary:
    targets = replace(job.extras, labels=Path(job.output) if job.output else None)
    if job.skip_existing:
        problem = f"{argument('skip_existing')} resumes a batch. Give {argument('output')} a folder, as in"
    elif len(paths) > 1:
        problem = f"There are {len(paths):,} images, so {argument('output')} must name a folder, as in"
    elif not (targets.paths or targets.ctc or job.keep_table):
        problem = f"There is nothing to write. Add {argument('output', 'labels.tif')}, or for a batch"
    else:
        return segment_file(job, paths[0], targets)
    raise UsageError(f"{problem} {argument('output', 'results/')}.")


def _optional_path(name: str, value: Name | None) -> Path | None:
    return None if value is None else check_path(name, value)


def _paths(inputs: Any) -> list[Path]:
    several = isinstance(inputs, Iterable) and not isinstance(inputs, str | bytes)
    paths = [check_path("inputs", one) for one in (inputs if several else [inputs])]
    if not paths:
        raise ArgumentError(f"{argument('inputs')} is empty. Name at least one file, folder or pattern.")
    return paths
