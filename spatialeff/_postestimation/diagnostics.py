"""Tests of the residuals: their shape, their spatial autocorrelation and their spread."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from .._typing import Array
from .autocorrelation import residual_autocorrelation
from .fitted import FittedModel, by_period
from .neighbour_correlation import neighbour_correlation
from .residual_sample import ResidualSample, residual_weights
from .scenario import Scenario
from .serial_correlation import serial_correlation
from .specification import column_basis, morans_i, table_of_tests
from .within_residuals import dependent_groups, within_contrasts, within_residuals

_FEWEST_FOR_SHAPE = 20  # the tests of skewness and kurtosis are not calibrated below this

Test = tuple[float, float, float, float]  # estimate, statistic, df, p-value


def diagnostics(fitted: FittedModel) -> pd.DataFrame:
    """The table of `Fit.diagnostics`."""
    scenario = Scenario(fitted)
    found = _shape(fitted) | {
        "Moran's I": _autocorrelation(scenario),
        "Heteroskedasticity": _heteroskedasticity(scenario),
    }
    if fitted.design.panel is not None:
        coefficient, z, note = serial_correlation(fitted)
        found["Serial correlation"] = _unavailable(note) if np.isnan(z) else (_z(coefficient, z), note)
    table = table_of_tests({name: test for name, (test, _) in found.items()})
    return table.assign(note=[note for _, note in found.values()])


def _z(estimate: float, z: float) -> Test:
    return estimate, z, np.nan, 2 * ndtr(-abs(z))


def _unavailable(reason: str, estimate: float = np.nan) -> tuple[Test, str]:
    return _z(estimate, np.nan), f"no test: {reason}"


def _shape(fitted: FittedModel) -> dict[str, tuple[Test, str]]:
    """D'Agostino's skewness test, Anscombe and Glynn's kurtosis test, and Jarque and Bera's of both.

    Contrasts that remove fixed effects are i.i.d. normal if the errors are, so the tests hold for them.
    """
    from scipy import stats

    e = within_contrasts(fitted) if fitted.is_absorbed else fitted.estimate.innovations
    e = (e - e.mean()) / e.std()
    skewness, kurtosis = float(np.mean(e**3)), float(np.mean(e**4))
    if len(e) < _FEWEST_FOR_SHAPE:
        reason = f"fewer than {_FEWEST_FOR_SHAPE} residuals"
        values = {"Skewness": skewness, "Kurtosis": kurtosis, "Normality": np.nan}
        return {name: _unavailable(reason, value) for name, value in values.items()}
    jarque_bera = len(e) * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # scipy returns NaN for two-point residuals
        z_skewness, z_kurtosis = stats.skewtest(e).statistic, stats.kurtosistest(e).statistic
    transformed = (
        "" if fitted.design.effects is None and fitted.design.panel is None else ", after the transformation"
    )
    transformed += _rescaled(fitted)
    return {
        "Skewness": (_z(skewness, z_skewness), f"0 if normal{transformed}"),
        "Kurtosis": (_z(kurtosis, z_kurtosis), f"3 if normal{transformed}"),
        "Normality": ((np.nan, jarque_bera, 2, chdtrc(2, jarque_bera)), f"Jarque-Bera{transformed}"),
    }


def _rescaled(fitted: FittedModel) -> str:
    return "" if fitted.estimate.scale is None else ", net of the modelled scale"


def _innovations(s: Scenario) -> Array:
    """What the model takes to be uncorrelated and of equal variance, as units × periods."""
    estimate = s.fitted.estimate
    plain = estimate.scale is None and not s.design.has_random_effects
    return s.innovations if plain else by_period(s.design, estimate.innovations)


def _autocorrelation(s: Scenario) -> tuple[Test, str]:
    estimate, weights = s.fitted.estimate, residual_weights(s.fitted)
    if weights is None:
        return _unavailable("no weights; see lm_tests")
    e = _innovations(s)
    moran = morans_i(weights, e - e.mean())
    if s.error is not None:
        return _unavailable("rho already fits it", moran)
    if estimate.specification.endogenous is not None:
        return _unavailable("it needs exogenous regressors and one lag", moran)
    if not s.fitted.has_reduced_form:
        return _unavailable("lambda is outside its space", moran)
    if estimate.scale is not None or s.design.has_random_effects:  # the exact test needs i.i.d. errors
        found = neighbour_correlation(ResidualSample(s.fitted), level=np.inf)
        net = "random effects" if estimate.scale is None else "modelled scale"
        return _z(moran, np.nan if found is None else found.z), f"net of the {net}; conservative"
    z = residual_autocorrelation(s, weights)
    if np.isnan(z):
        return _unavailable("not identified in this model", moran)
    return _z(moran, z), "net of the estimation of lambda" if s.lag is not None else "of the residuals"


def _heteroskedasticity(s: Scenario) -> tuple[Test, str]:
    """Glejser's test as Machado and Santos Silva (2000) correct it: nR² of |e − median| on the regressors.

    About the median, the estimation of the coefficients has no first-order effect, however skewed the
    errors; and two moments suffice, where Breusch and Pagan's test needs four. A panel's residuals are
    dependent within a unit, so there each unit gives one observation: its means.
    """
    if s.design.instrumented is not None:
        return _unavailable("it needs exogenous regressors")
    if s.design.has_random_effects or (s.fitted.is_absorbed and not s.design.is_plain_panel):
        return _heteroskedasticity_by_row(s.fitted)
    design, e = s.design, _innovations(s)
    spread = np.abs(e - np.median(e)).mean(axis=1)
    columns = [by_period(design, column) for column in design.X.T[design.intercept :]]
    varying = [column.mean(axis=1) for column in columns if _differs_across_units(column)]
    if not varying:
        return _unavailable("no regressor differs across units")
    means = np.column_stack(varying)
    basis, spread = column_basis(means - means.mean(axis=0)), spread - spread.mean()
    df = basis.shape[1]
    if df >= len(spread) - 1 or not spread.any():
        return _unavailable("too few units")
    statistic = len(spread) * np.sum((basis.T @ spread) ** 2) / (spread @ spread)
    on = "the regressors" if design.panel is None else "unit means"
    if s.fitted.estimate.scale is not None:
        on += ", net of the modelled scale; conservative"
    return (np.nan, statistic, df, chdtrc(df, statistic)), f"Glejser, on {on}"


def _heteroskedasticity_by_row(fitted: FittedModel) -> tuple[Test, str]:
    """The same test where groups differ in size. Small groups' totals then give its variance."""
    e, members = fitted.estimate.innovations, dependent_groups(fitted)
    rows, e = within_residuals(fitted) if fitted.is_absorbed else (np.ones(len(e), bool), e)
    spread, X = np.abs(e - np.median(e)), fitted.design.X[rows]
    basis, spread = column_basis(X - X.mean(axis=0)), spread - spread.mean()
    if not (df := basis.shape[1]):
        return _unavailable("no regressor differs across units")
    scores, variance = basis.T @ spread, spread.var() * np.eye(df)
    if members is not None and members.shape[0] >= df + _FEWEST_FOR_SHAPE:
        totals = members[:, rows] @ (basis * spread[:, None])
        variance = totals.T @ totals
    statistic = float(scores @ np.linalg.pinv(variance) @ scores)
    on = "the regressors" + _rescaled(fitted) + "; conservative" * (fitted.estimate.scale is not None)
    return (np.nan, statistic, df, chdtrc(df, statistic)), f"Glejser, on {on}"


def _differs_across_units(column: Array) -> bool:
    return bool(np.ptp(column.mean(axis=1)) > 1e-12 * np.abs(column).max())
