"""The hierarchy of an image's basins, computed once and cut many times."""

import numpy as np

from floodmorse.basins.cuts import Cut, Threshold
from floodmorse.basins.forest import Forest
from floodmorse.basins.lines import draw_lines
from floodmorse.basins.noise import noise_threshold, pixel_noise
from floodmorse.basins.points import Markers
from floodmorse.basins.seeds import grow_seeds, read_seeds
from floodmorse.runtime.checks import warn
from floodmorse.runtime.notebooks import summary_html
from floodmorse.runtime.threads import cached_property


class Hierarchy:
    """The basins of an image, and the order in which they merge. Build one with `hierarchy`.

    Two basins meet at their lowest pass. As the water rises, each minimum joins an older one (lower, or
    else earlier in raster order) at its *saddle*. Its *persistence* is the saddle's value less its own.
    The oldest minimum of each component of the mask has no saddle, and infinite persistence.
    """

    def __init__(self, forest: Forest) -> None:
        if not isinstance(forest, Forest):
            raise TypeError("Build a Hierarchy with the function hierarchy(image), in lower case.")
        self._forest = forest

    def __repr__(self) -> str:
        height_map = self._forest.height_map
        size = " x ".join(map(str, height_map.shape))
        return (
            f"<Hierarchy of {self.n_basins:,} basins on the {height_map.complex} complex of a {size} image>"
        )

    def _repr_html_(self) -> str:
        depths = self._forest.persistence
        deepest = float(depths[np.isfinite(depths)].max(initial=0))
        shown = sorted({float(f"{share * deepest:.2g}") for share in (0, 0.01, 0.03, 0.1, 0.3, 0.6)})
        regions = [self.n_basins - int(np.count_nonzero(depths <= threshold)) for threshold in shown]
        return summary_html(self, {"persistence": shown, "regions": regions})

    @property
    def n_basins(self) -> int:
        """The number of basins: one for each regional minimum."""
        return len(self._forest.minima)

    @cached_property
    def auto_persistence(self) -> float:
        """The threshold that ``persistence="auto"`` stands for: about the deepest basin that noise digs."""
        height_map = self._forest.height_map
        return noise_threshold(pixel_noise(height_map), height_map.shape, self._forest.persistence)

    def cut(
        self,
        *,
        persistence: Threshold = 0,
        n_regions: int | None = None,
        min_size: int = 0,
        markers: Markers | None = None,
        lines: bool = False,
    ) -> np.ndarray:
        """Return a label image, without computing the gradient again.

        Parameters
        ----------
        persistence, n_regions, min_size, markers, lines
            As in `segment`.

        Returns
        -------
        ndarray of int32
            What `segment` returns for the same arguments.
        """
        cut = Cut.of(persistence, n_regions, min_size, seeded=markers is not None)
        seeds = None if markers is None else read_seeds(markers, self._forest.height_map)
        labels = label_image(self, cut, seeds, lines)
        return labels.copy() if np.may_share_memory(labels, self._forest.labels) else labels

    def regions(
        self, *, persistence: Threshold = 0, n_regions: int | None = None, min_size: int = 0
    ) -> dict[str, np.ndarray]:
        """Describe the regions of a cut; by default, every basin.

        Parameters
        ----------
        persistence, n_regions, min_size
            As in `segment`.

        Returns
        -------
        dict of ndarray
            A table with a row for each label, in order:

            - ``label``, and ``size`` in pixels;
            - ``minimum``, the region's lowest value, at ``minimum_y``, ``minimum_x`` (and ``minimum_z``);
            - ``saddle``, the value at which that minimum joins an older one, at ``saddle_y`` and so on.
              Where there is none, the value is inf and the position is -1;
            - ``persistence``, the difference of the two.

        Examples
        --------
        >>> from floodmorse import hierarchy
        >>> table = hierarchy([[1, 5, 3, 9, 0]]).regions()
        >>> table["minimum"], table["saddle"], table["persistence"]
        (array([1, 3, 0]), array([ 9.,  5., inf]), array([ 8.,  2., inf]))
        """
        forest, height_map = self._forest, self._forest.height_map
        region_of, oldest = _join(self, Cut.of(persistence, n_regions, min_size))
        saddle_of = np.full(self.n_basins + 1, -1)
        saddle_of[forest.saddles.dying] = np.arange(len(forest.saddles.dying))
        saddles, minima = saddle_of[oldest], forest.minima[oldest - 1]
        # A region with no saddle has the index -1, which picks the value that is appended for it.
        peaks = np.append(forest.saddle_peaks, 0)[saddles]
        return {
            "label": np.arange(1, len(oldest) + 1),
            "size": np.bincount(region_of, forest.sizes)[1:].astype(np.int64),
            "minimum": height_map.values_at(minima),
            **{f"minimum_{axis}": at for axis, at in height_map.coordinates(minima).items()},
            "saddle": np.where(saddles < 0, np.float64(np.inf), height_map.values_at(peaks)),
            **{
                f"saddle_{axis}": np.where(saddles < 0, -1, at)
                for axis, at in height_map.coordinates(peaks).items()
            },
            "persistence": np.append(forest.persistence, np.inf)[saddles],
        }


def forest_of(hierarchy: Hierarchy) -> Forest:
    """Return the basins and saddles behind a hierarchy, with their height map."""
    return hierarchy._forest


def label_image(
    hierarchy: Hierarchy, cut: Cut, seeds: tuple[np.ndarray, np.ndarray] | None, lines: bool
) -> np.ndarray:
    """Do what `Hierarchy.cut` does, for checked arguments. The result may be the forest's own array."""
    forest = hierarchy._forest
    if seeds is not None:
        anchors, seed_labels = seeds
        labels = grow_seeds(forest, anchors, seed_labels)
    elif cut.keeps_basins:
        labels, anchors = forest.labels, forest.minima
    else:
        region_of, oldest = _join(hierarchy, cut)
        labels, anchors = forest.paint(region_of), forest.minima[oldest - 1]
    if lines:
        labels = draw_lines(forest.height_map, labels, anchors)
        if seeds is not None:
            _warn_of_lost_seeds(labels, *seeds)
    return labels.reshape(forest.height_map.shape)


def _join(hierarchy: Hierarchy, cut: Cut) -> tuple[np.ndarray, np.ndarray]:
    """Return the region of each basin, and the oldest basin of each region."""
    forest = hierarchy._forest
    threshold = hierarchy.auto_persistence if cut.persistence == "auto" else cut.persistence
    return forest.join(forest.cancelled(threshold, cut.n_regions), cut.min_size)


def _warn_of_lost_seeds(labels: np.ndarray, pixels: np.ndarray, seed_labels: np.ndarray) -> None:
    on_lines = seed_labels[labels[pixels] == 0]
    if not on_lines.size:
        return
    lost = on_lines[~np.isin(on_lines, labels)]
    if lost.size:
        warn(f"The lines leave no pixel to seeds that are hemmed in by others, such as {lost[0]}.")
