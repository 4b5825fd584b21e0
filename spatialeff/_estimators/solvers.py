"""How each estimator gets from a problem, and perhaps a preliminary estimate, to its solution."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._distributions.family import QuantileFamily
from .._distributions.laplace import Laplace
from .._distributions.reference import LOGISTIC, NORMAL
from .._distributions.sinh_arcsinh import SinhArcsinh
from .._distributions.tukey import TukeyGH
from .._distributions.unit_scores import expectations
from .._errors import SpatialEffError
from .._typing import Array
from .equations.adaptive import Adaptive
from .equations.base import Equations, Solution
from .equations.gaussian import maximise
from .equations.gmm import BestGMM
from .equations.held_score import HeldScore
from .equations.least_absolute import LeastAbsolute
from .equations.likelihood import Likelihood
from .equations.profiled_effects import ProfiledEffects
from .equations.rank_and_sign import RankAndSign
from .equations.two_stage import TwoStage
from .equations.within_two_stage import WithinTwoStage
from .estimate import Naming
from .lambda_score import search_along_lambda
from .model.absorbed import AbsorbedProblem
from .model.panel import PanelProblem
from .model.point import Point
from .model.problem import Problem
from .model.scale import AutomaticScale, Covariates, FormulaScale
from .scores.base import Score, SmoothScore
from .scores.family import FamilyRankScore
from .scores.fitted_family import FamilyScore
from .scores.fixed import GaussianScore, SignScore
from .scores.kernel import KernelScore
from .scores.ranks import RankScore
from .scores.series import SeriesScore
from .scores.spline import SplineScore
from .specification import Specification
from .stepping import refine

_REFERENCES = {"vdw": (NORMAL, "van der Waerden"), "wil": (LOGISTIC, "Wilcoxon")}
_FAMILIES: dict[str, tuple[type[QuantileFamily], str]] = {
    "tgh": (TukeyGH, "Tukey g-and-h"),
    "sas": (SinhArcsinh, "Sinh-arcsinh"),
    "l1": (Laplace, "Laplace"),
}


def _stepped(equations: Equations, specification: Specification, start: Array) -> Solution:
    return refine(equations, equations.begin(start), specification.max_steps)


def _rescaled(problem: Problem, specification: Specification, automatic: bool) -> Problem:
    """The problem with the model of the scale that `heteroskedastic` asks for, if any."""
    weights = problem.spatial[0].filter.matrix if problem.spatial else None
    covariates = Covariates(problem.X, weights, specification.scale_columns)
    if covariates.columns is not None:
        return problem.with_scale(FormulaScale(covariates))
    model = AutomaticScale(covariates) if automatic else None
    return problem if model is None or not len(model.penalty) else problem.with_scale(model)


def untransformed(solution: Solution) -> Solution:
    """A Lee–Yu fit as the root of the same equations on the panel's own rows. Any other fit as it is."""
    problem = solution.equations.problem
    if not isinstance(problem, PanelProblem):
        return solution
    long = problem.untransformed()
    start = long.standardised(problem.coefficients(solution.theta)[problem.unlisted :])
    equations = ProfiledEffects(long, GaussianScore(), start, by_unit=False)
    return solution._replace(equations=equations, theta=equations.begin(start))


def _held(problem: Problem, score: SmoothScore, specification: Specification, start: Array) -> Solution:
    """The estimate with unequal variances or fixed effects. Only a mean or median can do without a scale."""
    rescaled = _rescaled(
        problem, specification, automatic=score.has_shape and bool(specification.heteroskedastic)
    )
    kind = ProfiledEffects if isinstance(problem, AbsorbedProblem) else HeldScore
    by_unit = bool(specification.heteroskedastic) or not score.linear
    return kind(rescaled, score, start, by_unit).solve(start, specification.max_steps)


def _needs_held_score(problem: Problem, specification: Specification) -> bool:
    return bool(specification.heteroskedastic) or isinstance(problem, AbsorbedProblem)


def _has_many_coefficients(problem: Problem, specification: Specification) -> bool:
    """Whether an i.i.d. fit should take the errors' law from leave-one-out residuals."""
    return (
        problem.has_many_coefficients
        and specification.max_steps > 1
        and not _needs_held_score(problem, specification)
    )


def _scored(problem: Problem, score: Score, specification: Specification, start: Array) -> Solution:
    if _needs_held_score(problem, specification):
        return _held(problem, score, specification, start)
    return _stepped(RankAndSign(problem, score, start), specification, start)


def solve_gaussian(problem: Problem, specification: Specification, start: Array) -> Solution:
    solution = maximise(problem)
    if not isinstance(problem, AbsorbedProblem):  # for which this is only a start
        problem.preliminary["qml"] = solution.theta
    if _needs_held_score(problem, specification):
        return _held(problem, GaussianScore(), specification, solution.theta)
    if isinstance(problem, PanelProblem):
        solution.equations.naming = Naming("qml", "Lee–Yu maximum likelihood", "QML")
    return solution


def solve_two_stage(problem: Problem, specification: Specification, start: Array) -> Solution:
    several = specification.endogenous is not None and specification.endogenous.lags
    if problem.lag is None and not several and specification.impower is not None:
        raise SpatialEffError("impower= sets the instruments for the lag of y. Give W=, or leave it out.")
    kind = WithinTwoStage if isinstance(problem, AbsorbedProblem) else TwoStage
    return kind(_rescaled(problem, specification, automatic=False), specification).solve()


def solve_gmm(problem: Problem, specification: Specification, start: Array) -> Solution:
    return _stepped(BestGMM(problem), specification, start)


def solve_adaptive(problem: Problem, specification: Specification, start: Array) -> Solution:
    score = SeriesScore(specification.degree, specification.basis == "bounded", specification.variant)
    return _stepped(Adaptive(problem, score, start, specification.variant == "b"), specification, start)


def rank_and_sign_score(specification: Specification, problem: Problem, start: Array) -> Score:
    """The score of an estimator of `sarnp`. A reference law takes its scale from the residuals at `start`."""
    name, own = str(specification.est), specification.reference
    if name == "np" and own is None:
        kernel = specification.score == "kernel"
        return KernelScore(specification.bandwidth, problem.unit) if kernel else SplineScore()
    e = Point(problem, start).innovations
    sigma = float(e.std(ddof=min(len(start), problem.n - 1)))
    if own is not None:
        naming = Naming("reference", f"Rank-and-sign, scores of {own.name}", "Reference")
        return RankScore(naming, own.standard, own.sigma(e, sigma))
    reference, author = _REFERENCES[name]
    return RankScore(Naming(name, f"Rank-and-sign, {author} scores", name.upper()), reference, sigma)


def solve_kernel(problem: Problem, specification: Specification, start: Array) -> Solution:
    return _scored(problem, KernelScore(specification.bandwidth, problem.unit), specification, start)


def solve_spline(problem: Problem, specification: Specification, start: Array) -> Solution:
    if _has_many_coefficients(problem, specification):
        return HeldScore(problem, SplineScore(), start, by_unit=False).solve(start, specification.max_steps)
    return _scored(problem, SplineScore(), specification, start)


def solve_reference(problem: Problem, specification: Specification, start: Array) -> Solution:
    """Refine the preliminary estimate; if that finds no root, try again from the kernel's, and scan λ.

    One huge error spills into a cluster of residuals whenever λ is off, on either side. The central
    sequence then changes sign only close to the truth, and a step from a poor start can pass over it.
    """
    make_score = partial(rank_and_sign_score, specification)
    solution = _scored(problem, make_score(problem, start), specification, start)
    if (
        solution.converged
        or solution.n_steps == specification.max_steps
        or _needs_held_score(problem, specification)
    ):
        return solution
    equations = solution.equations
    second = refine(equations, solve_kernel(problem, specification, start).theta, specification.max_steps)
    best = max(solution, second, key=lambda attempt: equations.objective(attempt.theta))
    return best if best.converged else search_along_lambda(best, make_score, specification.max_steps)


def solve_flexible(problem: Problem, specification: Specification, start: Array) -> Solution:
    """Fit with a family that is named, or given as a class, or as a law whose shape is the start."""
    family = _FAMILIES[specification.est][0] if isinstance(specification.est, str) else specification.est
    law = family() if isinstance(family, type) else family
    known = [(name, label) for name, (kind, label) in _FAMILIES.items() if type(law) is kind]
    name, label = known[0] if known else (type(law).__name__,) * 2
    _check_request(problem, specification, law, name)
    if not known:
        _check_regular(law)
    if specification.ranks:
        naming = Naming(name, f"{label} errors, scores from ranks", name.upper())
        score = FamilyRankScore(naming, law, Point(problem, start).innovations)
        return _scored(problem, score, specification, start)
    naming = Naming(name, f"{label} errors", name.upper())
    if _needs_held_score(problem, specification):
        return _held(
            problem,
            SignScore() if isinstance(law, Laplace) else FamilyScore(naming, law),
            specification,
            start,
        )
    if _has_many_coefficients(problem, specification) and not isinstance(law, Laplace):
        return HeldScore(problem, FamilyScore(naming, law), start, by_unit=False).solve(
            start, specification.max_steps
        )
    kind, one_step = LeastAbsolute if isinstance(law, Laplace) else Likelihood, specification.max_steps == 1
    likelihood = kind(problem, naming, law, start, one_step)
    solution = _stepped(likelihood, specification, start)
    if one_step or not likelihood.collapsed(solution.theta):
        return solution
    failure = (
        "The estimator did not converge: the likelihood grows without bound as the law shrinks onto tied "
        "values of the response. These are one-step estimates, and unreliable. Use est='qml'."
    )
    single = solve_flexible(problem, replace(specification, max_steps=1), start)
    return single._replace(converged=False, failure=failure)


def _check_request(problem: Problem, specification: Specification, law: QuantileFamily, name: str) -> None:
    if specification.vce == "oim" and (specification.ranks or isinstance(law, Laplace)):
        cause = "ranks=True" if specification.ranks else f"est={name!r}"
        raise SpatialEffError(
            f"With {cause} the score is a step function, so there is no observed information. "
            "Use vce='robust', 'eim' or 'bootstrap'."
        )
    coefficients = problem.parameters.coefficients.stop
    if problem.n <= coefficients + len(law.params):
        raise SpatialEffError(
            f"The model is not identified: {problem.n} rows are too few for {coefficients} coefficients and "
            f"the law of est={name!r}. Use more rows or fewer terms."
        )


def _check_regular(law: QuantileFamily) -> None:
    """Refuse a family whose density does not fade at its ends, or whose parameters repeat each other."""
    transform = law._transform
    log_density = transform.scores(np.array([-5.0, 0.0, 5.0]), transform.start).log_density
    if not (log_density[[0, 2]] < log_density[1] + np.log(0.01)).all():
        raise SpatialEffError(
            f"The density of {law!r} jumps at an end, as those of the uniform and exponential laws do, so "
            "likelihood theory does not hold for it. Use a family with a continuous density, or est='sas'."
        )
    information = expectations(transform, transform.start).information
    size = np.sqrt(np.diag(information)) + 1e-6
    if not np.linalg.eigvalsh(information / np.outer(size, size))[0] > 1e-9:
        raise SpatialEffError(
            f"The parameters of {law!r} are not identified: one has no effect, or does what the others do. "
            "Leave location and scale out of `quantile`, or give its shape other default values."
        )
