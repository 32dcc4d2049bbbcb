"""From an image to its regions, or to the hierarchy of them."""

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.basins.cuts import Cut, Threshold
from floodmorse.basins.forest import grow_forest
from floodmorse.basins.hierarchy import Hierarchy, label_image
from floodmorse.basins.points import Markers
from floodmorse.basins.seeds import read_seeds
from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.image import Spacing
from floodmorse.morse.schemes.scheme import SCHEMES
from floodmorse.runtime.checks import one_of
from floodmorse.runtime.threads import count_workers


def segment(
    image: ArrayLike,
    *,
    persistence: Threshold = 0,
    n_regions: int | None = None,
    min_size: int = 0,
    markers: Markers | None = None,
    mask: ArrayLike | None = None,
    lines: bool = False,
    complex: str = "cubical",
    scheme: str = "maximal",
    spacing: Spacing = None,
    workers: int | None = None,
) -> np.ndarray:
    """Split an image into the basins around its minima.

    Each pixel follows the steepest way down. A plateau is split by distance from its exits. For bright
    objects, pass the inverted image.

    Parameters
    ----------
    image : (M, N) or (P, M, N) array_like
        Booleans, integers or floats. A 3D array is a volume, never colour. NaN pixels count as masked,
        with a warning; infinities are ordinary values.
    persistence : float or "auto", optional
        Keep only the regions that are deeper than this, from their minimum to the pass over which they
        spill into an older one. The others join their neighbour across that pass. "auto" estimates the
        depth of the noise.
    n_regions : int, optional
        Keep exactly this many regions, the most persistent. There is a warning if the image has fewer
        basins, or the mask more components.
    min_size : int, optional
        After that, join two regions, in rising order of passes, while one has fewer pixels than this.
    markers : array_like of int or bool, or table, optional
        Seeds, with 0 for none; booleans are labelled by connected component. A seed claims the whole
        basin that it lies in, different seeds in one basin split it by distance, and the other basins join
        across their lowest pass. Only one of `persistence`, `n_regions` and `markers` can be given.
        Points, in pixels, are an (n, ndim) array, or columns ``y``, ``x`` and in a volume ``z``, perhaps with
        ``label``. A table from `measure` serves too.
    mask : array_like, optional
        Segment only where this is non-zero.
    lines : bool, optional
        Separate the regions by thin lines of 0, which leave each region in one piece.
    complex : {"cubical", "freudenthal"}, optional
        The adjacency: 4 or 6 neighbours, or with the (1, 1[, 1]) diagonals 6 or 14.
    scheme : {"maximal", "minimal", "minmax"}, optional
        The scheme of the flooding sequence. Only the default promises steepest descent and fair plateaus,
        and it is far faster, because its basins need only the vertex-edge pairs.
    spacing : sequence of float or mapping, optional
        The size of a pixel along each axis, or ``Image.spacing``. A drop is divided by its edge's length.
    workers : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.

    Returns
    -------
    ndarray of int32
        Labels from 1, in the raster order of each region's minimum, or else the seeds' labels. They are 0
        outside the mask, on lines, and in parts of the mask that have no seed. The type is int64 only if
        the labels need it.

    See Also
    --------
    hierarchy : Try many thresholds or seeds at the cost of one.
    watershed : scikit-image's signature and conventions.

    Notes
    -----
    With the defaults this equals ``flood(Stack.from_image(image)).basins()``, in time linear in the pixels.

    Examples
    --------
    >>> image = [[0, 2, 5, 4, 9, 1]]
    >>> segment(image)
    array([[1, 1, 1, 2, 3, 3]], dtype=int32)
    >>> segment(image, persistence=1)
    array([[1, 1, 1, 1, 2, 2]], dtype=int32)
    """
    cut = Cut.of(persistence, n_regions, min_size, seeded=markers is not None)
    scheme, workers = one_of("scheme", scheme, SCHEMES), count_workers(workers)
    height_map = HeightMap.of(image, complex, mask, spacing, copy=False)
    seeds = None if markers is None else read_seeds(markers, height_map)
    return label_image(Hierarchy(grow_forest(height_map, scheme, workers)), cut, seeds, lines)


def hierarchy(
    image: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    complex: str = "cubical",
    scheme: str = "maximal",
    spacing: Spacing = None,
    workers: int | None = None,
) -> Hierarchy:
    """Compute the basins of an image and the order in which they merge.

    Parameters
    ----------
    image, mask, complex, scheme, spacing, workers
        As in `segment`. The hierarchy keeps its own copy of the image.

    Returns
    -------
    Hierarchy
        Its ``cut`` gives labels, and its ``regions`` a table of minima, saddles and persistence.

    Examples
    --------
    >>> tree = hierarchy([[0, 2, 5, 4, 9, 1]])
    >>> [int(tree.cut(persistence=depth).max()) for depth in (0, 1, 8)]
    [3, 2, 1]
    """
    scheme, workers = one_of("scheme", scheme, SCHEMES), count_workers(workers)
    forest = grow_forest(HeightMap.of(image, complex, mask, spacing, copy=True), scheme, workers)
    _ = forest.persistence  # now, so that the first cut is as quick as the next
    return Hierarchy(forest)
