"""A colour image as lazy arrays: its three colours together, their luminance, or a stain."""

from collections.abc import Sequence

import numpy as np

from floodmorse.files.reading.lazy_image import LazyImage
from floodmorse.imaging.colour import luminance, stain_amount

_UNMIXING_BYTES = 80  # for each pixel


class LazyColours:
    """Red, green and blue along a last axis. It is sliced along the others only."""

    def __init__(self, channels: Sequence[LazyImage]) -> None:
        self.shape, self.dtype = (*channels[0].shape, 3), channels[0].dtype
        self._together = channels[0].all_colours()
        self._channels = [] if self._together else channels

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        if self._together:
            return self._together[window]
        return np.stack([channel[window] for channel in self._channels], axis=-1)


class LazyLuminance:
    """The luminance of some colours."""

    def __init__(self, colours: LazyColours) -> None:
        self.shape, self.dtype = colours.shape[:-1], np.result_type(colours.dtype, np.float32)
        self._colours = colours

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        return luminance(self._colours[window])


class LazyStain:
    """The amount of one stain in some colours, with what a measured `LazyImage` needs."""

    dtype = np.dtype(np.float32)

    def __init__(self, channels: Sequence[LazyImage], stain: str) -> None:
        self.shape, self.axes = channels[0].shape, channels[0].axes
        self._channels, self._stain = channels, stain

    def __getitem__(self, window: tuple[slice, ...]) -> np.ndarray:
        return stain_amount(LazyColours(self._channels)[window], self._stain)

    def at(self, time: int) -> "LazyStain":
        """Return one time point."""
        return LazyStain([channel.at(time) for channel in self._channels], self._stain)

    def read(self, work: int = 0) -> np.ndarray:
        """Return all the pixels, if they and `work` more bytes for each fit in memory."""
        self._channels[0].check_fits(work + _UNMIXING_BYTES)
        return self[(slice(None),) * len(self.shape)]
