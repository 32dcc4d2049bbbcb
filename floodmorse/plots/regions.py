"""Figures of label images: over a plane, through a volume, beside a rival, and as the water rises."""

from collections.abc import Sequence
from os import PathLike
from typing import IO, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from floodmorse.analysis.scores import disagreement
from floodmorse.complexes.arrays import check_image, whole_labels
from floodmorse.complexes.image import Spacing, check_spacing, in_order
from floodmorse.complexes.stack import check_level
from floodmorse.plots.canvas import assign_colours, axes_or_new, counted_regions, grey, overlay, show
from floodmorse.runtime.checks import non_negative, whole_number
from floodmorse.runtime.errors import ArgumentError, argument

_ALPHA = 0.3
_DIFFERENT = (255, 64, 200)


def _checked(
    image: ArrayLike, labels: ArrayLike, ndim: int | None = None, spacing: Spacing = None
) -> tuple[np.ndarray, np.ndarray, tuple[float, ...] | None]:
    arrays, spacing, _ = in_order({"image": image, "labels": labels}, spacing)
    values = check_image(arrays["image"])
    if ndim not in (None, values.ndim):
        remedy = "Use plot_slices, or pick a slice" if ndim == 2 else "Use plot_basins"
        raise ArgumentError(
            f"{argument('image')} must have {ndim} dimensions here, "
            f"but its shape is {values.shape}. {remedy}."
        )
    return values, whole_labels("labels", arrays["labels"], values.shape), check_spacing(spacing, values.ndim)


def _check_alpha(alpha: float) -> None:
    if non_negative("alpha", alpha) > 1:
        raise ArgumentError(f"{argument('alpha')} is an opacity, from 0 to 1, not {alpha}.")


def plot_basins(
    image: ArrayLike,
    labels: ArrayLike,
    *,
    spacing: Spacing = None,
    alpha: float = _ALPHA,
    ax: Axes | None = None,
) -> Axes:
    """Draw outlined regions over an image, with neighbours in different colours.

    Parameters
    ----------
    image, labels : (M, N) array_like
        The image, shown in grey, and its regions. Label 0 stays grey.
    spacing : sequence of float or mapping, optional
        The size of a pixel in micrometres. It sets the proportions and adds a scale bar.
    alpha : float, optional
        The opacity of the tint; 0 leaves only the outlines.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        In pixel coordinates, so that other plots can go on top.
    """
    values, regions, sizes = _checked(image, labels, 2, spacing)
    _check_alpha(alpha)
    axes = axes_or_new(ax)
    show(axes, overlay(grey(values), regions, assign_colours([regions])[0], alpha), values.shape, sizes)
    return axes


def middle_point(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the voxel that slices pass through by default."""
    return tuple(length // 2 for length in shape)


def cross_sections(volume: np.ndarray, point: Sequence[int]) -> list[np.ndarray]:
    """Return the XY, XZ and ZY slices through a voxel."""
    z, y, x = map(int, point)
    return [volume[z], volume[:, y], volume[:, :, x].T]


def plot_slices(
    image: ArrayLike,
    labels: ArrayLike,
    *,
    spacing: Spacing = None,
    point: Sequence[int] | None = None,
    alpha: float = _ALPHA,
    ax: Any = None,
) -> np.ndarray:
    """Draw the regions of a volume on three orthogonal slices, in true proportions.

    Parameters
    ----------
    image, labels : (P, M, N) array_like
        The volume and its regions. A region has the same colour on every slice.
    spacing, alpha
        As in `plot_basins`.
    point : (z, y, x), optional
        The voxel that the slices share; by default the middle one.
    ax : three Axes, optional
        For the XY, XZ and ZY slices. By default XZ goes under XY and ZY beside it, all at one scale.

    Returns
    -------
    ndarray of three Axes
    """
    values, regions, sizes = _checked(image, labels, 3, spacing)
    _check_alpha(alpha)
    point = middle_point(values.shape) if point is None else tuple(point)
    if len(point) != 3 or not all(
        at in range(length) for at, length in zip(point, values.shape, strict=True)
    ):
        raise ArgumentError(
            f"{argument('point')} must be a voxel (z, y, x) of a volume of shape {values.shape}, not {point}."
        )
    if ax is None:
        from matplotlib import pyplot

        ax = slice_axes(pyplot.figure(layout="constrained"), values.shape, sizes)
    axes, planes, cuts = axes_or_new(ax, 3), cross_sections(values, point), cross_sections(regions, point)
    shades = np.split(
        grey(np.concatenate([plane.ravel() for plane in planes])), np.cumsum([p.size for p in planes])
    )
    for k, colours in enumerate(assign_colours(cuts)):
        down, across = SLICE_AXES[k]
        picture = overlay(shades[k].reshape(cuts[k].shape), cuts[k], colours, alpha)
        # One scale bar serves all three.
        show(axes[k], picture, cuts[k].shape, sizes and (sizes[down], sizes[across]), bar=k == 0)
        axes[k].set_title(f"{'zyx'[k]} = {point[k]}", fontsize=10)
        axes[k].set(xlabel="zyx"[across], ylabel="zyx"[down])
    return axes


#: For the slice across each axis of a volume, the axes that run down and across the picture.
SLICE_AXES = ((1, 2), (0, 2), (1, 0))


def slice_axes(figure: Figure, shape: tuple[int, ...], sizes: tuple[float, ...] | None) -> list[Axes]:
    """Size a figure for the three slices of a volume, and add their axes."""
    depth, height, width = np.multiply(shape, sizes or 1)
    inches = 8 / (depth + max(height, width))
    figure.set_size_inches((width + depth) * inches + 1, (height + depth) * inches + 1.6)
    grid = figure.add_gridspec(2, 2, width_ratios=(width, depth), height_ratios=(height, depth))
    return [figure.add_subplot(grid[place]) for place in ((0, 0), (1, 0), (0, 1))]


def plot_comparison(
    image: ArrayLike,
    labels: ArrayLike,
    other: ArrayLike,
    *,
    names: tuple[str, str] = ("floodmorse", "scikit-image"),
    spacing: Spacing = None,
    ax: Any = None,
) -> np.ndarray:
    """Draw two segmentations side by side, and a map of where they differ.

    Parameters
    ----------
    image, labels, other : array_like
        An image and two sets of regions. Of a volume, the middle slice is shown.
    names : (str, str), optional
        The titles of the two.
    spacing : sequence of float or mapping, optional
        As in `plot_basins`.
    ax : three Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    ndarray of three Axes
    """
    values, ours, sizes = _checked(image, labels, spacing=spacing)
    theirs = whole_labels(
        "other", in_order({"image": image, "other": other}, spacing)[0]["other"], values.shape
    )
    axes, differ = axes_or_new(ax, 3), disagreement(ours, theirs)
    shown = middle_point(values.shape)[:-2]
    brightness, sizes = grey(values[shown]), sizes and sizes[-2:]
    colours = assign_colours([ours[shown]])[0]
    # Regions that stand for each other share their colour, so that the eye finds the real differences.
    agreeing = ~differ[shown]
    numbers = np.unique(theirs[shown], return_inverse=True)[1].reshape(agreeing.shape)
    inherited = np.full(numbers.max() + 1, -1)
    inherited[numbers[agreeing]] = colours[agreeing]
    their_colours = np.where(inherited[numbers] >= 0, inherited[numbers], assign_colours([theirs[shown]])[0])
    for panel, name, regions, tints in zip(
        axes, names, (ours, theirs), (colours, their_colours), strict=False
    ):
        show(panel, overlay(brightness, regions[shown], tints, _ALPHA), brightness.shape, sizes)
        panel.set_title(f"{name}: {counted_regions(np.count_nonzero(np.unique(regions)))}", parse_math=False)
    picture = np.where(agreeing[..., None], 160 * brightness[..., None], _DIFFERENT).astype(np.uint8)
    show(axes[2], picture, brightness.shape, sizes)
    share = f"{differ.mean():.1%}" if differ.mean() >= 0.001 else "under 0.1%"
    axes[2].set_title(f"{share} of pixels differ (pink)" if differ.any() else "no pixel differs")
    return axes


def plot_flood(relief: ArrayLike, labels: ArrayLike, level: float, *, ax: Axes | None = None) -> Axes:
    """Draw the flood at one level: the pixels at or under it, in the colours of their regions.

    Parameters
    ----------
    relief, labels : (M, N) array_like
        The image that was segmented, and its regions.
    level : float
        The height of the water.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
    """
    values, regions, _ = _checked(relief, labels, 2)
    level, axes = check_level(level), axes_or_new(ax)
    _draw_water(axes, values, regions, assign_colours([regions])[0], level)
    return axes


def _draw_water(ax: Axes, values: np.ndarray, regions: np.ndarray, colours: np.ndarray, level: float) -> None:
    wet = values <= level
    show(ax, overlay(grey(values), regions * wet, np.where(wet, colours, -1), 0.7), values.shape, None)
    ax.set_title(f"level {level:.4g}: water in {counted_regions(np.count_nonzero(np.unique(regions[wet])))}")


def save_flood(
    file: str | PathLike[str] | IO[bytes], relief: ArrayLike, labels: ArrayLike, *, frames: int = 30
) -> None:
    """Save the flood, level by level, as an animated GIF.

    Parameters
    ----------
    file : path or binary file
        Where to write.
    relief, labels : (M, N) array_like
        As in `plot_flood`.
    frames : int, optional
        The most frames to draw. Each floods about as many new pixels as the last.
    """
    import imageio.v3 as iio

    values, regions, _ = _checked(relief, labels, 2)
    frames = whole_number("frames", frames, least=1)
    floodable = (regions != 0) & ~np.isnan(values)
    heights = np.sort(values[floodable] if floodable.any() else values.ravel())
    levels = np.unique(heights[np.linspace(len(heights) - 1, 0, frames).astype(int)])
    colours, pictures = assign_colours([regions])[0], []
    canvas = FigureCanvasAgg(Figure(figsize=(6, 6.4), dpi=100))
    ax = canvas.figure.add_axes((0.02, 0.02, 0.96, 0.92))
    for level in levels:
        ax.clear()
        _draw_water(ax, values, regions, colours, level)
        canvas.draw()
        pictures.append(np.array(canvas.buffer_rgba())[..., :3])
    pauses = [150] * (len(levels) - 1) + [1500] if len(levels) > 1 else 1500  # Pillow takes no list of one
    iio.imwrite(file, pictures, extension=".gif", duration=pauses, loop=0)  # type: ignore[arg-type]
