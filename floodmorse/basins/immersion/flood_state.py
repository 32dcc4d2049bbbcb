"""What the plain and the compact flood share: their arrays, how they start, and how they draw lines.

A pixel's owner is a seed pixel, counted from 1. Pixels are known by their places, as `footprints` describes.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.basins.immersion.buckets import Scale, bucket_of
from floodmorse.basins.immersion.footprints import (
    NOBODY,
    Zones,
    claimed,
    entries,
    neighbour,
    owner,
    payload,
    pixel_at,
    row_start,
    settled_bit,
    with_payload,
)
from floodmorse.runtime.compiled import helper, kernel


class FloodState(NamedTuple):
    """The flat arrays of a flood."""

    zones: Zones
    words: np.ndarray  #: by place: the pixel's owner or its bucket, and its zone
    heights: np.ndarray  #: by flat pixel
    inside: np.ndarray  #: by flat pixel: the mask, or an empty array if there is none
    seeds: np.ndarray  #: the places of the seed pixels
    labels: np.ndarray  #: by owner: its label
    lines: bool  #: whether to leave lines between the regions


@kernel
def prepare(state: FloodState, scale: Scale) -> None:
    """Give each pixel its bucket as its payload, the masked ones to nobody, and each seed to itself."""
    zones, width = state.zones, state.zones.shape[-1]
    for row in range(state.heights.size // width):
        words = state.words[row_start(zones, row) :][:width]
        heights, inside = state.heights[row * width :], state.inside[row * width :][:width]
        for x in range(words.size):
            words[x] = with_payload(zones, words[x], bucket_of(scale, heights[x]))
        for x in range(inside.size):
            words[x] = with_payload(zones, words[x], payload(zones, words[x]) if inside[x] else ~NOBODY)
    for i in range(state.seeds.size):
        seed = state.seeds[i]
        state.words[seed] = claimed(zones, state.words[seed], i + 1) | settled_bit(zones)


@helper
def height_at(state: FloodState, place: int) -> float:
    """Return the height of the pixel at a place."""
    return state.heights[pixel_at(state.zones, place)]


@helper
def settle(state: FloodState, place: int) -> None:
    """Make a pixel's owner final, or put the pixel on a line if it touches another final label."""
    zones, words, touches = state.zones, state.words, False
    word, settled = words[np.uint64(place)], settled_bit(zones)
    label = state.labels[np.uint64(owner(zones, word))]
    for entry in entries(zones, word):
        other = words[neighbour(zones, place, entry)]
        compared = other if other & settled else word  # a neighbour that is not final counts as the pixel
        touches |= state.labels[np.uint64(owner(zones, compared))] != label
    if not touches:
        words[place] = word | settled
    elif word & settled:  # a seed keeps its label, but its neighbours need no longer keep clear of it
        words[place] = word & ~settled
    else:
        words[place] = claimed(zones, word, NOBODY)
