"""The package's own weights object."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self, TypeVar, overload

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from .._errors import check_choice
from .._typing import Array
from .adapters import check_entries, convert, to_graph, to_w
from .ids import Labels, are_positions, checked_ids
from .lags import lag
from .normalization import (
    Normalization,
    check_normalization,
    describe_normalization,
    normalized,
    whole_divisor,
)
from .summary import WeightsSummary

if TYPE_CHECKING:
    from libpysal.graph import Graph
    from libpysal.weights import W

_Labelled = TypeVar("_Labelled", pd.Series, pd.DataFrame)


class Source(NamedTuple):
    """What some weights are, or how they were read. The summary says so, and the repr too if `notable`."""

    text: str
    notable: bool


class SpatialWeights:
    """A weights matrix and the ids of its units. It cannot be changed.

    The builders in `spmatrix` return one. Make your own to give ids to a matrix, or to inspect or
    normalise weights from elsewhere.

    Parameters
    ----------
    weights : libpysal W, Graph or WSP, scipy sparse matrix, array, or square DataFrame
        Row i holds the weights of unit i's neighbours. The values are copied as they are, and must be
        finite, with a zero diagonal.
    ids : sequence, optional
        A label for each row, in order. By default, the labels that `weights` has.

    Examples
    --------
    >>> from spatialeff.spmatrix import SpatialWeights
    >>> w = SpatialWeights([[0, 1, 1], [1, 0, 0], [1, 0, 0]], ids=["Ain", "Aube", "Cher"])
    >>> w
    <SpatialWeights: 3 units, 4 links, 0 islands; normalisation: as given (binary)>
    """

    __slots__ = (
        "__weakref__",
        "_divisor",
        "_has_ids",
        "_ids",
        "_labelled",
        "_matrix",
        "_normalization",
        "_source",
    )

    def __init__(self, weights: Any, *, ids: Labels | None = None) -> None:
        source = as_weights(weights, "weights")
        own = source._ids if source._has_ids else None
        self._fill(
            source._matrix,
            own if ids is None else checked_ids(ids, source.n),
            source._normalization,
            source._source,
            source._divisor,
        )

    def _fill(
        self,
        matrix: csr_array,
        ids: pd.Index | None,
        normalization: str | None,
        source: Source | None = None,
        divisor: float | None = None,
    ) -> Self:
        self._matrix = matrix
        self._ids = pd.RangeIndex(matrix.shape[0]) if ids is None else ids
        self._has_ids = ids is not None
        self._labelled = ids is not None and not are_positions(ids)
        self._normalization = normalization
        self._source = source
        self._divisor = divisor  # what spectral or minmax normalisation divided the first values by, if known
        return self

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        for name, value in {"_source": None, "_divisor": None, **state[1]}.items():  # not in older pickles
            setattr(self, name, value)

    @property
    def ids(self) -> pd.Index:
        """The label of each row; 0..n−1 if none were given.

        Examples
        --------
        >>> from spatialeff import spmatrix
        >>> list(spmatrix.lattice(1, 3, ids=["a", "b", "c"]).ids)
        ['a', 'b', 'c']
        """
        return self._ids.copy(deep=True)

    @property
    def sparse(self) -> csr_array:
        """A copy of the matrix, with rows and columns in the order of `ids`.

        Examples
        --------
        >>> from spatialeff import spmatrix
        >>> spmatrix.lattice(1, 3, normalize="row").sparse.toarray()
        array([[0. , 1. , 0. ],
               [0.5, 0. , 0.5],
               [0. , 1. , 0. ]])
        """
        return self._matrix.copy()

    @property
    def n(self) -> int:
        """The number of units.

        Examples
        --------
        >>> from spatialeff import spmatrix
        >>> spmatrix.lattice(4, 6).n
        24
        """
        return self._matrix.shape[0]

    def normalize(self, how: Normalization | None) -> "SpatialWeights":
        """Return these weights, scaled.

        Parameters
        ----------
        how : {"spectral", "minmax", "row"} or None
            Divide by the largest absolute eigenvalue; or by the smaller of the largest absolute row sum
            and the largest absolute column sum; or each row by its sum. None changes nothing.

        Examples
        --------
        >>> from spatialeff import spmatrix
        >>> spmatrix.lattice(3, 3).normalize("row")
        <SpatialWeights: 9 units, 24 links, 0 islands; normalisation: row>
        """
        how = check_normalization(how)
        if how is None:
            return self
        ids = self._ids if self._has_ids else None
        matrix = normalized(self._matrix, how)
        divisor = whole_divisor(self._matrix, matrix, how, self._divisor if self._normalization else 1.0)
        return object.__new__(SpatialWeights)._fill(matrix, ids, how, self._source, divisor)

    @overload
    def lag(self, values: Array | Sequence[Any]) -> Array: ...

    @overload
    def lag(self, values: _Labelled) -> _Labelled: ...

    def lag(
        self, values: Array | Sequence[Any] | pd.Series | pd.DataFrame
    ) -> Array | pd.Series | pd.DataFrame:
        """The spatial lag Wv: for each unit, the weighted sum of its neighbours' values.

        Parameters
        ----------
        values : Series, DataFrame or array, with a row for each unit
            Matched on the index if that holds the ids, in any order. An array, or a pandas object whose
            index says nothing of the ids, is taken to be in the order of `ids`. A panel, indexed
            by unit and period, is lagged within each period. A unit that is absent adds nothing, and
            the weights are not normalised again.

        Returns
        -------
        Series, DataFrame or array
            Shaped and labelled like `values`. An island's lag is 0, and a missing value makes the lags
            that use it missing.

        Examples
        --------
        >>> from spatialeff import datasets
        >>> df, w = datasets.load("columbus")
        >>> w.lag(df["INC"]).head(2).round(2).tolist()
        [18.59, 13.32]
        """
        return lag(self._matrix, self._ids if self._has_ids else None, values)

    def summary(self) -> WeightsSummary:
        """Counts of links, neighbours, islands and components, as a table for the console or Jupyter.

        Examples
        --------
        >>> from spatialeff import spmatrix
        >>> print(spmatrix.lattice(3, 3, normalize="row").summary())
        Spatial weights
          Units          9
          Ids            none: rows are matched by position
          Links          24 (33.3% of all pairs)
          Neighbours     min 2, mean 2.667, max 4
          Weights        min 0.25, mean 0.375, max 0.5
          Row sums       min 1, mean 1, max 1
          Normalisation  row
          Symmetric      the links, but not their weights
          Islands        0
          Components     1
        """
        ids, source = self._ids if self._has_ids else None, self._source.text if self._source else None
        return WeightsSummary(self._matrix, ids, self._normalization, source)

    def to_libpysal(self, *, kind: Literal["graph", "w"] = "graph") -> "Graph | W":
        """These weights as a libpysal object, with the same ids, order, values and islands.

        Parameters
        ----------
        kind : {"graph", "w"}
            A `libpysal.graph.Graph`, or the older `libpysal.weights.W`.

        Examples
        --------
        >>> from spatialeff import spmatrix
        >>> spmatrix.lattice(3, 3).to_libpysal(kind="w").cardinalities[4]
        4
        """
        build = to_graph if check_choice("kind", kind, ("graph", "w")) == "graph" else to_w
        return build(self._matrix, self._ids.to_flat_index())

    def __repr__(self) -> str:
        islands = np.count_nonzero(np.diff(self._matrix.indptr) == 0)
        counts = {"unit": self.n, "link": self._matrix.nnz, "island": islands}
        sizes = ", ".join(f"{count:,} {noun}{'s' * int(count != 1)}" for noun, count in counts.items())
        scaling = describe_normalization(self._matrix, self._normalization)
        source = f"; {self._source.text}" if self._source and self._source.notable else ""
        return f"<SpatialWeights: {sizes}; normalisation: {scaling}{source}>"


def adopt(
    matrix: csr_array,
    ids: pd.Index | None,
    keyword: str,
    applied: str | None = None,
    source: Source | None = None,
    divisor: float | None = None,
) -> SpatialWeights:
    """Wrap, without a copy, a canonical matrix that nobody else holds.

    `applied` is its normalisation, and `divisor` the one number that this divided by.
    """
    weights = object.__new__(SpatialWeights)._fill(matrix, ids, applied, source, divisor)
    check_entries(matrix, weights._ids, keyword)
    return weights


def as_weights(weights: Any, keyword: str = "W") -> SpatialWeights:
    """Checked weights from any accepted type. `keyword` names the argument in errors."""
    if isinstance(weights, SpatialWeights):
        return weights
    return adopt(*convert(weights, keyword), keyword)
