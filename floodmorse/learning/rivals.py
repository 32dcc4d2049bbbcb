"""Find the built-in mode that does best on the places that a model is scored on."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from floodmorse.imaging.colour import COLOURS, luminance
from floodmorse.learning.census import Census, Patch, Place
from floodmorse.learning.examples import Example
from floodmorse.learning.scoring import f1_of, tally
from floodmorse.modes.base import Mode
from floodmorse.modes.frame import Frame
from floodmorse.modes.learned.grid import nearest
from floodmorse.modes.registry import MODES
from floodmorse.runtime.checks import noting_warnings
from floodmorse.runtime.threads import in_turns

_HOPELESS = 1.5  # a rival is dropped when it trails by this, over the root of the number of objects so far
_FINALISTS, _TELLING = 4, 120  # so many rivals go on at most, and only one once it has seen so many objects
_TRIAL_SIDE = {2: 160, 3: 48}  # in working units


class Rival(NamedTuple):
    """A built-in mode with one of its presets, on some of the channels."""

    mode: Mode
    channels: dict[str, str]  #: by input; without "image", it takes the colours or the only channel

    def described(self) -> dict[str, Any]:
        """Return it as keyword arguments of `segment_files`."""
        picked = {
            name.replace("image", "channel"): title.partition(" of ")[0]
            for name, title in self.channels.items()
        }
        return {"mode": self.mode.name, **self.mode.given, **picked}


def best_rival(
    census: Census, places: Sequence[Place], patches: Sequence[Patch], workers: int
) -> tuple[dict[str, Any], float]:
    """Try all the rivals on a small place, and the better ones on these. Return the best, and its F1."""
    rivals, trial = list(_rivals(census.channels)), _trial_place(census)
    rivals, _ = _race(census, rivals, [(trial, census.patch(trial))], workers)
    rivals, scores = _race(census, rivals, zip(places, patches, strict=True), workers)
    return rivals[0].described(), float(scores[0])


def _trial_place(census: Census) -> Place:
    """Return a box in the middle of the objects of the example that has most."""
    index = int(np.bincount(census.owners).argmax())
    centres, factors, shape = (
        census.centres[census.owners == index],
        census.factors[index],
        census.shapes[index],
    )
    extent = np.minimum(np.ceil(_TRIAL_SIDE[census.ndim] / census.grid.steps * factors), shape).astype(int)
    start = (np.median(centres, axis=0) - extent / 2).clip(0, shape - extent).astype(int)
    return Place(index, start, extent, factors)


def _race(
    census: Census, rivals: list[Rival], rounds: Iterable[tuple[Place, Patch]], workers: int
) -> tuple[list[Rival], np.ndarray]:
    """Drop the hopeless rivals after each place. Return the rest with their scores, the best first."""
    counts = np.zeros((3, len(rivals)))
    for place, patch in rounds:
        run = partial(_tally_of, census.example(place.example), place, patch, max(workers // len(rivals), 1))
        counts += np.transpose(in_turns(run, rivals, workers))
        scores = f1_of(counts)
        order = np.argsort(-scores, kind="stable")
        if counts[2, 0]:
            order = order[: int(np.clip(_TELLING / counts[2, 0] + 1, 1, _FINALISTS))]
        order = order[(scores.max() - scores[order]) * np.sqrt(counts[2, 0]) < _HOPELESS]
        rivals, counts = [rivals[at] for at in order], counts[:, order]
    return rivals, f1_of(counts)


def _rivals(channels: tuple[str, ...]) -> Iterator[Rival]:
    for kind in MODES.values():
        names = ["image", *(one.name for one in kind.inputs)]
        for mode in (kind(preset) for preset in kind.presets):
            if len(names) == 1 and (channels == COLOURS or (len(channels) == 1 and not mode.in_colour)):
                yield Rival(mode, {})
            if len(channels) > 1 and not mode.in_colour:
                for picked in permutations(channels, len(names)):
                    yield Rival(mode, dict(zip(names, picked, strict=True)))


def _tally_of(example: Example, place: Place, patch: Patch, workers: int, rival: Rival) -> np.ndarray:
    shape = tuple(place.extent[-example.ndim :])
    crops = {
        title: np.asarray(pixels).reshape(example.labels.shape)[place.box].reshape(shape)
        for title, pixels in zip(example.channels, example.frame.inputs.values(), strict=True)
    }
    inputs = {name: crops[title] for name, title in rival.channels.items()}
    if not inputs:
        colours = np.stack(list(crops.values()), axis=-1)
        inputs["image"] = (
            colours if rival.mode.in_colour else luminance(colours) if len(crops) > 1 else colours[..., 0]
        )
    with noting_warnings(quietly=True):
        labels = (
            rival.mode.changed({"workers": workers})
            .segment(Frame(inputs, None, example.spacing, rival.mode.in_colour))
            .labels
        )
    working = nearest(labels.reshape(place.extent), place.factors, patch.labels.shape)
    return tally(working, patch, patch.folds >= 0)
