"""The full result of a mode."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, Generic, TypeVar

import numpy as np

from floodmorse.basins.forest import Forest
from floodmorse.basins.hierarchy import Hierarchy
from floodmorse.complexes.image import ActsAsArray

Value = TypeVar("Value")


class _Lazy(Generic[Value]):
    """A field that may be given a function, which is called for its value when that is first used."""

    def __init__(self, *default: Value) -> None:
        self._default = default

    def __set_name__(self, _owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: object, value: Value | Callable[[], Value]) -> None:
        vars(instance)[self._name] = value

    def __get__(self, instance: object, _owner: type) -> Value:
        if instance is None:  # a dataclass asks for the default
            if not self._default:
                raise AttributeError(self._name)
            return self._default[0]
        if callable(value := vars(instance)[self._name]):
            value = vars(instance)[self._name] = value()
        return value


@dataclass(frozen=True, eq=False, repr=False)
class Segmentation(ActsAsArray):
    """What a mode such as `segment_nuclei` returns with ``full_output=True``.

    It goes wherever a label image does. Its hierarchy and persistence are computed when they are first used.

    Attributes
    ----------
    labels : ndarray of int32
        The label image.
    settings : dict
        The values that were given or estimated, ready for JSON. Passed back as keyword arguments, they repeat
        the run exactly, and give a crop the objects that it has in the whole. ``diameter`` is None if none
        was given and the image shows nothing to measure.
    hierarchy : Hierarchy
        The basins of the mode's relief. For nuclei, that is minus the distance to the background, in pixels
        along X. For membranes it is the smoothed image in units of its local contrast, and the cells are
        unions of its basins. For whole cells it is the logarithm of their stain, negated for a cytoplasm.
        For spots and filaments it is minus their height over the ground, in units of the threshold.
    persistence : ndarray of float64
        At ``[label - 1]``, the persistence of that region's deepest basin. A nucleus that touches no deeper
        one has its whole depth. The deepest cell of an image has inf. Cells that keep their markers'
        numbers have one value each, in rising order of labels.
    warnings : tuple of str
        Why the result is doubtful, and what to try. Each was also issued as a `UserWarning`.
    nuclei : ndarray or None
        From `segment_cells`: each cell's nucleus, with the number of the cell.
    columns : dict of ndarray
        What the mode knows of each region beyond its pixels, at ``[label - 1]``. A file's table has them too.
    lines : list of ndarray or None
        From `segment_filaments`: at ``[label - 1]``, the (n, ndim) coordinates along that branch.

    Examples
    --------
    >>> from floodmorse import segment_nuclei
    >>> y, x = np.mgrid[:40, :60]
    >>> image = np.hypot(y - 20, x - 30) < 9
    >>> result = segment_nuclei(image, full_output=True)
    >>> np.array_equal(segment_nuclei(image, **result.settings), result.labels)
    True
    """

    labels: np.ndarray
    settings: dict[str, Any]
    hierarchy: _Lazy[Hierarchy] = _Lazy()
    persistence: _Lazy[np.ndarray] = _Lazy()
    warnings: _Lazy[tuple[str, ...]] = _Lazy(())
    nuclei: np.ndarray | None = None
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    lines: list[np.ndarray] | None = None

    def __getitem__(self, key: Any) -> Any:
        return self.labels[key]

    def __getstate__(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)}  # functions cannot be pickled

    def __repr__(self) -> str:
        size, count = " x ".join(map(str, self.shape)), np.count_nonzero(np.unique(self.labels))
        return f"<Segmentation of a {size} image into {count:,} regions, with {self.settings}>"


def region_persistence(forest: Forest, labels: np.ndarray, count: int) -> np.ndarray:
    """At ``[label - 1]``: the greatest persistence of the minima that lie in the region, or 0."""
    by_basin = np.full(len(forest.minima) + 1, np.inf)
    by_basin[forest.saddles.dying] = forest.persistence
    by_label = np.zeros(count + 1)
    np.maximum.at(by_label, labels.ravel()[forest.minima], by_basin[1:])
    return by_label[1:]


def given_labels(labels: np.ndarray, nuclei: np.ndarray | None = None) -> Segmentation:
    """Return labels that no mode has found, and that so have no hierarchy and no persistence."""
    return Segmentation(labels, {}, None, None, (), nuclei)  # type: ignore[arg-type]
