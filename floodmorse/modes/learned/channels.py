"""Take an image apart into its channels, and tell which of them a model was learned from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from floodmorse.complexes.image import Image
from floodmorse.imaging.colour import COLOURS
from floodmorse.runtime.errors import ArgumentError, argument

MOST_CHANNELS = 8  # each costs as much time and memory as the first


def titles(names: Sequence[str]) -> list[str]:
    """Return what a model calls the channels of an image. One with no name is, say, "1 of 3"."""
    if len(names) == 1:
        return list(names)
    return [name if name and names.count(name) == 1 else _place(at, names) for at, name in enumerate(names)]


def _place(number: int, names: Sequence[str]) -> str:
    return f"{number} of {len(names)}"


def input_names(count: int) -> list[str]:
    """Return what a frame calls so many channels."""
    return ["image", *(f"channel_{number}" for number in range(1, count))]


def split_channels(image: Any, ndim: int, as_array: Callable[[Any], Any] = np.asanyarray) -> dict[str, Any]:
    """Return the channels of a mapping, an `Image`, or an array with one axis more than `ndim`, by title.

    An array has them first or last, whichever axis is shorter. Three or four that come last are colours.
    """
    if isinstance(image, Mapping):
        return {str(name): channel for name, channel in image.items()}
    if isinstance(image, Image):
        if "C" not in image.axes:
            return {"": image}
        pixels, axis = image.data, image.axes.index("C")
    elif len(shape := np.shape(image)) == ndim + 1 and min(shape[0], shape[-1]) <= MOST_CHANNELS:
        pixels, axis = image, 0 if shape[0] < shape[-1] else ndim
    else:
        return {"": image}
    pixels = as_array(pixels)
    is_colour = axis == pixels.ndim - 1 and pixels.shape[axis] in (3, 4)
    names = COLOURS if is_colour else titles([""] * pixels.shape[axis])
    found = {name: pixels[(slice(None),) * axis + (number,)] for number, name in enumerate(names)}
    if isinstance(image, Image):
        return {
            name: replace(image, data=one, axes=image.axes.replace("C", "")) for name, one in found.items()
        }
    return found


def match_channels(wanted: Sequence[str], present: Sequence[str]) -> list[int]:
    """Return where each wanted channel is. They go by title, or else in order if one side has no names."""
    folded = [title.casefold() for title in present]
    if all(title.casefold() in folded for title in wanted):
        return [folded.index(title.casefold()) for title in wanted]
    lacks_names = any(_place(0, side) == side[0] for side in (wanted, present) if side)
    if len(wanted) == len(present) and (lacks_names or len(wanted) == 1):
        return list(range(len(wanted)))
    raise wrong_channels(wanted, present)


def wrong_channels(wanted: Sequence[str], present: Sequence[str]) -> ArgumentError:
    """Return the error for an image whose channels are not those of a model."""
    remedy = "Learn a model from images like this one."
    if len(present) >= len(wanted):
        remedy = f"Pick the same stains in the same order, with {argument('channel')} or as a dict of arrays."
    return ArgumentError(f"The model takes {listed(wanted)}, but the image has {listed(present)}. {remedy}")


def listed(channels: Sequence[str]) -> str:
    """Count some channels and name them, for a message."""
    names = f" ({', '.join(channels)})" if any(channels) else ""
    return f"{len(channels)} channel{'' if len(channels) == 1 else 's'}{names}"
