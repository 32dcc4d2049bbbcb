"""A volume in perspective: its regions as surfaces, with critical cells and separatrices."""

from typing import Any

import numpy as np
from matplotlib.colors import LightSource
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection  # type: ignore[import-untyped]
from scipy import ndimage
from skimage.measure import marching_cubes

from floodmorse.complexes.stack import grid_of
from floodmorse.morse.sequence import MorseSequence
from floodmorse.plots.canvas import PALETTE, mark
from floodmorse.plots.cells import CELL_NAMES, LINE_COLOURS

MOST_SURFACES = 150
_MOST_VOXELS = 64**3  # a larger volume is thinned out, since every triangle is sorted and drawn


def draw_surfaces(ax: Any, labels: np.ndarray, sizes: np.ndarray, opacity: float) -> None:
    """Draw the largest regions, in true proportions for voxels of these sizes."""
    side = (np.prod(labels.shape * sizes) / _MOST_VOXELS) ** (1 / 3)
    strides = np.maximum(np.round(side / sizes), 1).astype(int)
    thinned = labels[tuple(slice(None, None, stride) for stride in strides)]
    names, places, counts = np.unique(np.r_[0, thinned.ravel()], return_inverse=True, return_counts=True)
    places, counts = places[1:].reshape(thinned.shape), counts * (names != 0)
    boxes, triangles, colours = ndimage.find_objects(places + 1), [], []
    for at in np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), MOST_SURFACES)]:
        body = np.pad(places[boxes[at]] == at, 2).astype(np.float32)
        body += 3 * ndimage.gaussian_filter(body, 1)  # smooth, and yet one voxel keeps a surface
        corners, faces = marching_cubes(body, min(2, 0.7 * body.max()))[:2]
        corners += [span.start - 2 for span in boxes[at]]
        triangles.append((corners * strides * sizes)[faces][..., ::-1])
        colours.append(np.tile(PALETTE[at % len(PALETTE)], (len(faces), 1)))
    if triangles:
        style = {"shade": True, "lightsource": LightSource(240, 40), "linewidths": 0, "antialiased": False}
        surfaces = Poly3DCollection(np.concatenate(triangles), facecolors=np.concatenate(colours), **style)
        surfaces.set_alpha(opacity)
        ax.add_collection3d(surfaces)
    depth, height, width = labels.shape * sizes
    ax.set(xlim=(0, width), ylim=(height, 0), zlim=(0, depth))
    ax.set_box_aspect((width, height, max(depth, max(width, height) / 8)))
    ax.locator_params(nbins=4)


def draw_morse_complex(ax: Any, sequence: MorseSequence, persistence: float, sizes: np.ndarray) -> None:
    """Draw the separatrices and the critical cells above a persistence."""
    for kind, colour in LINE_COLOURS.items():
        lines = sequence.separatrices(kind, persistence=persistence).polylines()
        if segments := [(line * sizes)[:, ::-1] for line in lines]:
            ax.add_collection3d(Line3DCollection(segments, colors=colour, linewidths=1, label=kind, zorder=3))
    table, space = sequence.critical_cells(persistence), grid_of(sequence.complex)
    places = (space.centres(table["id"]) * sizes)[:, ::-1]
    for dimension, name in enumerate(CELL_NAMES[3]):
        own = places[table["dimension"] == dimension]
        ax.scatter(*own.T, s=28, label=f"{name}: {len(own)}", depthshade=False, zorder=4, **mark(dimension))
