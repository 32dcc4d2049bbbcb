"""Watershed segmentation and discrete Morse theory by flooding sequences.

`segment` turns an image into labels. `flood` gives the flooding sequence behind them, on a `Stack`.
"""

from floodmorse.analysis.measurements import measure
from floodmorse.analysis.scores import Comparison, ObjectScores, compare
from floodmorse.basins.hierarchy import Hierarchy
from floodmorse.basins.immersion.watershed import watershed
from floodmorse.basins.segment import hierarchy, segment
from floodmorse.chunked.segment import segment_chunked
from floodmorse.complexes.complex import Complex, CosimplicialComplex, SimplicialComplex, is_cosimplicial
from floodmorse.complexes.stack import Stack
from floodmorse.files.reading.image import Image, read_image
from floodmorse.microscopy.membranes.mode import segment_membranes
from floodmorse.microscopy.nuclei.mode import segment_nuclei
from floodmorse.microscopy.segmentation import Segmentation
from floodmorse.morse.flood import flood, morse_sequence
from floodmorse.morse.sequence import MorseSequence
from floodmorse.morse.topology.morse_complex import MorseComplex
from floodmorse.morse.topology.persistence import Persistence
from floodmorse.morse.topology.separatrices import Separatrices

__version__ = "0.1.0"

__all__ = [
    "Comparison",
    "Complex",
    "CosimplicialComplex",
    "Hierarchy",
    "Image",
    "MorseComplex",
    "MorseSequence",
    "ObjectScores",
    "Persistence",
    "Segmentation",
    "Separatrices",
    "SimplicialComplex",
    "Stack",
    "compare",
    "flood",
    "hierarchy",
    "is_cosimplicial",
    "measure",
    "morse_sequence",
    "read_image",
    "segment",
    "segment_chunked",
    "segment_membranes",
    "segment_nuclei",
    "watershed",
]
