"""`2sls` with fixed effects, which are taken out of the regressors and of the finished instruments."""

from dataclasses import replace

import numpy as np

from ..._errors import SpatialEffError
from ..._linalg.moment_forms import MomentForms
from ..._typing import Array
from ..covariance.unit_terms import Absorbed, UnitTerms
from ..error_report import variance_report
from ..estimate import ErrorReport
from ..model.absorbed import AbsorbedProblem
from ..specification import Specification
from .two_stage import TwoStage


def _panel_factors(problem: AbsorbedProblem) -> set[str]:
    """Whether each factor is a balanced panel's "units", its "periods", or some "other"."""
    kinds = set()
    for codes, levels in zip(problem.effects.factors, problem.effects.levels, strict=True):
        table = codes.reshape(problem.periods, -1)
        units = levels == table.shape[1] and (table == table[:1]).all()
        periods = levels == problem.periods and (table == table[:, :1]).all()
        kinds.add("units" if units else "periods" if periods else "other")
    return kinds


def check_within(problem: AbsorbedProblem, specification: Specification) -> None:
    """Refuse what would be biased. As another estimator's start, that does no harm."""
    if problem.error_lags and "other" in _panel_factors(problem):
        raise SpatialEffError(
            "est='2sls' takes errorlag= with fixed effects only in a balanced panel with constant weights "
            "and no absorb=. Elsewhere, removing the effects biases its moments for rho. Use est='qml', or "
            "leave errorlag out and allow for the correlation by cluster= or hac=."
        )
    if isinstance(specification.heteroskedastic, str):
        raise SpatialEffError(
            "With fixed effects, est='2sls' takes no formula for the scale. Use heteroskedastic=True, or "
            "est='qml'."
        )


class WithinTwoStage(TwoStage):
    problem: AbsorbedProblem

    @property
    def free_rows(self) -> int:
        return self.problem.n - self.problem.effects.rank

    def purged(self, v: Array) -> Array:
        return self.problem.effects.within(v) if self.problem.parts else v

    def _moment_forms(self) -> MomentForms:
        matrices = [error.matrix for error in self.problem.error_lags]
        return MomentForms(matrices, centred="periods" in _panel_factors(self.problem))

    def reported(self, theta: Array) -> Array:
        """θ, followed by the least-squares effects."""
        point = self.point(theta)
        return np.append(
            theta, self.problem.effects.fit(point.innovations, None, self.problem.through(point))
        )

    def unit_terms(self, theta: Array) -> UnitTerms:
        """What the coarser factors add to the finest's leverage is shared out evenly, as when balanced."""
        effects = self.problem.effects
        spare = 1 - 1 / effects.counts[effects.where(effects.finest)][effects.factors[effects.finest]]
        leverage = 1 - spare * self.free_rows / spare.sum()
        return replace(super().unit_terms(theta), absorbed=Absorbed(effects, leverage))

    def errors(self, theta: Array, covariance: Array | None) -> ErrorReport:
        report = variance_report(self.point(self.reported(theta)), covariance)
        factor = self.problem.n / self.free_rows
        return report._replace(values=factor * report.values, std=factor * report.std)
