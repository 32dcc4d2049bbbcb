"""How far the outlines of the first round close around a pixel, and run on through it, along eight rays.

A blur cannot tell a gap in a long outline from a gap between two specks. A ray can.
"""

import numpy as np

from floodmorse.imaging.resampling import shrink
from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.operations import greater, lesser

#: The working pixels in one step of a ray, along Z, Y and X.
STRIDE = np.array([1, 2, 2])

_REACHES = (2, 5, 10)  # in steps
_READINGS = 5
#: The number of features.
COUNT = len(_REACHES) * _READINGS

_TURNS = np.arange(8) * np.pi / 4
#: By step and ray: the shift along Y and X.
_SHIFTS = np.rint(np.arange(1, _REACHES[-1] + 1)[:, None, None] * np.c_[np.sin(_TURNS), np.cos(_TURNS)])


def enclosure(foreground: np.ndarray, rim: np.ndarray) -> np.ndarray:
    """Return the features of a plane with one slice, by feature, Z, Y and X, on the grid of the `STRIDE`."""
    (walls,) = shrink(rim + np.float32(0.5) * (1 - foreground), STRIDE)
    found = np.empty((len(_REACHES), _READINGS, *walls.shape), np.float32)
    highest, total = np.empty((2, len(_TURNS), walls.shape[1]), np.float32)
    shifts = _SHIFTS.astype(int) + _REACHES[-1]
    _follow_rays(np.pad(walls, _REACHES[-1], "edge"), shifts, highest, total, found)
    return found.reshape(COUNT, 1, *walls.shape)


@kernel
def _follow_rays(
    padded: np.ndarray, shifts: np.ndarray, highest: np.ndarray, total: np.ndarray, found: np.ndarray
) -> None:
    """For a row at a time, keep the highest wall on each ray and the sum of them. Read both at each reach."""
    width = found.shape[3]
    for y in range(found.shape[2]):
        highest.fill(0)
        total.fill(0)
        step = 0
        for number, reach in enumerate(_REACHES):
            for shift in shifts[step:reach]:
                for ray in range(len(shift)):
                    met = padded[y + shift[ray, 0], shift[ray, 1] :]
                    for x in range(width):
                        highest[ray, x] = greater(highest[ray, x], met[x])
                        total[ray, x] += met[x]
            step = reach
            _read(highest, total, np.float32(0.5 / reach), found[number, :, y])


@helper
def _read(highest: np.ndarray, total: np.ndarray, per_step: np.float32, found: np.ndarray) -> None:
    """Give five readings that do not depend on which ray is which. A *line* is two opposite rays.

    They are the easiest way out, the mean way out, the line best closed at both ends, and the mean heights of
    the highest line and of the lowest.
    """
    for x in range(found.shape[1]):
        easiest = lowest_line = np.float32(np.inf)
        mean = closed = highest_line = np.float32(0)
        for ray in range(4):
            one, other = highest[ray, x], highest[ray + 4, x]
            line = (total[ray, x] + total[ray + 4, x]) * per_step
            easiest, closed = lesser(easiest, lesser(one, other)), greater(closed, lesser(one, other))
            highest_line, lowest_line = greater(highest_line, line), lesser(lowest_line, line)
            mean += (one + other) * np.float32(0.125)
        found[0, x], found[1, x], found[2, x] = easiest, mean, closed
        found[3, x], found[4, x] = highest_line, lowest_line
