"""What the report shows of one image. A batch stores it, so that a resumed run has it too."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import floodmorse
from floodmorse.files.writing.records import new_record
from floodmorse.modes.frame import Frame
from floodmorse.pipeline.flags import as_flag
from floodmorse.runtime.errors import Message, worded

_BUDGET = 90_000  # characters for all the pictures of an image, so that 1,000 images stay under 100 MB
_MOST_VIEWS = 3
_MOST_VALUES = 500  # of a column; more are thinned out evenly, in sorted order
_INTENSITY = "mean_intensity"


class Preview:
    """Gathers pictures of a few of an image's planes, and the spread of its regions' measurements."""

    def __init__(self, times: Sequence[int], *, timed: bool) -> None:
        """Take the time points that will come, and whether the image has an axis of time."""
        places = np.linspace(0, len(times) - 1, min(len(times), _MOST_VIEWS)).round().astype(int)
        self._times, self._timed = [times[place] for place in places], timed
        self._views: list[dict[str, Any]] = []
        self._columns: dict[str, list[np.ndarray]] = {}

    def add(
        self,
        moment: int,
        frame: Frame,
        labels: np.ndarray,
        nuclei: np.ndarray | None,
        table: Mapping[str, np.ndarray],
    ) -> None:
        """Take the next frame, with its regions and their table."""
        from floodmorse.pipeline.report.pictures import draw_plane  # which loads Pillow

        for name, column in table.items():
            if name == "size" or name.startswith(_INTENSITY):
                self._columns.setdefault(_title(name), []).append(column[np.isfinite(column)])
        if moment not in self._times:
            return
        pixels = frame.inputs["image"] if frame.in_colour else frame.image
        slices = _slices(labels, _MOST_VIEWS // len(self._times)) if labels.ndim == 3 else [None]
        budget = _BUDGET // (len(self._times) * len(slices))
        height, width = np.multiply(labels.shape[-2:], frame.spacing[-2:] if frame.spacing else 1)
        for z in slices:
            plane = ... if z is None else z
            view = draw_plane(pixels[plane], labels[plane], None if nuclei is None else nuclei[plane], budget)
            where = {"time": moment if self._timed else None, "slice": z}
            caption = ", ".join(f"{axis} {at}" for axis, at in where.items() if at is not None)
            self._views.append(view | {"caption": caption, "aspect": float(width / height)})

    def as_record(self, warnings: Sequence[Message]) -> dict[str, Any]:
        """Return all that was gathered, ready for JSON, with the warnings that the image gave."""
        spreads = {title: _thinned(np.concatenate(parts)) for title, parts in self._columns.items()}
        texts = list(dict.fromkeys(worded(warning, as_flag) for warning in warnings))
        return new_record(floodmorse.__version__, views=self._views, spreads=spreads, warnings=texts)


def _title(column: str) -> str:
    if column == "size":
        return "Size in pixels"
    channel = column.removeprefix(_INTENSITY).removeprefix("_")
    return f"Mean intensity of {channel}" if channel else "Mean intensity"


def _slices(labels: np.ndarray, count: int) -> list[int | None]:
    """Return up to `count` slices, which cut the regions' volume into equal parts."""
    filled = np.array([np.count_nonzero(plane) for plane in labels])
    below = np.cumsum(filled if filled.any() else filled + 1)
    shares = np.arange(1, count + 1) / (count + 1)
    return np.unique(np.searchsorted(below, shares * below[-1])).tolist()


def _thinned(values: np.ndarray) -> dict[str, Any]:
    kept = min(values.size, _MOST_VALUES)
    places = ((np.arange(kept) + 0.5) * values.size / max(kept, 1)).astype(int)
    return {"count": values.size, "values": np.sort(values)[places].tolist()}
