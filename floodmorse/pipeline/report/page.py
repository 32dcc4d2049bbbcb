"""Put the images of a run on one page, with those that need a look first."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

import floodmorse
from floodmorse.modes.registry import MODES
from floodmorse.pipeline.flags import as_flag, as_flags, as_typed
from floodmorse.pipeline.job import Summary
from floodmorse.pipeline.overview import MOSTLY_NOISE
from floodmorse.pipeline.report.pictures import INKS
from floodmorse.pipeline.report.plates import plates_of
from floodmorse.pipeline.report.spreads import Histogram, Spread, far_from_the_rest, histogram, short
from floodmorse.runtime.errors import worded

_MOST_WARNINGS = 5  # of an image; a long time series may repeat one with other numbers


class _Concern(IntEnum):
    """Why an image needs a look, from the gravest reason to none."""

    FAILED = 0
    WARNING = 1
    OUTLIER = 2
    NONE = 3


@dataclass
class _Card:
    """What the page says of an image."""

    image: Summary
    spreads: dict[str, Spread]
    inks: list[str] = field(default_factory=list)
    notes: list[tuple[_Concern, str]] = field(default_factory=list)

    @property
    def concern(self) -> _Concern:
        return min((concern for concern, _ in self.notes), default=_Concern.NONE)

    @property
    def regions(self) -> int:
        return sum(frame["regions"] for frame in self.image.frames)

    def quartiles(self, title: str) -> list[float]:
        spread = self.spreads.get(title)
        return np.quantile(spread.values, [0.25, 0.5, 0.75]).tolist() if spread else [np.nan] * 3


def write_report(
    file: BinaryIO,
    settings: Mapping[str, Any],
    images: Sequence[Summary],
    preview_of: Callable[[Summary], Mapping[str, Any]],
) -> None:
    """Write the report. `preview_of` gives an image's `Preview.as_record`, so only one is held at a time."""
    import jinja2

    mode = MODES[settings["mode"]]
    count_title = f"{mode.nouns[1].capitalize()} per frame"
    cards = [_card(image, {} if image.error else preview_of(image), count_title) for image in images]
    titles = list(dict.fromkeys(title for card in cards for title in card.spreads))
    for title in titles:
        _mark_outliers(cards, title)
    cards.sort(key=lambda card: card.concern)
    is_tracked = bool(settings.get("track"))
    marks = {"nuclei": "their nuclei", "spots": "spots", "lines": "tracks" if is_tracked else mode.nouns[1]}
    used = {ink for card in cards for ink in card.inks}
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters["short"] = short
    parts = pages.get_template("page.html").generate(
        version=floodmorse.__version__,
        flags=as_typed(settings),
        cards=cards,
        nouns=mode.nouns,
        key=[(colour, marks.get(ink, mode.nouns[1])) for ink, colour in INKS.items() if ink in used],
        plates=plates_of([card.image.fields for card in cards]),
        titles=titles,
        count_title=count_title,
        histograms=[_pooled(cards, title) for title in titles if title != count_title or _frames(cards) > 1],
        chosen_for=lambda image: as_flags(mode, [frame["chosen"] for frame in image.frames]),
        views_of=lambda image: preview_of(image).get("views", []),
    )
    for part in parts:
        file.write(part.encode(errors="backslashreplace"))  # a file's name may not be valid Unicode


def _card(image: Summary, preview: Mapping[str, Any], count_title: str) -> _Card:
    if image.error:
        return _Card(image, {}, [], [(_Concern.FAILED, worded(image.error, as_flag) or repr(image.error))])
    counts = np.sort([frame["regions"] for frame in image.frames])
    card = _Card(image, {count_title: Spread(counts, counts.size)}, preview.get("inks", ["own"]))
    for title, spread in preview.get("spreads", {}).items():
        if spread["count"]:
            card.spreads[title] = Spread(np.array(spread["values"]), spread["count"])
    warnings = preview.get("warnings", [])
    if any(frame.get("over_segmented") for frame in image.frames):
        warnings = [MOSTLY_NOISE, *warnings]
    if len(warnings) > _MOST_WARNINGS:
        warnings = [*warnings[:_MOST_WARNINGS], f"And {len(warnings) - _MOST_WARNINGS:,} more."]
    card.notes += [(_Concern.WARNING, text) for text in warnings]
    if not card.regions and not warnings:
        card.notes.append((_Concern.WARNING, "Nothing was found."))
    return card


def _mark_outliers(cards: Sequence[_Card], title: str) -> None:
    medians = np.array([card.quartiles(title)[1] for card in cards])
    far, typical = far_from_the_rest(medians)
    for place in np.flatnonzero(far).tolist():
        text = f"{title}: {short(medians[place])}, where the batch typically has {short(typical)}."
        cards[place].notes.append((_Concern.OUTLIER, text))


def _pooled(cards: Sequence[_Card], title: str) -> Histogram:
    return histogram(title, [card.spreads[title] for card in cards if title in card.spreads])


def _frames(cards: Sequence[_Card]) -> int:
    return sum(len(card.image.frames) for card in cards)
