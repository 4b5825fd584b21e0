"""From a user's call to a fit: the steps that every command shares."""

import inspect
from collections import ChainMap
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, cast

import numpy as np

from .._design import Design, build_design, has_bracket, is_nested, listed_weights
from .._errors import (
    ConvergenceWarning,
    DataWarning,
    SpatialEffError,
    check_choice,
    check_count,
    check_flag,
    first_outside_frame,
    warn,
)
from .._estimators.catalogue import specify
from .._estimators.equations.within_two_stage import check_within
from .._estimators.model.absorbed import AbsorbedProblem
from .._estimators.model.instruments import Endogenous
from .._estimators.model.panel import PanelProblem
from .._estimators.model.problem import Problem
from .._estimators.model.random_effects import RandomProblem
from .._estimators.model.scale import ScaleColumns
from .._estimators.run import estimate
from .._estimators.specification import EstimatorKeywords, Specification
from .._linalg import SpatialFilter, filter_for, own_threads
from .._linalg.repeated import RepeatedFilter
from .._parallel import progress_bars
from .._postestimation.fitted import FittedModel
from .._postestimation.instrument_tests import weak_instruments
from .._postestimation.other_vce import dependence_of, with_panel_clusters
from .._postestimation.sample_notes import check_sample, with_notes
from .._results import Fit
from .call import Call

_DENSE_FLOPS = 2e9
_TWO_STAGE = ("2sls", "gs2sls")


def callers_variables() -> Mapping[str, Any]:
    """The names that the user's formula may use: those of the code that called the package."""
    frame, _ = first_outside_frame(inspect.currentframe())
    return {} if frame is None else ChainMap(dict(frame.f_locals), frame.f_globals)


def specification_of(keywords: EstimatorKeywords) -> Specification:
    """`specify`, where `start` may be a fit: its values are taken once the terms are known."""
    start = keywords.start
    if isinstance(start, Fit):
        return specify(replace(keywords, start="qml"))
    if start is not None and not isinstance(start, str):
        raise SpatialEffError(f"start must be 'qml', '2sls', 'gmm' or a fit; got a {type(start).__name__}.")
    return specify(keywords)


def _require_two_stage(call: Call, specifications: Sequence[Specification]) -> None:
    """Refuse what only 2SLS can fit. No `specifications` means least squares."""
    if specifications and all(s.est in _TWO_STAGE for s in specifications):
        return
    if has_bracket(call.formula):
        raise SpatialEffError(
            "The formula has endogenous regressors, which only est='2sls' can fit. Use that in spregress or "
            "spxtregress, or leave out the bracket."
        )
    for keyword in ("W", "dvarlag", "errorlag"):
        if len(listed_weights(getattr(call, keyword))) > 1:
            raise SpatialEffError(
                f"{keyword}= is a list of several weights, which only est='2sls' can fit. Use that in "
                "spregress or spxtregress, or give one."
            )


class Regression:
    """A call's design and filters, ready for any number of estimators.

    The `specifications` to be fitted are given first, since their formulas for the scale help set the sample.
    """

    def __init__(self, call: Call, specifications: Sequence[Specification] = ()) -> None:
        if call.W is not None and call.dvarlag is not None:
            raise SpatialEffError("W= and dvarlag= are two names for the same weights. Give only one.")
        _require_two_stage(call, specifications)
        self.method = check_choice("method", call.method, ("auto", "exact", "approx"))
        self.seed = check_count("seed", call.seed, 0)
        weights = call.W if call.W is not None else call.dvarlag
        self.design: Design = build_design(
            call.formula,
            call.data,
            W=weights,
            errorlag=call.errorlag,
            ivarlag=call.ivarlag,
            id=call.id,
            time=call.time,
            panel=call.panel,
            effects=call.effects,
            absorb=call.absorb,
            normalize=call.normalize,
            missing=call.missing,
            scales=[s.heteroskedastic for s in specifications if isinstance(s.heteroskedastic, str)],
            context=callers_variables(),
        )
        self._sarpanel = bool(call.sarpanel)
        self._problems: dict[bool, Problem] = {}
        # Several lags have no filter until they are estimated.
        lag = None if self.design.several_lags else self.design.lag
        error = None if self.design.several_errors else self.design.error
        self.lag = (
            None if lag is None else filter_for(listed_weights(weights)[0], lag, self.method, self.seed)
        )
        self.error = self.lag if error is lag else None
        if error is not None and error is not lag:
            self.error = filter_for(listed_weights(call.errorlag)[0], error, self.method, self.seed)

    def _threads(self) -> AbstractContextManager[object]:
        """BLAS keeps its own threads only where large dense matrices take the time."""
        n, k = self.design.X.shape
        dense = n * k**2 > _DENSE_FLOPS or any(f is not None and f.dense for f in (self.lag, self.error))
        return nullcontext() if dense else own_threads()

    def problem(self, specification: Specification) -> Problem:
        """Lee and Yu's transformation serves plain Gaussian ML. Estimators that can share a problem do."""
        gaussian = specification.est in ("qml", "ml") and not specification.heteroskedastic
        transformed = gaussian and self.design.is_plain_panel
        if transformed not in self._problems:
            problem, errors = self._problem(transformed), self._long(self.design.several_errors)
            self._problems[transformed] = problem.with_error_lags(errors) if errors else problem
        return self._problems[transformed]

    def _problem(self, transformed: bool) -> Problem:
        design, panel, effects = self.design, self.design.panel, self.design.effects
        lags = [design.spatial_lag(weights, design.y) for weights in design.several_lags]
        arrays = design.y, np.column_stack([design.X, *lags]) if lags else design.X, self.lag, self.error
        if effects is None and panel is not None:
            return RandomProblem(*arrays, panel.unit, design.repeats, self._sarpanel)
        if effects is None:
            return Problem(*arrays)
        if panel is not None and transformed:
            return PanelProblem(*arrays, len(panel.periods), panel.time_effects)
        unlinked = panel is not None and is_nested(effects.finest, panel.unit)
        return AbsorbedProblem(*arrays, effects.groups, design.repeats, unlinked)

    def _long(self, matrices: Sequence[Any]) -> tuple[SpatialFilter, ...]:
        """Filters that lag every row, period by period."""
        filters, periods = tuple(map(SpatialFilter, matrices)), self.design.repeats
        return (
            filters
            if periods == 1
            else tuple(cast(SpatialFilter, RepeatedFilter(f, periods)) for f in filters)
        )

    def _endogenous(self) -> Endogenous | None:
        """The bracket's regressors, and several lags of y, which the problem has as its last columns."""
        design, lags = self.design, self._long(self.design.several_lags)
        positions, instruments = design.instrumented or ((), np.empty((len(design.y), 0)))
        positions += tuple(range(len(design.names), len(design.names) + len(lags)))
        return Endogenous(positions, instruments, lags) if positions else None

    def completed(self, specification: Specification, call: Call) -> Specification:
        """With what needs the data: the scale's columns, the clusters or kernel, and a start from a fit."""
        if isinstance(formula := specification.heteroskedastic, str):
            specification = replace(specification, scale_columns=ScaleColumns(*self.design.scales[formula]))
        if self.design.has_random_effects and call.vce is None and specification.vce == "eim":
            specification = replace(specification, vce="oim")
        if call.panel and call.vce is None and specification.vce == "eim" and not self.design.is_plain_panel:
            specification = replace(specification, vce="robust")  # only Lee and Yu's panel has a likelihood
        specification = replace(specification, endogenous=self._endogenous())
        if isinstance(call.start, Fit):
            specification = replace(specification, start=self._start_values(call.start))
        return replace(specification, dependence=dependence_of(self.design, call.cluster, call.hac))

    def fit(self, specification: Specification) -> Fit:
        """Run one estimator, from its `completed` specification."""
        with self._threads():
            return self._fit(specification)

    def _fit(self, specification: Specification) -> Fit:
        problem = self.problem(specification)
        if specification.est in _TWO_STAGE and isinstance(problem, AbsorbedProblem):
            check_within(problem, specification)
        notes = check_sample(self.design, problem, specification)
        result = with_notes(estimate(problem, specification), notes)
        if not result.converged and result.notes[0] not in notes:  # which has had its warning
            warn(f"est={result.estimator!r}: {result.notes[0]}", ConvergenceWarning)
        design = self.design.with_scale(specification.heteroskedastic).combining(result.coef)
        lag = SpatialFilter(design.lag, self.method, self.seed) if design.several_lags else self.lag
        error = SpatialFilter(design.error, self.method, self.seed) if design.several_errors else self.error
        fitted = FittedModel(design, problem, result, lag, error, self.method, self.seed, notes)
        # A plain cross-section has only the summary's note: programs that stop at warnings rely on that.
        if specification.endogenous is not None or design.effects is not None or fitted.has_several_lags:
            for note in weak_instruments(fitted):
                warn(note, DataWarning)
        return Fit(fitted)

    def _start_values(self, start: Fit) -> Any:
        terms = [*self.design.names, *self.design.spatial_terms]
        if set(start.params.index) != set(terms):
            raise SpatialEffError(
                f"start= is a fit with the terms {list(start.params.index)}, but this model has {terms}. "
                "Give a fit of the same model, or 'qml', '2sls' or 'gmm'."
            )
        return start.params[terms].to_numpy()


def _check_random_effects(call: Call, specification: Specification) -> None:
    random = isinstance(call.effects, str) and call.effects.lower() == "random"
    sarpanel = call.sarpanel is not None and check_flag("sarpanel", call.sarpanel)
    if sarpanel and not (random and call.errorlag is not None):
        raise SpatialEffError(
            "sarpanel=True needs effects='random' and errorlag=. Add them, or leave it out."
        )
    if random and (specification.est not in ("qml", "ml") or specification.heteroskedastic):
        raise SpatialEffError(
            "effects='random' is fitted by Gaussian ML with equal variances. Leave out est= and "
            "heteroskedastic=, or use fixed effects. cluster= gives robust standard errors."
        )
    if random and call.absorb is not None:
        raise SpatialEffError("effects='random' cannot honour absorb=. Enter the factor as C(name).")


def fit_call(call: Call) -> Fit:
    """Check the keywords before any work is done, then build the model and fit it."""
    call = with_panel_clusters(call)
    specification = specification_of(call)
    _check_random_effects(call, specification)
    with progress_bars(call.progress):
        regression = Regression(call, [specification])
        return regression.fit(regression.completed(specification, call))
