"""Predictions under a model of the scale, against dense formulas."""

import numpy as np
import pytest
from inference_support import FORMULA, K, N, W, sample
from numpy.testing import assert_allclose

from spatialeff import SpatialEffError, spregress

DATA, M = sample(shuffled=False), K.normalize("row")
NEW = DATA.assign(z=DATA["z"].to_numpy()[::-1] * 1.5, x1=DATA["x1"] + 0.3)


def dense(fit, data):
    """The scales, the matrix that takes ε to y, the mean of y without errors, and the standardised errors."""
    p, gamma, eye = fit.params, fit.error_params["estimate"], np.eye(N)
    s, r = eye - p.get("lambda", 0) * W.sparse.toarray(), eye - p.get("rho", 0) * M.sparse.toarray()

    def scale(frame):
        return np.exp(sum(gamma[f"log_scale({v})"] * (frame[v] - DATA[v].mean()) for v in ("x1", "z"))).values

    def xb(frame):
        return (p["Intercept"] + p["x1"] * frame["x1"] + p["x2"] * frame["x2"]).to_numpy()

    errors = r @ (s @ DATA["y"].to_numpy() - xb(DATA)) / scale(DATA)
    return scale(data), np.linalg.inv(r @ s), np.linalg.solve(s, xb(data)), errors


@pytest.mark.parametrize("data", [None, NEW])
@pytest.mark.parametrize("lags", [{}, {"W": W}, {"errorlag": M}, {"W": W, "errorlag": M}])
def test_predictions_follow_the_scale(lags, data):
    fit = spregress(FORMULA, DATA, est="wil", heteroskedastic="x1 + z", **lags)
    scale, spread, centre, errors = dense(fit, DATA if data is None else data)
    mean, cov = centre + spread @ scale * errors.mean(), spread * scale**2 @ spread.T
    y, w, precision = DATA["y"].to_numpy(), W.sparse.toarray(), np.linalg.inv(cov)
    expected = {"scale": scale, "rform": mean, "full": y - precision @ (y - mean) / np.diag(precision)}
    if "W" in lags:
        expected["limited"] = mean + np.diag(w @ cov) / np.diag(w @ cov @ w.T) * (w @ (y - mean))
    for kind, values in expected.items():
        assert_allclose(fit.predict(kind, data), values, atol=1e-6, err_msg=kind)
    if "errorlag" not in lags:
        own = np.diag(spread) * np.linalg.solve(spread, mean)
        assert_allclose(fit.predict("direct", data), own, atol=1e-6)

    levels = np.array([0.1, 0.5, 0.9])
    drawn = centre[:, None] + spread * scale @ np.random.default_rng(0).choice(errors, (N, 10000))
    quantiles = fit.predict(data=data, quantile=levels).to_numpy()
    assert np.abs((drawn[:, None] <= quantiles[:, :, None]).mean(axis=2) - levels).max() < 0.04


def test_the_automatic_scale_is_evaluated_on_new_data():
    fit = spregress(FORMULA, DATA, W, est="wil", heteroskedastic=True)
    scale = fit.predict("scale")
    assert np.log(scale).mean() == pytest.approx(0, abs=1e-10)
    assert_allclose(fit.predict("scale", DATA.iloc[::-1], W), scale.iloc[::-1])
    assert fit.predict("scale", DATA.assign(x1=DATA["x1"] + 1)).mean() > 1.2 * scale.mean()


def test_without_a_model_the_scale_is_one_or_unknown():
    assert (spregress(FORMULA, DATA, W).predict("scale") == 1).all()
    with pytest.raises(SpatialEffError, match="Fit with a formula"):
        spregress(FORMULA, DATA, W, heteroskedastic=True).predict("scale")
