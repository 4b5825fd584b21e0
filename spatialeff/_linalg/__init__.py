"""Everything about S = I − λW: solves, the log-determinant, and traces of G = WS⁻¹."""

from .combined import combined
from .filter import SpatialFilter
from .joint import Traces
from .logdet import LogDeterminant
from .resolvent import SOLVE_TOLERANCE, Resolvent
from .reuse import filter_for
from .spectrum import spectral_radius
from .threads import own_threads
from .unit_diagonals import UnitDiagonals

__all__ = [
    "SOLVE_TOLERANCE",
    "LogDeterminant",
    "Resolvent",
    "SpatialFilter",
    "Traces",
    "UnitDiagonals",
    "combined",
    "filter_for",
    "own_threads",
    "spectral_radius",
]
