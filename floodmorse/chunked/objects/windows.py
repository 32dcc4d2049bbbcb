"""The windows that a mode runs on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from floodmorse.chunked.layout import USUAL_CORE, Box, Layout, even_edges
from floodmorse.chunked.objects.specimen import Specimen

#: By dimension: a core should be so many grains long, or windows would differ much in size.
_GRAINS = {2: 2, 3: 16}


class Window(NamedTuple):
    """The part of an image whose objects are wanted, and the larger part that a mode is shown for them."""

    core: Box
    box: Box

    @property
    def near(self) -> Box:
        """The core with the inner half of its halo."""
        core, box = self
        return Box.clipped(np.add(core.low, box.low) // 2, np.add(core.high, box.high) // 2, box.whole)

    @property
    def name(self) -> str:
        """A name that no other window of the image has."""
        return "-".join(map(str, self.core.low))


def lay_windows(
    shape: tuple[int, ...],
    sides: Sequence[int],
    halo: np.ndarray,
    grains: tuple[np.ndarray, np.ndarray],
    specimen: Specimen | None,
) -> tuple[Layout, list[Window]]:
    """Return even cores of up to about these sides, and their windows, which start on multiples of a grain.

    With a `specimen`, a core is cut down to what is within a halo of that, or left out.
    """
    # A small core would be lost in its window. It grows to four halos, or to two if those are wide.
    wanted = np.maximum(sides, np.clip(USUAL_CORE[len(shape)], 2 * halo, 4 * halo))
    grain = np.clip(2 ** np.log2(wanted / _GRAINS[len(shape)]).astype(int), *grains)
    cores, windows = (
        Layout.of(list(map(even_edges, shape, wanted.tolist(), grain.tolist(), halo.tolist()))),
        [],
    )
    for core in cores.cores:
        shown = core if specimen is None else specimen.bounds(_around(core, halo, 1))
        if shown is not None:
            own = core.overlap(_around(shown, halo, 1))
            windows.append(Window(own, _around(own, halo, grain)))
    return cores, windows


def _around(box: Box, halo: np.ndarray, grain: np.ndarray | int) -> Box:
    return Box.clipped((box.low - halo) // grain * grain, box.high + halo, box.whole)
