"""The errors' parameters as the user sees them: a variance, or a fitted law."""

import numpy as np

from .._distributions.family import QuantileFamily
from .._distributions.fitted import EmpiricalLaw
from .._distributions.unit_scores import inward_steps
from .._typing import Array
from .estimate import Caveat, ErrorReport
from .model.point import Point


def variance_report(point: Point, covariance: Array | None) -> ErrorReport:
    """The innovations' variance and its standard error, which takes in the error of β and λ."""
    problem, e = point.problem, point.innovations
    u, where = e - e.mean(), problem.parameters
    square, variance, units = u * u, np.nan, problem.unit**2
    if covariance is not None and len(covariance) > where.model.stop:  # which then has it last
        variance = covariance[-1, -1]
    elif covariance is not None:
        gradient = 2 * problem.regressors.T @ u / problem.n
        variance = square.var() / problem.n + gradient @ covariance[where.mean, where.mean] @ gradient
    law = EmpiricalLaw(e, problem.unit)
    return ErrorReport(("sigma2",), np.array([square.mean() * units]), np.array([variance**0.5 * units]), law)


def with_scale_coefficients(report: ErrorReport, point: Point, covariance: Array | None) -> ErrorReport:
    """The report, followed by the coefficients of a formula for the log scale."""
    model, where = point.problem.scale_model, point.problem.parameters.scale
    if model is None:
        return report
    first = len(report.names)
    cov = np.full((first + len(model.names),) * 2, np.nan)
    cov[:first, :first] = report.covariance()
    if covariance is not None:
        cov[first:, first:] = model.reported @ covariance[where, where] @ model.reported.T
    return report._replace(
        names=(*report.names, *(f"log_scale({name})" for name in model.names)),
        values=np.append(report.values, model.reported @ point.theta[where]),
        std=np.append(report.std, np.sqrt(np.diag(cov)[first:])),
        cov=cov,
    )


def iid_law_caveats(vce: str) -> tuple[Caveat, ...]:
    """For a law that is fitted apart from the coefficients."""
    text = (
        "The standard errors of the law's own scale and shape assume i.i.d. errors, once they are rescaled."
    )
    return (Caveat(text, ""),) if vce in ("cr1", "cr3", "hac") else ()


def law_report(
    family: QuantileFamily, law: Array, covariance: Array, unit: float, located: bool
) -> ErrorReport:
    """The public parameters of `law` = (median, log s, shape), in `unit`s, with delta-method errors.

    Unless `located`, the median was held at zero. A location that is then always zero is not shown.
    """
    transform, names = family._transform, list(family.params)
    steps = np.append([1e-7 * np.exp(law[1]), 1e-7], inward_steps(transform, law[2:]))
    values = family._natural(law)
    jacobian = np.array([family._natural(law + step) - values for step in np.diag(steps)]).T / steps
    units = np.append([unit, unit], np.ones(law.size - 2))
    cov = np.outer(units, units) * (jacobian @ covariance @ jacobian.T)
    std = np.sqrt(np.abs(np.diag(cov)))
    shown = [*range(1, law.size), *([0] if located or jacobian[0, 1:].any() else [])]
    notes = tuple(
        f"{names[j]} = {values[j]:.4g} is at the end of its range, so its standard error gives no valid test."
        for j in 2 + np.flatnonzero((law[2:] <= transform.lower) | (law[2:] >= transform.upper))
    )
    fitted = family._with(np.append([unit * law[0], law[1] + np.log(unit)], law[2:]))
    report = ErrorReport(tuple(names[j] for j in shown), (units * values)[shown], std[shown], fitted)
    return report._replace(notes=notes, cov=cov[np.ix_(shown, shown)])
