"""Watershed segmentation and discrete Morse theory by flooding sequences.

`segment` turns an image into labels. `flood` gives the flooding sequence behind them, on a `Stack`.
"""

from floodmorse.basins.hierarchy import Hierarchy
from floodmorse.basins.segment import hierarchy, segment
from floodmorse.basins.watershed import watershed
from floodmorse.chunked.segment import segment_chunked
from floodmorse.complexes.complex import Complex, CosimplicialComplex, SimplicialComplex, is_cosimplicial
from floodmorse.complexes.stack import Stack
from floodmorse.files.image import Image, read_image
from floodmorse.microscopy.comparison import Comparison, ObjectScores, compare
from floodmorse.microscopy.measurements import measure
from floodmorse.microscopy.membranes import segment_membranes
from floodmorse.microscopy.nuclei import segment_nuclei
from floodmorse.microscopy.segmentation import Segmentation
from floodmorse.morse.flood import flood, morse_sequence
from floodmorse.morse.morse_complex import MorseComplex
from floodmorse.morse.persistence import Persistence
from floodmorse.morse.separatrices import Separatrices
from floodmorse.morse.sequence import MorseSequence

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
