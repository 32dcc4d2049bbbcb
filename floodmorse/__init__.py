"""Watershed segmentation and discrete Morse theory by flooding sequences.

`segment` turns an image into labels. `flood` gives the flooding sequence behind them, on a `Stack`.
"""

from floodmorse.basins.hierarchy import Hierarchy
from floodmorse.basins.segment import hierarchy, segment
from floodmorse.complexes.complex import Complex, CosimplicialComplex, SimplicialComplex, is_cosimplicial
from floodmorse.complexes.stack import Stack
from floodmorse.microscopy.comparison import Comparison, compare
from floodmorse.microscopy.membranes import segment_membranes
from floodmorse.microscopy.nuclei import segment_nuclei
from floodmorse.microscopy.segmentation import Segmentation

__version__ = "0.1.0"

__all__ = [
    "Comparison",
    "Complex",
    "CosimplicialComplex",
    "Hierarchy",
    "Segmentation",
    "SimplicialComplex",
    "Stack",
    "compare",
    "hierarchy",
    "is_cosimplicial",
    "segment",
    "segment_membranes",
    "segment_nuclei",
]
