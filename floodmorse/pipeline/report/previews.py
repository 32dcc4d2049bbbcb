"""What the report shows of one image. A batch stores it, so that a resumed run has it too."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import floodmorse
from floodmorse.analysis.tracks import paths_in
from floodmorse.files.writing.records import new_record
from floodmorse.modes.base import Mode
from floodmorse.modes.frame import Frame
from floodmorse.modes.segmentation import Segmentation
from floodmorse.pipeline.flags import as_flag
from floodmorse.pipeline.report.pictures import Picture, draw_scenes
from floodmorse.pipeline.sources import Source
from floodmorse.runtime.errors import Message, worded

_MOST_PLANES = 3
_MOST_VALUES = 500  # of a column; more are thinned out evenly, in sorted order
_INTENSITY, _SPOTS = "mean_intensity", "n_spots_"


class Preview:
    """Gathers pictures of a few of an image's planes, and the spread of its regions' measurements."""

    def __init__(self, source: Source, mode: Mode) -> None:
        times, self._timed = source.times, "T" in source.image.axes
        self._times = list(dict.fromkeys([times[0], times[len(times) // 2], times[-1]]))
        self._ndim, self._mode = len(source.shape), mode
        self._shown: dict[int, list[Picture]] = {}
        self._columns: dict[str, list[np.ndarray]] = {}
        self._has_warned = False

    def add(
        self,
        moment: int,
        frame: Frame,
        found: Segmentation,
        table: Mapping[str, np.ndarray],
        counted: Sequence[tuple[str, np.ndarray, Segmentation]],
    ) -> None:
        """Take the next frame, with its regions, their table, and the channels whose spots are counted."""
        for title, column in self._measurements(frame, table).items():
            self._columns.setdefault(title, []).append(column[np.isfinite(column)])
        is_first_warned = found.warnings and not self._has_warned
        self._has_warned |= bool(found.warnings)
        if is_first_warned and moment not in self._times:  # it takes the place of the middle frame
            self._shown.pop(self._times[1], None)
            self._times[1] = moment
        if moment in self._times:
            self._shown[moment] = self._scenes(moment, frame, found, counted)

    def as_record(
        self, warnings: Sequence[Message], tracked: Mapping[str, np.ndarray] | None
    ) -> dict[str, Any]:
        """Return all that was gathered, ready for JSON. `tracked` is the whole table, if it has tracks."""
        spreads = {title: _thinned(np.concatenate(parts)) for title, parts in self._columns.items()}
        texts = list(dict.fromkeys(worded(one, as_flag) for one in warnings))
        scenes = [scene for _, own in sorted(self._shown.items()) for scene in own]
        if tracked is not None:
            paths = [
                np.c_[tracked["centroid_y"][rows], tracked["centroid_x"][rows]]
                for rows in paths_in(tracked).values()
            ]
            last = self._shown[self._times[-1]][0]
            scenes.append(
                last._replace(caption=f"{len(paths):,} tracks", labels=None, nuclei=None, lines=paths)
            )
        views, inks = draw_scenes(scenes)
        return new_record(floodmorse.__version__, views=views, inks=inks, spreads=spreads, warnings=texts)

    def _measurements(self, frame: Frame, table: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Return the columns to chart, by their titles. Only like sizes have one title, and are pooled."""
        if "length" in table:
            what, column, units = "Length", "length", ("µm", "pixels")
        elif self._ndim == 2:
            what, column, units = "Area", "size", ("µm²", "pixels")
        else:
            what, column, units = "Volume", "size", ("µm³", "voxels")
        found = {
            f"{what} in {units[not frame.spacing]}": table[f"physical_{column}" if frame.spacing else column]
        }
        is_named_too = any(
            np.array_equal(frame.image, one, equal_nan=True) for one in frame.measured.values()
        )
        for name, values in table.items():
            if name.startswith(_INTENSITY + "_"):
                found[f"Mean intensity of {name.removeprefix(_INTENSITY + '_')}"] = values
            elif name == _INTENSITY and not is_named_too:
                found["Mean intensity"] = values
            elif name.startswith(_SPOTS):
                found[f"Spots in channel {name.removeprefix(_SPOTS)}"] = values
            elif name in (f"nucleus_{_INTENSITY}", f"cytoplasm_{_INTENSITY}"):
                found[f"Mean intensity in the {name.partition('_')[0]}"] = values
        return found

    def _scenes(
        self,
        moment: int,
        frame: Frame,
        found: Segmentation,
        counted: Sequence[tuple[str, np.ndarray, Segmentation]],
    ) -> list[Picture]:
        """Return a scene for each plane that is shown, and in the first frame for each other channel too."""
        channels = [("", frame.inputs["image"] if frame.in_colour else frame.image, found)]
        if moment == self._times[0]:
            channels += [
                (f"channel of the {one.name}", frame.inputs[one.name], found)
                for one in self._mode.inputs
                if frame.inputs.get(one.name, frame.image) is not frame.image
            ]
            channels += [(f"spots of {name}", pixels, spots) for name, pixels, spots in counted]
        count = max(_MOST_PLANES // len(self._times) // len(channels), 1)
        scenes = []
        for name, pixels, own in channels:
            is_marked = own.lines is not None or "peak_x" in own.columns
            for z in _slices(found.labels, count) if self._ndim == 3 and not is_marked else [None]:
                where = {"time": moment if self._timed else None, "slice": z}
                words = [f"{axis} {at}" for axis, at in where.items() if at is not None]
                words += ["projection"] * (self._ndim == 3 and is_marked) + [name] * bool(name)
                scenes.append(
                    Picture.of(
                        ", ".join(words), pixels, z, own, None if own is found else found, frame.spacing
                    )
                )
        return scenes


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
