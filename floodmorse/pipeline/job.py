"""What is asked for: a mode, what to read, and what to write. And the summary of an image that is done."""

import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

import floodmorse
from floodmorse.analysis.properties import OF_SURROUNDINGS, check_properties
from floodmorse.analysis.tracks import Linking
from floodmorse.files.outlines.writer import OUTLINE_FORMATS
from floodmorse.files.writing.figures import FIGURE_SUFFIXES
from floodmorse.files.writing.labels import LABEL_SUFFIXES
from floodmorse.files.writing.records import new_record
from floodmorse.modes.base import Mode
from floodmorse.pipeline.counting import Counting
from floodmorse.pipeline.flags import as_record
from floodmorse.pipeline.sources import Reading, Source
from floodmorse.runtime.errors import UsageError, argument
from floodmorse.runtime.outputs import check_suffix


@dataclass(frozen=True)
class Targets:
    """Where each output goes, or None."""

    labels: Path | None = None
    nuclei_labels: Path | None = None
    table: Path | None = None
    spots_table: Path | None = None
    tracks: Path | None = None
    ctc: Path | None = None  #: a folder
    critical: Path | None = None
    plot: Path | None = None
    outlines: Path | None = None
    report: Path | None = None
    preview: Path | None = None  #: this image's part of a batch's report
    record: Path | None = None  #: written last, so that it vouches for the others

    def __post_init__(self) -> None:
        for path, suffixes, what in (
            (self.labels, LABEL_SUFFIXES, "labels"),
            (self.nuclei_labels, (*LABEL_SUFFIXES, ".zarr"), "the labels of nuclei"),
            (self.table, (".csv",), "a table"),
            (self.spots_table, (".csv",), "the table of spots"),
            (self.tracks, (".csv",), "the table of tracks"),
            (self.critical, (".csv", ".vtu", *LABEL_SUFFIXES), "critical cells"),
            (self.plot, FIGURE_SUFFIXES, "a figure"),
            (self.outlines, OUTLINE_FORMATS, "outlines"),
            (self.report, (".html", ".htm"), "a report"),
        ):
            check_suffix(path, suffixes, what)

    @property
    def measured(self) -> bool:
        """Whether any of the outputs holds measurements of the regions."""
        return bool(self.table or self.outlines or self.report or self.preview)

    def show_cells(self, mode: Mode) -> bool:
        """Tell whether any of the outputs shows critical cells. A figure of plain basins always does."""
        return bool(self.critical or (self.plot and mode.is_plain_cut))

    @property
    def paths(self) -> list[Path]:
        """The files that there are to write."""
        return [path for name, path in vars(self).items() if path is not None and name != "ctc"]


@dataclass(frozen=True)
class Measuring:
    """The channels to measure, the properties, and the channels whose spots to count, as they are typed."""

    channels: tuple[str, ...] = ()
    properties: tuple[str, ...] = ()
    spots: tuple[str, ...] = ()

    @classmethod
    def of(cls, measure: Any, properties: Any, spots: Any = None) -> "Measuring":
        """Take one or several of each, or None. Commas separate properties too."""
        names = [name.strip() for text in _texts(properties) for name in text.split(",")]
        for text in _texts(spots):
            Counting.of(text)  # which checks it
        return cls(tuple(_texts(measure)), check_properties(names), tuple(_texts(spots)))

    @property
    def asked(self) -> dict[str, list[str]]:
        """What is asked for, by the names of the arguments."""
        every = {"measure": self.channels, "properties": self.properties, "spots": self.spots}
        return {name: list(values) for name, values in every.items() if values}

    def prepare(self, source: Source, workers: int | None = None) -> dict[str, Counting]:
        """Refuse what an image lacks, and make its frames bring the channels. Return the counted by name."""
        if self.properties:
            check_properties(self.properties, len(source.shape))
        source.measure_channels(self.channels)
        countings = [Counting.of(text, workers) for text in self.spots]
        named = {source.count_in(one.channel): one for one in countings}
        if len(named) < len(countings):
            raise UsageError(f"{argument('spots')} names a channel twice. Each can be counted by one rule.")
        return named


def _texts(given: Any) -> list[str]:
    if given is None:
        return []
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return [str(one) for one in (given if several else [given])]


@dataclass(frozen=True)
class Job:
    """What to do with each image."""

    mode: Mode
    reading: Reading
    measuring: Measuring = field(default_factory=Measuring)
    output: str | None = None  #: as it was typed, because a last slash makes it a folder
    extras: Targets = field(default_factory=Targets)  #: the outputs beside the labels
    keep_table: bool = False  #: whether the caller wants the table of regions, even if none is written
    skip_existing: bool = False
    chunks: int | None = None
    scheduler: str | None = None
    linking: Linking | None = None  #: how to link the frames, if they are to be tracked
    same_settings: bool = False  #: whether a batch estimates once, for all its images

    @property
    def in_chunks(self) -> bool:
        """Whether one image is to be done in chunks."""
        return is_store(self.output) or self.chunks is not None or bool(self.scheduler)

    @property
    def folder(self) -> Path | None:
        """The folder of the results, if this is a batch."""
        if not self.output or self.in_chunks:
            return None
        path = Path(self.output)
        looks_like_one = self.output.endswith(("/", os.sep)) or not path.suffix
        is_one = path.suffix.lower() not in LABEL_SUFFIXES and path.is_dir()
        return path if looks_like_one or is_one else None

    @property
    def settings(self) -> dict[str, Any]:
        """Every option that bears on the labels, named as its flag is."""
        reading = self.reading
        settings = (
            as_record(self.mode)
            | asdict(reading.selection)
            | {"spacing": reading.spacing, "mask": reading.mask}
        )
        if reading.pattern:
            settings["pattern"] = reading.pattern.text
        if self.linking:
            changed = {
                name: value for name, value in vars(self.linking).items() if value != getattr(Linking, name)
            }
            settings |= {"track": True, **changed}
        return {name: value.name if isinstance(value, Path) else value for name, value in settings.items()}

    @property
    def extra_inputs(self) -> list[Path]:
        """The mask, and the files that the mode is given, such as seeds."""
        return [path for path in (self.reading.mask, *self.mode.given.values()) if isinstance(path, Path)]

    def for_image(self, path: Path) -> "Job":
        """Return the job with an image's name and fields filled into the names of its mask and its seeds."""
        reading, given = self.reading, self.mode.given
        files = {name: reading.filled(one, path) for name, one in given.items() if isinstance(one, Path)}
        mode = self.mode.changed(files) if any(files[name] != given[name] for name in files) else self.mode
        return replace(
            self,
            mode=mode,
            reading=replace(reading, mask=reading.mask and reading.filled(reading.mask, path)),
        )

    def not_in_chunks(self) -> list[str]:
        """Return, for a message, each output and each setting that needs the whole image."""
        outputs = [argument(name) for name in ("critical", "report") if getattr(self.extras, name)]
        outputs += [
            argument("properties", one) for one in self.measuring.properties if one in OF_SURROUNDINGS
        ]
        return outputs + [argument("track")] * bool(self.linking) + self.mode.not_in_chunks()

    def record(self, source: Source, frames: list[dict[str, Any]], **more: Any) -> dict[str, Any]:
        """Return the record of how an image's labels were made."""
        image: dict[str, Any] = {"name": source.path.name, "axes": source.axes, "spacing": source.spacing}
        image |= {"fields": fields} if (fields := self.reading.fields_of(source.path)) else {}
        return new_record(floodmorse.__version__, settings=self.settings, image=image, frames=frames, **more)


def is_store(path: Path | str | None) -> bool:
    """Tell whether an output is named as a Zarr store."""
    return Path(path or "").suffix.lower() == ".zarr"


@dataclass(frozen=True)
class Summary:
    """What became of one image: this run segmented it, an earlier one did, or it failed."""

    path: Path
    frames: list[dict[str, Any]] = field(default_factory=list)  #: as in the record; none if it failed
    name: str = ""  #: in a batch, what the names of its results start with
    fields: dict[str, str] = field(default_factory=dict)  #: what a pattern says that its file's name means
    error: Exception | None = None
    skipped: bool = False
    shape: tuple[int, ...] = ()
    spacing: tuple[float, ...] | None = None
    seconds: float = 0
    remedy: str = ""  #: what to try, if its regions are plainly noise
    table: dict[str, np.ndarray] = field(default_factory=dict)  #: if the job keeps it
    tracks: int | None = None  #: how many there are, if its frames were linked
    chunks: int = 0  #: how many there were, if it was done in chunks
    resumed_chunks: int = 0  #: how many of those an earlier run had written

    @property
    def origin(self) -> dict[str, str]:
        """The columns that tell which image a row of a batch's table is from."""
        return {"file": str(self.path), **self.fields}


class Listener:
    """Hears of the work while it goes on, and keeps the summaries. A front end also shows them."""

    def __init__(self) -> None:
        self.images: list[Summary] = []

    def image_done(self, summary: Summary) -> None:
        """An image's outputs have been written or found, or it has failed and the batch goes on."""
        self.images.append(summary)

    def batch_done(self, overview: Path) -> None:
        """A batch has written its table with a row for each image."""

    def round_begins(self, purpose: str, chunks: int) -> None:
        """A pass over this many chunks is about to start."""
