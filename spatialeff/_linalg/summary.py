"""What the information needs of G = WS⁻¹, beyond products with it."""

from typing import NamedTuple

from .._typing import Array


class Summary(NamedTuple):
    diagonal: Array
    diagonal_square: float  # Σ Gᵢᵢ²
    trace: float
    trace_square: float  # tr G²
    trace_gram: float  # tr G'G

    @classmethod
    def exact(cls, diagonal: Array, trace_square: float, trace_gram: float) -> "Summary":
        square, trace = float(diagonal @ diagonal), float(diagonal.sum())
        return cls(diagonal, square, trace, float(trace_square), float(trace_gram))
