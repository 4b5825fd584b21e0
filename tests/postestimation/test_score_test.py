"""The rank-and-sign score test of λ, and its interval."""

import numpy as np
import pandas as pd
import pytest
from estimator_support import (
    arrays,
    integrals,
    literal_central_sequence,
    literal_information,
    literal_kernel,
    sample,
)
from numpy.testing import assert_allclose
from scipy import stats

from spatialeff import DataWarning, SpatialEffError, sarnp, spregress

FORMULA = "y ~ x1 + x2"
FRAME, W = sample()
SCORES = [{}, {"score": "spline"}, {"est": "vdw"}, {"est": "wil"}, {"reference": stats.gumbel_r()}]


def test_the_statistic_is_the_papers_central_sequence_at_the_restricted_estimate():
    (y, X), lam = arrays(FRAME), 0.3
    restricted = sarnp(FORMULA, FRAME.assign(y=y - lam * (W @ y)))
    beta, e = restricted.params.to_numpy(), restricted.resid.to_numpy()
    a, f0 = literal_kernel(e, e)[1], literal_kernel(e, np.zeros(1))[0][0]
    central = literal_central_sequence(X, beta, W, lam, a, e, np.sign(e), f0, e.mean())
    inverse = np.linalg.inv(literal_information(X, beta, W, lam, integrals(a, e, a, e), True, f0, f0))
    z, fit = inverse[-1] @ central / np.sqrt(inverse[-1, -1]), sarnp(FORMULA, FRAME, W)
    test = fit.score_test({"lambda": lam})
    assert_allclose([test.z, test.statistic, test.pvalue], [z, z * z, stats.chi2.sf(z * z, 1)], rtol=1e-5)
    assert_allclose(
        fit.score_test({"lambda": lam}, alternative="greater").pvalue, stats.norm.sf(z), rtol=1e-5
    )
    assert_allclose(fit.score_test({"lambda": lam}, alternative="less").pvalue, stats.norm.cdf(z), rtol=1e-5)
    assert "lambda = 0.3 against lambda != 0.3" in repr(test)


@pytest.mark.parametrize("keywords", [*SCORES, {"est": "wil", "errorlag": W}])
def test_the_interval_inverts_the_test_and_is_near_walds(keywords):
    fit = sarnp(FORMULA, FRAME, W, **keywords)
    ends = fit.score_interval("lambda", alpha=0.1)
    assert_allclose([fit.score_test({"lambda": end}).pvalue for end in ends], 0.1, atol=0.02)
    assert_allclose(ends, fit.conf_int(alpha=0.1).loc["lambda"], atol=0.7 * fit.bse["lambda"])


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ 0 + x1 + x2"])
def test_the_statistic_vanishes_at_the_estimate(formula):
    fit = sarnp(formula, *sample(intercept=0.0), est="vdw")
    assert abs(fit.score_test({"lambda": fit.params["lambda"]}).z) < 0.2


def test_the_statistic_is_standard_normal_under_heavy_tails():
    rng, (frame, w) = np.random.default_rng(0), sample(80)
    inverse, z = np.linalg.inv(np.eye(80) - 0.4 * w.toarray()), []
    for _ in range(100):
        data = pd.DataFrame({"x": frame.x1, "y": inverse @ (frame.x1 + rng.standard_t(2, 80))})
        z.append(sarnp("y ~ x", data, w, est="wil", max_steps=1).score_test({"lambda": 0.4}).z)
    assert abs(np.mean(z)) < 0.35 and 0.78 < np.std(z) < 1.22  # about three simulation errors


@pytest.mark.parametrize(
    ("keywords", "null", "message"),
    [
        ({"est": "qml"}, {"lambda": 0}, "saddlepoint_test"),
        ({"est": "tgh"}, {"lambda": 0}, "Refit with sarnp"),
        ({"W": None}, {"lambda": 0}, "no lag of y"),
        ({"heteroskedastic": True}, {"lambda": 0}, "i.i.d."),
        ({"cluster": np.arange(200) % 50}, {"lambda": 0}, "i.i.d."),
        *(({}, null, "lambda alone") for null in ({"x1": 0}, {"lambda": 0, "x1": 0}, "lambda = 0")),
        *(({}, {"lambda": value}, "parameter space") for value in (1.5, np.nan, "0")),
    ],
)
def test_refusals(keywords, null, message):
    fit = spregress(FORMULA, FRAME, **{"W": W, "est": "wil"} | keywords)
    with pytest.raises(SpatialEffError, match=message):
        fit.score_test(null)


def test_other_terms_and_tied_responses_have_no_interval():
    with pytest.raises(SpatialEffError, match="'lambda' alone"):
        sarnp(FORMULA, FRAME, W).score_interval("x1")
    with pytest.warns(DataWarning), pytest.raises(SpatialEffError, match="heavily tied"):
        sarnp(FORMULA, FRAME.assign(y=FRAME.y.clip(0)), W).score_interval("lambda")
