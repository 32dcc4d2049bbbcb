"""Find nuclei."""

from floodmorse.basins.segment import hierarchy
from floodmorse.microscopy.field import POLARITIES, Field
from floodmorse.microscopy.reliefs import make_relief
from floodmorse.microscopy.segmentation import Segmentation
from floodmorse.runtime.checks import one_of


def segment_nuclei(
    image,
    *,
    diameter=None,
    objects="bright",
    split=0.5,
    clear_border=False,
    mask=None,
    spacing=None,
    workers=None,
    full_output=False,
):
    """Label the nuclei of a plane or a volume."""
    field = Field.of(image, one_of("objects", objects, POLARITIES), mask, spacing, workers)
    relief, inside = make_relief(field.values, "distance", smooth=1, mask=field.inside, spacing=spacing)
    diameter = float(diameter or max(4, -2 * relief.min()))
    tree = hierarchy(relief, mask=inside, spacing=spacing, workers=workers)
    depth = diameter * (1 - split) / 15
    labels = tree.cut(persistence=depth)
    settings = {
        "diameter": diameter,
        "objects": objects,
        "split": split,
        "clear_border": clear_border,
        "spacing": field.spacing and list(field.spacing),
    }
    return (
        Segmentation(labels, settings, tree, tree.regions(persistence=depth)["persistence"])
        if full_output
        else labels
    )
