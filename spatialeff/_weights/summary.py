"""A description of a weights matrix, for the console and for Jupyter."""

from html import escape

import numpy as np
import pandas as pd
from scipy import sparse

from .._errors import first_few
from .._linalg.spectrum import row_sums
from .._typing import Array
from .normalization import describe_normalization

_TITLE = "Spatial weights"


class WeightsSummary:
    """What `SpatialWeights.summary` returns: print it, or leave it as a cell's last line."""

    def __init__(
        self, matrix: sparse.csr_array, ids: pd.Index | None, applied: str | None, source: str | None
    ) -> None:
        from scipy.sparse.csgraph import connected_components

        n, counts = matrix.shape[0], np.diff(matrix.indptr)
        islands = np.flatnonzero(counts == 0) if ids is None else ids[counts == 0]
        self._facts = {
            "Units": f"{n:,}",
            "Ids": "none: rows are matched by position" if ids is None else first_few(ids),
            "Links": f"{matrix.nnz:,} ({100 * matrix.nnz / (n * (n - 1)):.3g}% of all pairs)",
            "Neighbours": _spread(counts),
            "Weights": _spread(matrix.data),
            "Row sums": _spread(row_sums(matrix)),
            "Normalisation": describe_normalization(matrix, applied),
            "Symmetric": _symmetry(matrix),
            "Islands": f"{len(islands):,} ({first_few(islands)})" if len(islands) else "0",
            "Components": f"{connected_components(matrix, directed=False, return_labels=False):,}",
        }
        if source:
            self._facts["Source"] = source

    def __repr__(self) -> str:
        return "\n".join([_TITLE, *(f"  {name:<15}{text}" for name, text in self._facts.items())])

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{name}</th><td {left}>{escape(text)}</td></tr>"
            for name, text in self._facts.items()
        )
        # The classes keep MathJax from reading ids with dollar signs as formulas.
        return f'<table class="tex2jax_ignore mathjax_ignore"><caption>{_TITLE}</caption>{rows}</table>'


def _spread(values: Array) -> str:
    return f"min {values.min():.4g}, mean {values.mean():.4g}, max {values.max():.4g}"


def _symmetry(matrix: sparse.csr_array) -> str:
    mirror = matrix.T.tocsr()
    if not (np.array_equal(matrix.indptr, mirror.indptr) and np.array_equal(matrix.indices, mirror.indices)):
        return "no"
    return (
        "yes"
        if np.allclose(matrix.data, mirror.data, rtol=1e-12, atol=0)
        else "the links, but not their weights"
    )
