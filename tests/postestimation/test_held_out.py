"""Prediction from the neighbours' y when some are missing, against dense conditional moments."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from postestimation_support import N, case, inverse, panel_case, simulate, weights

from spatialeff import SpatialEffError, spmatrix, spregress
from spatialeff._linalg import unit_diagonals

HIDDEN = np.random.default_rng(4).random(N) < 0.3


def hide(data, hidden=HIDDEN):
    return data.assign(y=data["y"].mask(hidden))


def regressions(root, hidden):
    """Row i: the coefficients of yᵢ on the other observed units, if y has the covariance root·root'."""
    cov, slopes = root @ root.T, np.zeros(root.shape)
    for i, row in enumerate(slopes):
        known = ~hidden & (np.arange(len(row)) != i)
        row[known] = np.linalg.solve(cov[np.ix_(known, known)], cov[known, i])
    return slopes


@pytest.mark.parametrize("shape", ["row", "asymmetric", "islands"])
@pytest.mark.parametrize("model", ["linear", "lag", "error", "sarar", "slx", "durbin"])
def test_equals_the_conditional_mean(model, shape):
    c = case(model, shape)
    root, mean = inverse(c.w, c.fit.params) @ inverse(c.m, c.fit.params, "rho"), c.fit.predict()
    expected = mean + regressions(root, HIDDEN) @ (c.data["y"] - mean)
    found = c.fit.predict("full", hide(c.data).iloc[::-1])
    assert_allclose(found[c.data.index], expected, atol=1e-8)


@pytest.mark.parametrize("hidden", [HIDDEN, np.zeros(N, dtype=bool)])
def test_a_modelled_scale_and_skewed_errors(hidden):
    w = weights("row")
    data = simulate(w, errors=lambda rng, n: rng.exponential(size=n))
    fit = spregress("y ~ x1 + x2", data, w, est="wil", heteroskedastic="x2")
    root, mean = inverse(w, fit.params) * fit.predict("scale").to_numpy(), fit.predict()
    slopes = regressions(root, hidden)
    expected = (mean + slopes @ (data["y"] - mean)).to_numpy()
    assert_allclose(fit.predict("full", hide(data, hidden)), expected, atol=1e-8)

    errors, levels = (fit.resid / fit.predict("scale")).to_numpy(), [0.1, 0.5, 0.9]
    misses = (root - slopes @ root) @ np.random.default_rng(0).choice(errors - errors.mean(), (N, 40_000))
    found = fit.predict("full", hide(data, hidden), quantile=levels, draws=20_000)
    gaps = (found.to_numpy().T - expected - np.quantile(misses, levels, axis=1)) / misses.std(axis=1)
    assert np.abs(gaps).max() < 0.08
    assert "uncertainty is not included" in found.attrs["note"]


def test_each_period_of_a_panel_has_its_own_holes():
    c = panel_case(True, True)
    data = c.data.sort_values(["year", "unit"])
    hidden = np.random.default_rng(0).random(c.y.shape) < np.array([[0.3], [0], [0.5], [1]])
    root = inverse(c.w, c.fit.params) @ inverse(c.w, c.fit.params, "rho")
    means = c.fit.predict(data=data).to_numpy().reshape(c.y.shape)
    expected = [m + regressions(root, h) @ (y - m) for y, m, h in zip(c.y, means, hidden, strict=True)]
    assert_allclose(c.fit.predict("full", hide(data, hidden.ravel())), np.ravel(expected), atol=1e-8)
    band = c.fit.predict("full", hide(data, hidden.ravel()), quantile=[0.05, 0.95])
    assert ((band[0.05] < np.ravel(expected)) & (np.ravel(expected) < band[0.95])).all()


def test_units_that_the_fit_dropped_and_probed_diagonals(monkeypatch):
    rng, w = np.random.default_rng(0), spmatrix.lattice(25, 25, normalize="row")
    dense, x, hidden = w.sparse.toarray(), rng.normal(size=625), rng.random(625) < 0.3
    y = x + inverse(dense, {"lambda": 0.7}) @ rng.normal(size=625)
    data = hide(pd.DataFrame({"x": x, "y": y}), hidden)
    fit = spregress("y ~ x", data, errorlag=w, missing="drop", normalize="row")
    root, mean = inverse(dense, fit.params, "rho"), fit.predict(data=data, errorlag=w).to_numpy()
    cov = root @ root.T
    expected = mean + cov[:, ~hidden] @ np.linalg.solve(cov[~hidden][:, ~hidden], (y - mean)[~hidden])
    exact = fit.predict("full", data, errorlag=w)
    monkeypatch.setattr(unit_diagonals, "_OWN_CLASS_UNITS", 0)
    probed = fit.predict("full", data, errorlag=w)
    for found in (exact, probed):
        assert_allclose(found[hidden], expected[hidden], atol=1e-8)
    assert 0 < np.abs(probed - exact).max() < 0.01


def test_some_y_is_needed():
    c = case("lag")
    with pytest.raises(SpatialEffError, match="uses the observed y"):
        c.fit.predict("full", c.data.drop(columns="y"))
    with pytest.raises(SpatialEffError, match='"full" if some rows'):
        c.fit.predict("limited", hide(c.data))
