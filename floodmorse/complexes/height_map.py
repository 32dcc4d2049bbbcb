"""An image as the kernels see it: heights on a lattice."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.complexes.arrays import check_image, check_mask, comparable, with_its_mask
from floodmorse.complexes.image import AxisOrder, Spacing, check_spacing, unpack_image
from floodmorse.complexes.lattice import COMPLEXES, Lattice, make_lattice, neighbour_steps
from floodmorse.runtime.checks import one_of


@dataclass(frozen=True, eq=False)
class HeightMap:
    """A checked image, with its mask, adjacency and spacing."""

    image: np.ndarray  #: the user's values, in the user's type
    heights: np.ndarray  #: the same order and ties, flat and of a kernel type
    lattice: Lattice
    complex: str
    spacing: tuple[float, ...] | None
    order: AxisOrder  #: a flood does not depend on it, so it only names the columns of tables

    @classmethod
    def of(
        cls, image: ArrayLike, complex: str, mask: ArrayLike | None, spacing: Spacing, *, copy: bool
    ) -> "HeightMap":
        """Check the arguments. With `copy`, later changes to the user's arrays do not reach the result."""
        one_of("complex", complex, COMPLEXES)
        order = AxisOrder.of(image, spacing)
        image, spacing = unpack_image(image, spacing)
        values = check_image(image)
        sizes = check_spacing(spacing, values.ndim)
        inside = check_mask(order.aligned(mask), with_its_mask(image, values))
        if copy:
            values = values.copy()
            inside = None if inside is None else inside.copy()
        lattice = make_lattice(values.shape, complex, inside)
        return cls(values, comparable(values), lattice, complex, sizes, order)

    @property
    def shape(self) -> tuple[int, ...]:
        """The image's shape."""
        return self.image.shape

    @property
    def mask(self) -> np.ndarray | None:
        """The pixels that count, or None for all."""
        return self.lattice.inside.reshape(self.shape) if self.lattice.inside.size else None

    @property
    def pixel_sides(self) -> np.ndarray:
        """The spacing divided by its least entry. Rounding makes (0.3, 0.1) act exactly as (3, 1) does."""
        sizes = np.array(self.spacing or (1.0,) * self.image.ndim)
        return np.round(sizes / sizes.min(), 10)

    @property
    def stretch(self) -> np.ndarray:
        """For each neighbour, how many times longer the spacing makes the edge to it."""
        steps = neighbour_steps(self.image.ndim, self.complex)
        return np.round(np.linalg.norm(steps * self.pixel_sides, axis=1) / np.linalg.norm(steps, axis=1), 10)

    def values_at(self, pixels: np.ndarray) -> np.ndarray:
        """Return the user's values at flat indices."""
        flat = self.image.ravel() if self.image.flags.c_contiguous else self.image.flat
        return np.asarray(flat[pixels], self.image.dtype.newbyteorder("="))

    def coordinates(self, pixels: np.ndarray) -> dict[str, np.ndarray]:
        """Return the table columns ``y`` and ``x``, after ``z`` in a volume, for flat indices."""
        places = dict(
            zip(self.order.names(self.image.ndim), np.unravel_index(pixels, self.shape), strict=True)
        )
        return {axis: places[axis] for axis in sorted(places, reverse=True)}
