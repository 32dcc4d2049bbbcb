"""Watershed segmentation and discrete Morse theory by flooding sequences.

`segment` turns an image into labels, and `segment_files` does so from files to files. `flood` gives the
flooding sequence behind them, on a `Stack`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from floodmorse.analysis.measurements import measure
from floodmorse.analysis.scores import Comparison, ObjectScores, compare
from floodmorse.analysis.tracks import Tracks, track
from floodmorse.basins.hierarchy import Hierarchy
from floodmorse.basins.immersion.watershed import watershed
from floodmorse.basins.segment import hierarchy, segment
from floodmorse.chunked.segment import segment_chunked
from floodmorse.complexes.complex import Complex, CosimplicialComplex, SimplicialComplex, is_cosimplicial
from floodmorse.complexes.image import Image
from floodmorse.complexes.stack import Stack
from floodmorse.files.reading.image import read_image
from floodmorse.imaging.reliefs import make_relief
from floodmorse.modes.cells.mode import segment_cells
from floodmorse.modes.filaments.mode import segment_filaments
from floodmorse.modes.learned.mode import segment_learned
from floodmorse.modes.learned.model import Model
from floodmorse.modes.membranes.mode import segment_membranes
from floodmorse.modes.nuclei.mode import segment_nuclei
from floodmorse.modes.segmentation import Segmentation
from floodmorse.modes.spots.mode import segment_spots
from floodmorse.morse.flood import flood, morse_sequence
from floodmorse.morse.sequence import MorseSequence
from floodmorse.morse.topology.morse_complex import MorseComplex
from floodmorse.morse.topology.persistence import Persistence
from floodmorse.morse.topology.separatrices import Separatrices

if TYPE_CHECKING:
    from floodmorse import plots as plots
    from floodmorse.files.outlines.arrays import write_outlines
    from floodmorse.files.writing.label_arrays import write_labels
    from floodmorse.files.writing.vtk import write_vtk
    from floodmorse.learning.learn import learn
    from floodmorse.pipeline.segment_files import segment_files

__version__ = "0.4.0"

__all__ = [
    "Comparison",
    "Complex",
    "CosimplicialComplex",
    "Hierarchy",
    "Image",
    "Model",
    "MorseComplex",
    "MorseSequence",
    "ObjectScores",
    "Persistence",
    "Segmentation",
    "Separatrices",
    "SimplicialComplex",
    "Stack",
    "Tracks",
    "compare",
    "flood",
    "hierarchy",
    "is_cosimplicial",
    "learn",
    "make_relief",
    "measure",
    "morse_sequence",
    "read_image",
    "segment",
    "segment_cells",
    "segment_chunked",
    "segment_filaments",
    "segment_files",
    "segment_learned",
    "segment_membranes",
    "segment_nuclei",
    "segment_spots",
    "track",
    "watershed",
    "write_labels",
    "write_outlines",
    "write_vtk",
]

#: These functions, and `plots`, are imported when they are first used, so that the package loads quickly.
_DEFERRED = {
    "learn": "floodmorse.learning.learn",
    "segment_files": "floodmorse.pipeline.segment_files",
    "write_labels": "floodmorse.files.writing.label_arrays",
    "write_outlines": "floodmorse.files.outlines.arrays",
    "write_vtk": "floodmorse.files.writing.vtk",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("floodmorse.plots")
    if name in _DEFERRED:
        return getattr(importlib.import_module(_DEFERRED[name]), name)
    raise AttributeError(f"module 'floodmorse' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_DEFERRED, "plots"})
