"""When a fit's log-likelihood, and so its AIC and BIC, cannot be set against another's."""

from collections.abc import Sequence

import numpy as np

from .._estimators.equations.held_score import HeldScore
from .._postestimation.fitted import FittedModel


def likelihood_flaw(fitted: FittedModel) -> str:
    """Why the log-likelihood is not the maximum of a parametric one. Empty if it is, or if there is none."""
    estimate = fitted.estimate
    if not np.isfinite(estimate.llf):
        return ""
    if estimate.n_free is None:
        return "its density is fitted to the same residuals"
    if isinstance(estimate.solution.equations, HeldScore):
        return "with so many coefficients the law is fitted apart, so it is not a maximum"
    if not estimate.converged or estimate.specification.max_steps == 1:
        return "the fit stopped short of an interior maximum"
    return ""


def likelihood_doubts(fits: Sequence[tuple[str, FittedModel]], baseline: int) -> list[str]:
    """For each named fit, why its likelihood cannot be compared, or nothing.

    The yardstick is the baseline's likelihood or, if that has none or a flawed one, the first that is sound.
    """
    having = [pair for pair in (fits[baseline], *fits) if np.isfinite(pair[1].estimate.llf)]
    if not having:
        return [""] * len(fits)
    name, yardstick = min(having, key=lambda pair: bool(likelihood_flaw(pair[1])))

    def doubt(fitted: FittedModel) -> str:
        if not np.isfinite(fitted.estimate.llf):
            return ""
        if not fitted.design.same_sample(yardstick.design):
            return f"its sample or response is not that of {name}"
        if _transformation(fitted) != _transformation(yardstick):
            return f"the fixed effects removed are not those of {name}"
        return likelihood_flaw(fitted)

    return [doubt(fitted) for _, fitted in fits]


def _transformation(fitted: FittedModel) -> tuple[object, ...]:
    """Tells apart the ways in which fixed effects are removed from one sample."""
    effects = fitted.design.effects if fitted.is_absorbed else None
    return fitted.problem.n, sorted(factor.name for factor in effects.spanning) if effects else []
