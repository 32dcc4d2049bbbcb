"""Find the cells that walls enclose."""

from floodmorse.basins.segment import hierarchy
from floodmorse.microscopy.field import POLARITIES, Field
from floodmorse.microscopy.segmentation import Segmentation
from floodmorse.runtime.checks import one_of


def segment_membranes(
    image,
    *,
    boundaries="bright",
    diameter=None,
    split=0.5,
    clear_border=False,
    mask=None,
    spacing=None,
    workers=None,
    full_output=False,
):
    """Label the cells of a plane or a volume."""
    field = Field.of(image, one_of("boundaries", boundaries, POLARITIES), mask, spacing, workers)
    diameter = float(diameter or 30)
    tree = hierarchy(
        field.blur(field.values, diameter / 15), mask=field.inside, spacing=spacing, workers=workers
    )
    depth = (1 - split) / 3
    labels = tree.cut(persistence=depth)
    settings = {
        "boundaries": boundaries,
        "diameter": diameter,
        "split": split,
        "clear_border": clear_border,
        "spacing": field.spacing and list(field.spacing),
    }
    return (
        Segmentation(labels, settings, tree, tree.regions(persistence=depth)["persistence"])
        if full_output
        else labels
    )
