"""Fixed-effects panels by the transformation approach of Lee and Yu (2010).

    yₜ = λWyₜ + Xₜβ + c + αₜ1 + uₜ,   uₜ = ρMuₜ + εₜ.

Once the effects are transformed away, the likelihood is that of a cross-section.
"""

from functools import partial
from typing import cast

import numpy as np

from ..._limits import require_memory
from ..._linalg import SpatialFilter
from ..._linalg.group_effects import GroupEffects
from ..._linalg.panel import PanelFilter, Transformation, deviations, has_equal_row_sums
from ..._typing import Array
from .absorbed import AbsorbedProblem
from .problem import Draw, Problem

_DUMMIES = (
    "The rows of the weights do not all have the same sum, so the time effects are estimated as period "
    "dummies. That biases the spatial parameters by a term of order 1/n; with row-normalised weights and no "
    "islands, the time effects are removed exactly."
)


class PanelProblem(Problem):
    """The transformed panel. `y` and `X` hold the periods one after another.

    Where time effects cannot be transformed away, the first `unlisted` columns of X estimate them.
    """

    def __init__(
        self,
        y: Array,
        X: Array,
        lag: SpatialFilter | None,
        error: SpatialFilter | None,
        periods: int,
        time_effects: bool,
    ) -> None:
        units, self._long = len(y) // periods, (y, X, lag, error)
        self._time_effects = time_effects
        exact = time_effects and all(f is None or has_equal_row_sums(f.matrix) for f in (lag, error))
        self.transformation = rows = Transformation(units, periods, exact)
        self.unlisted = periods - 1 if time_effects and not exact else 0
        X = rows.forward(X)
        if self.unlisted:
            self.notes = (_DUMMIES,)
            require_memory(48.0 * len(y) * periods, "A dummy for each period", "Use normalize='row'.")
            X = np.hstack([np.repeat(np.eye(self.unlisted), units, axis=0), X])
        # A PanelFilter has all of a SpatialFilter that the Gaussian likelihood uses.
        wrapped = {f: cast(SpatialFilter, PanelFilter(f, rows)) for f in (lag, error) if f is not None}
        super().__init__(rows.forward(y), X, lag and wrapped[lag], error and wrapped[error])

    def untransformed(self) -> AbsorbedProblem:
        """The same model on the panel's own rows, which the transformation mixes."""
        units, periods = self.transformation.units, self.transformation.periods
        factors = [np.tile(np.arange(units), periods), np.repeat(np.arange(periods), units)]
        effects = GroupEffects(factors[: 1 + self._time_effects])
        return AbsorbedProblem(*self._long, effects, periods, unlinked=effects.finest == 0)

    def cumulants(self, innovations: Array) -> tuple[float, float]:
        return 0.0, transformed_kurtosis(self.transformation, innovations)

    def resampler(self, innovations: Array, location: str, smoothing: float) -> Draw:
        rows = self.transformation
        pool = rows.side_by_side(innovations)
        return partial(_draw_units, rows, (pool - pool.mean(axis=0)) * np.sqrt(rows.units / (rows.units - 1)))


def transformed_kurtosis(rows: Transformation, innovations: Array) -> float:
    """The errors' excess kurtosis, times the share of it that reaches the score.

    A deviation from the mean of m values keeps (m − 1)/m of their variance and ((m − 1)⁴ + m − 1)/m⁴ of their
    fourth cumulant. The score's variance gains that cumulant times (T − 1)/T (Lee and Yu 2010), and times
    (n − 1)/n if time effects were removed too.
    """
    squares = deviations(rows.side_by_side(innovations).T) ** 2
    sizes = np.array([rows.periods, rows.units] if rows.across_units else [rows.periods], dtype=float)
    kept = np.prod(((sizes - 1) ** 4 + sizes - 1) / sizes**4)
    kurtosis = (np.mean(squares**2) - 3 * squares.mean() ** 2) / (kept * np.mean(innovations**2) ** 2)
    return float(max(kurtosis, -2.0) * np.prod(1 - 1 / sizes))  # no law has less than −2


def _draw_units(rows: Transformation, pool: Array, rng: np.random.Generator) -> Array:
    """Resample whole units: a unit's transformed errors depend on each other, but not on another unit's."""
    return rows.stacked(rng.choice(pool, len(pool)))
