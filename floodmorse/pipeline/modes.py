"""Each mode and its settings. The flags, napari's controls, the record and the chunked path all read this."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from floodmorse.analysis.baseline import Baseline, cells_baselines, membranes_baselines, nuclei_baselines
from floodmorse.complexes.lattice import COMPLEXES
from floodmorse.microscopy.cells.mode import segment_cells
from floodmorse.microscopy.cells.stage import STAINS, CellsStage
from floodmorse.microscopy.locality import LOCAL_MODES
from floodmorse.microscopy.membranes.mode import BOUNDARIES, MembranesStage, segment_membranes
from floodmorse.microscopy.nuclei.mode import OBJECTS, NucleiStage, segment_nuclei
from floodmorse.microscopy.reliefs import RELIEFS
from floodmorse.microscopy.segmentation import Segmentation
from floodmorse.microscopy.stages import Stage
from floodmorse.morse.schemes.scheme import SCHEMES
from floodmorse.pipeline.settings import Channel, Choice, Depth, File, Number, Setting, Switch


@dataclass(frozen=True, eq=False)
class Mode:
    """A way to find regions in a frame."""

    name: str
    finds: str
    #: It takes the settings, and `mask`, `spacing`, `workers` and `full_output`. Plain basins have none.
    function: Callable[..., Segmentation] | None
    settings: tuple[Setting, ...]
    work_bytes: int  #: the memory that each pixel needs beside the image, as measured
    #: The slow stage of the function, which napari keeps. It takes the same but for the live settings.
    stage: Callable[..., Stage] | None = None
    #: It takes the pixels, mask, spacing and settings, and returns what `compare` runs in scikit-image.
    baselines: Callable[..., list[Baseline]] | None = None
    #: A setting's name and a value, with which the function takes a colour image as (Y, X, 3).
    colour_when: tuple[str, str] | None = None

    @property
    def in_chunks(self) -> bool:
        """Whether it can run on an image that does not fit in memory."""
        return self.function is None or self.name in LOCAL_MODES


BASINS = Mode(
    "basins",
    "a watershed of the relief",
    function=None,
    work_bytes=12,
    settings=(
        Choice(
            "relief",
            "What to flood: intensity (default) for dark objects, inverted for bright ones, gradient for "
            "objects with edges, or distance for round objects that touch.",
            options=RELIEFS,
            default="intensity",
            label="Relief",
            in_chunks=lambda kind: kind != "distance",
        ),
        Number(
            "smooth",
            "First blur by a Gaussian of this deviation, in pixels along X.",
            unit="SIGMA",
            default=0.0,
            step=0.5,
            label="Smooth",
        ),
        Depth(
            "persistence",
            "Keep only the regions deeper than this, or than the noise.",
            default=0.0,
        ),
        Number(
            "n_regions",
            "Keep the N most persistent regions.",
            alias="regions",
            unit="N",
            whole=True,
            least=1,
        ),
        Number(
            "min_size",
            "Join smaller regions to their neighbours.",
            unit="PIXELS",
            whole=True,
            default=0,
        ),
        File("markers", "Seeds: a label image, or a .csv of points."),
        Switch("lines", "Separate the regions by lines of 0.", in_chunks=lambda _: False),
        Choice(
            "complex",
            "The adjacency: cubical (default) or freudenthal.",
            options=COMPLEXES,
            default="cubical",
        ),
        Choice(
            "scheme",
            "The flooding scheme: maximal (default), minimal or minmax.",
            options=tuple(SCHEMES),
            default="maximal",
            in_chunks=lambda _: False,
        ),
    ),
)

_DIAMETER = Number(
    "diameter",
    "The width of a typical object, in pixels along X. By default it is estimated.",
    unit="PIXELS",
    least=2,
    step=2,
    label="Diameter",
    unset="estimate",
)
_SPLIT = Number(
    "split",
    "How readily to split objects that touch. The default is 0.5, and more gives more regions.",
    unit="0..1",
    default=0.5,
    most=1,
    step=0.05,
    label="Split",
    live=True,
)
_SENSITIVITY = Number(
    "sensitivity",
    "Raise it from 0.5 to add dimmer nuclei, or lower it to drop them.",
    unit="0..1",
    default=0.5,
    most=1,
    step=0.05,
    label="Sensitivity",
    live=True,
)
_MIN_SIZE = Number(
    "min_size",
    "Drop smaller objects.",
    unit="PIXELS",
    whole=True,
    default=0,
    step=10,
    label="Least size",
    live=True,
)
_MAX_SIZE = Number(
    "max_size",
    "Drop larger objects.",
    unit="PIXELS",
    whole=True,
    least=1,
    step=100,
    label="Greatest size",
    live=True,
)
_CLEAR_BORDER = Switch(
    "clear_border",
    "Drop the objects that touch the border. With xy, the first and last slice are no border.",
    variants=("xy",),
    label="Clear border",
    live=True,
)

NUCLEI = Mode(
    "nuclei",
    "separate objects on a background",
    function=segment_nuclei,
    stage=NucleiStage,
    baselines=nuclei_baselines,
    work_bytes=72,
    colour_when=("objects", "stained"),
    settings=(
        _DIAMETER,
        _SPLIT,
        _SENSITIVITY,
        _MIN_SIZE,
        _MAX_SIZE,
        _CLEAR_BORDER,
        Choice(
            "objects",
            "The nuclei are bright (default), dark, or stained in a colour image such as H&E.",
            options=OBJECTS,
            default="bright",
            label="Nuclei are",
        ),
    ),
)

MEMBRANES = Mode(
    "membranes",
    "cells that walls enclose",
    function=segment_membranes,
    stage=MembranesStage,
    baselines=membranes_baselines,
    work_bytes=48,
    settings=(
        _DIAMETER,
        _SPLIT,
        Switch("background", "Give label 0 to the space around the cells.", label="Background", live=True),
        File("markers", "Seeds: a label image, or a .csv of points."),
        _MIN_SIZE,
        _MAX_SIZE,
        _CLEAR_BORDER,
        Choice(
            "boundaries",
            "The membranes are bright (default) or dark.",
            options=BOUNDARIES,
            default="bright",
            label="Walls are",
        ),
    ),
)

CELLS = Mode(
    "cells",
    "whole cells around their nuclei",
    function=segment_cells,
    stage=CellsStage,
    baselines=cells_baselines,
    work_bytes=128,
    settings=(
        Channel("nuclei", "The nuclear channel, by name or from 0. --channel is then the cells' own stain."),
        File("markers", "In place of --nuclei: their label image, or a .csv of points."),
        Choice(
            "stain",
            "What --channel shows: cytoplasm or membrane. By default (auto) the mode tells which.",
            options=STAINS,
            default="auto",
            label="Stain",
        ),
        Number(
            "reach",
            "How far a cell may extend from its nucleus, in pixels along X. With no --channel, each nucleus "
            "grows by this.",
            label="Reach",
            unset="estimate",
            step=2,
            unit="PIXELS",
        ),
        replace(_DIAMETER, help="The width of a typical nucleus, in pixels along X."),
        _SPLIT,
        _SENSITIVITY,
        _MIN_SIZE,
        _MAX_SIZE,
        _CLEAR_BORDER,
    ),
)

MODES = {mode.name: mode for mode in (BASINS, NUCLEI, MEMBRANES, CELLS)}


def uses(name: str) -> dict[str, Setting]:
    """Return, by the name of each mode that has a setting of this name or alias, that setting."""
    return {
        mode.name: setting
        for mode in MODES.values()
        for setting in mode.settings
        if name in (setting.name, setting.key)
    }
