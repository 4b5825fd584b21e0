"""Weights and samples that are legal but awkward: odd units, no cycles, hubs, huge errors."""

import numpy as np
import pandas as pd
import pytest
from estimator_support import arrays, sample
from linalg_support import dense_bounds, nearest, tidy
from numpy.testing import assert_allclose
from scipy import sparse

from spatialeff import DataWarning, sarnp, simulation, spregress
from spatialeff._linalg import SpatialFilter

FORMULA = "y ~ x1 + x2"
FRAME, W = sample()


@pytest.mark.parametrize("scale", [1e-7, 1e7, 1e13])
def test_two_stage_least_squares_keeps_its_instruments_in_any_units(scale):
    base, scaled = (spregress(FORMULA, FRAME, W * c, errorlag=W, est="2sls", impower=3) for c in (1, scale))
    assert_allclose(scaled.tvalues, base.tvalues, rtol=1e-6)


@pytest.mark.parametrize(("offset", "rho"), [(-1, 0.4), (1, -0.4)])
def test_gs2sls_takes_rho_and_not_its_reciprocal(offset, rho):
    chain = tidy(sparse.diags(np.ones(199), offset))
    for seed in range(12):
        fit = spregress(
            "y ~ x1", simulation.simulate(chain, lam=0, rho=rho, seed=seed), errorlag=chain, est="2sls"
        )
        assert abs(fit.params["rho"] - rho) < 0.3


@pytest.mark.parametrize(("lags", "lam"), [(1, 0.9), (1, -0.95), (3, 0.9), (3, -1.2)])
def test_without_cycles_the_likelihood_is_least_squares(lags, lam):
    w = tidy(sum(sparse.diags(np.full(600 - j, 1 / lags), -j) for j in range(1, lags + 1)))
    frame = simulation.simulate(w, beta=[1, 1, 1], lam=lam)
    y, X = arrays(frame)
    assert_allclose(
        spregress(FORMULA, frame, w).params, np.linalg.lstsq(np.column_stack([X, w @ y]), y, rcond=None)[0]
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_true_bound_of_a_directed_network_lies_behind_complex_eigenvalues(seed):
    rows = np.repeat(np.arange(451), 3)
    columns = (rows + np.random.default_rng(seed).integers(1, 451, len(rows))) % 451
    w = tidy(sparse.coo_array((np.full(len(rows), 1 / 3), (rows, columns))))
    assert_allclose(SpatialFilter(w).bounds, dense_bounds(w), rtol=1e-6)


def test_a_coefficient_that_rests_on_one_unit_gets_a_warning():
    frame = FRAME.assign(only=np.arange(200) == 17).set_axis(range(1000, 1200))
    with pytest.warns(DataWarning, match="Row 1017 has leverage 1.00"):
        fit = sarnp(FORMULA + " + only", frame, W)
    assert "leverage" in str(fit) and "vce='robust'" in str(fit)
    mended = fit.with_vce("robust")
    assert "leverage" not in str(mended) and mended.bse.iloc[3] > fit.bse.iloc[3]
    spline = sarnp(FORMULA + " + only", frame, W, score="spline")
    assert "leverage" not in str(spline)
    with pytest.warns(DataWarning, match="Row 1017 has leverage 1.00"):
        spline.with_vce("eim")
    assert "leverage" not in str(spregress(FORMULA + " + only", frame, W))


def test_few_units_for_each_coefficient_get_a_note_and_then_a_warning():
    assert "60 units are few" in str(sarnp(FORMULA, *sample(60)))
    with pytest.warns(DataWarning, match="25 units are few"):
        sarnp(FORMULA, *sample(25))


@pytest.mark.parametrize(
    ("keywords", "remedy"),
    [
        ({"est": "np"}, {"vce": "robust"}),
        ({"est": "adp"}, {"est": "np", "score": "spline"}),
        ({"est": "l1", "vce": "eim"}, {"vce": "robust"}),
        ({"est": "tgh", "max_steps": 1}, {"max_steps": None}),
        ({"est": "sas", "max_steps": 1, "vce": "eim"}, {"max_steps": None, "vce": "robust"}),
    ],
)
def test_the_remedy_for_few_units_ends_the_doubt(keywords, remedy):
    doubted = " ".join(str(spregress(FORMULA, *sample(60), **keywords)).split())
    assert "units are few" in doubted
    assert all(f"{key}={value!r}" in doubted if value else key in doubted for key, value in remedy.items())
    assert "units are few" not in str(spregress(FORMULA, *sample(60), **keywords | remedy))


@pytest.mark.parametrize("est", ["gmm", "adp"])
def test_a_weak_start_does_not_stop_the_steps(est):
    table = simulation.study(
        {est: {"est": est, "start": "2sls"}}, W=nearest(200), beta=[1, 0.1], reps=20, progress=False
    )
    assert table.failures.sum() == 0


def test_a_series_score_on_two_values_gives_the_mean():
    with pytest.warns(DataWarning, match="tied"):
        fit = spregress("y ~ 1", pd.DataFrame({"y": [0.0, 1.0] * 10}), est="adp")
    assert_allclose([fit.params.item(), fit.bse.item()], [0.5, 0.5 / np.sqrt(20)])


def test_the_summary_says_when_the_traces_that_mix_two_lags_are_probed():
    w = nearest(4200, 3)
    frame = simulation.simulate(w, rho=0.2)
    assert "approximate" not in str(spregress("y ~ x1", frame, w))
    assert "approximate traces" in str(spregress("y ~ x1", frame, w, errorlag=w))
