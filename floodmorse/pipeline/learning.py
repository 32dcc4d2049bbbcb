"""Learn a model from files of images and labels."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import floodmorse
from floodmorse.files.batches.pairing import is_folder, labelled_images, labels_in
from floodmorse.imaging.colour import COLOURS, is_grey
from floodmorse.learning.examples import BYTES_PER_PIXEL, Example, Loader, named_channels
from floodmorse.learning.learn import STEPS, teach
from floodmorse.pipeline.progress import progress
from floodmorse.pipeline.sources import Reading, Source, read_objects
from floodmorse.runtime.checks import warn
from floodmorse.runtime.errors import UsageError, argument
from floodmorse.runtime.outputs import check_outputs


class LabelledFiles(NamedTuple):
    """An image, its labels, and the mask of where those are complete."""

    image: Path
    labels: Path
    mask: Path | None


def learn_files(
    images: Path, labels: Path, output: Path, reading: Reading, seed: int, workers: int | None
) -> tuple["floodmorse.Model", int]:
    """Learn from two files or two folders, and save the model. Return it, and how many frames it saw."""
    labelled = _pair(images, labels, reading)
    check_outputs([output], [path for files in labelled for path in files])
    loaders = [loader for files in labelled for loader in _loaders(files, reading)]
    with progress("learning", STEPS) as advance:
        model = teach(loaders, seed, workers, advance)
    model.save(output)
    return model, len(loaders)


def _pair(images: Path, labels: Path, reading: Reading) -> list[LabelledFiles]:
    pairs, masks = labelled_images(images, labels, reading.pattern), reading.mask
    if not (masks and masks.exists() and is_folder(masks) and is_folder(labels)):
        return [LabelledFiles(*pair, masks and reading.filled(masks, pair[0])) for pair in pairs.values()]
    by_name = labels_in(masks, [path for pair in pairs.values() for path in pair])
    for image, _ in (pair for name, pair in pairs.items() if name not in by_name):
        warn(f"{image} has no mask in {masks}, so its labels are taken to be complete everywhere.")
    return [LabelledFiles(*pair, by_name.get(name)) for name, pair in pairs.items()]


def _open(files: LabelledFiles, reading: Reading) -> Source:
    """Open all the channels. The mask is not the frames' own: a pixel outside it still gives context."""
    selection = replace(reading.selection, channel=None)
    return Source(files.image, Reading(selection, reading.spacing), any_channel=True)


def _loaders(files: LabelledFiles, reading: Reading) -> Iterator[Loader]:
    """Yield a loader for an image, or for each frame of a time series that has labels."""
    with _open(files, reading) as source:
        labels, times = source.companion(files.labels), list(source.times)
        source.warn_if_stacked()
        if len(times) > 1 and "T" not in labels.axes:
            raise UsageError(
                f"{files.image} has {len(times)} time points, and {files.labels} is for one. Say which, "
                f"as in {argument('time', 0)}."
            )
        if len(times) > 1:
            times = [time for time in times if source.pixels(time, labels).any()] or times[:1]
    yield from (partial(_example, files, reading, time) for time in times)


def _example(files: LabelledFiles, reading: Reading, time: int) -> Example:
    with _open(files, reading) as source:
        names, choice = source.stored.channels, reading.selection.channel
        numbers = [number for number, name in enumerate(names) if name != "alpha"]
        numbers = numbers if choice is None else source.stored.channel_numbers("channel", choice)
        work = BYTES_PER_PIXEL * len(numbers)
        planes = {number: source.pixels(time, source.channel(number), work=work) for number in numbers}
        channels = named_channels(names, planes)
        if tuple(channels) == COLOURS and is_grey(np.stack(list(planes.values()), axis=-1)):
            channels = {"": planes[0]}
        labels = read_objects(source, time, source.companion(files.labels))
        mask = source.pixels(time, source.companion(files.mask)) if files.mask else None
        name = f"{files.image} at time {time}" if len(source.times) > 1 else str(files.image)
        return Example.of(name, channels, labels, mask, source.spacing)
