"""A box cut from a frame."""

from dataclasses import dataclass
from typing import TypeAlias

from floodmorse.files.memory import in_pixels
from floodmorse.runtime.errors import UsageError, argument

#: For each axis, the first pixel and the one after the last. None stands for the image's own edge.
Ranges: TypeAlias = tuple[tuple[int | None, int | None], ...]


@dataclass(frozen=True)
class Crop:
    """A range along each axis of a frame. One slice of a volume is a plane."""

    ranges: tuple[range, ...]

    @classmethod
    def of(cls, asked: Ranges, shape: tuple[int, ...]) -> "Crop":
        """Fit the ranges to a frame. A volume that is given only Y and X keeps its whole depth."""
        if len(asked) > len(shape):
            raise UsageError(f"{argument('crop')} has 3 ranges, but the image is a plane. Give Y0:Y1,X0:X1.")
        whole_axes: Ranges = ((None, None),) * (len(shape) - len(asked))
        ranges = []
        for axis, (first, end), length in zip("ZYX"[-len(shape) :], whole_axes + asked, shape, strict=True):
            span = range(first or 0, length if end is None else end)
            if not span or span.stop > length:
                raise UsageError(
                    f"{argument('crop')} asks for {span.start}:{span.stop} along {axis}, but the image is "
                    f"{in_pixels(shape)}. Give a rising range within 0:{length}."
                )
            ranges.append(span)
        return cls(tuple(ranges))

    def __str__(self) -> str:
        return ",".join(f"{span.start}:{span.stop}" for span in self.ranges)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each range."""
        return tuple(map(len, self.ranges))

    @property
    def window(self) -> tuple[int | slice, ...]:
        """The index that cuts the box from a frame."""
        window = tuple(slice(span.start, span.stop) for span in self.ranges)
        one_slice = len(self.ranges) == 3 and len(self.ranges[0]) == 1
        return (self.ranges[0].start, *window[1:]) if one_slice else window


def titled(name: object, crop: Crop | str | None) -> str:
    """Return an image's name with its crop, to write above a figure or a result."""
    return f"{name} [{crop}]" if crop else str(name)
