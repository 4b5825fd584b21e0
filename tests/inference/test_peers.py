"""Covariances without i.i.d. errors, against statsmodels, spreg and literal refits."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from inference_support import FORMULA, sample
from numpy.testing import assert_allclose

from spatialeff import datasets, spmatrix, spregress

SPREG = json.loads((Path(__file__).parents[1] / "reference" / "hac_figures.json").read_text())["fits"]
DATA = sample()


def ols(formula, **keywords):
    return pytest.importorskip("statsmodels.formula.api").ols(formula, DATA).fit(**keywords)


@pytest.mark.parametrize("est", ["qml", "2sls"])
@pytest.mark.parametrize("formula", [FORMULA, FORMULA + " + C(g)"])
@pytest.mark.parametrize("vce", ["hc1", "hc3"])
def test_unequal_variances_equal_statsmodels(est, formula, vce):
    fit, peer = spregress(formula, DATA, est=est, vce=vce), ols(formula, cov_type=vce.upper())
    terms = fit.params.index
    assert_allclose(fit.cov_params(), peer.cov_params().loc[terms, terms], rtol=1e-6, atol=1e-10)
    assert not fit.use_t


@pytest.mark.parametrize("est", ["qml", "2sls"])
def test_cr1_with_its_t_and_f_equals_statsmodels(est):
    fit = spregress(FORMULA, DATA, est=est, cluster="g", vce="cr1")
    peer = ols(FORMULA, cov_type="cluster", cov_kwds={"groups": pd.factorize(DATA["g"])[0]}, use_t=True)
    assert_allclose(fit.cov_params(), peer.cov_params(), rtol=1e-7)
    assert_allclose(fit.pvalues, peer.pvalues, rtol=1e-5)
    assert_allclose(fit.conf_int(0.1), peer.conf_int(0.1), rtol=1e-7)
    assert fit.use_t and fit.df_resid_inference == peer.df_resid_inference
    test, theirs = fit.wald_test("x1 = 1, x2 = -1"), peer.f_test("x1 = 1, x2 = -1")
    assert_allclose([test.fvalue, test.pvalue], [theirs.fvalue, theirs.pvalue], rtol=1e-6)
    assert "F(2, 35) = " in repr(test)


@pytest.mark.parametrize("dummies", [False, True])
def test_cr3_equals_refits_without_each_cluster(dummies):
    def slopes(data):
        constants = pd.get_dummies(data["g"]) if dummies else np.ones(len(data))
        X = np.column_stack([data[["x1", "x2"]], constants]).astype(float)
        return np.linalg.lstsq(X, data["y"], rcond=None)[0][:2]

    moves = np.array([slopes(DATA[DATA["g"] != g]) - slopes(DATA) for g in DATA["g"].unique()])
    cov = spregress(FORMULA + " + C(g)" * dummies, DATA, cluster="g").cov_params()
    assert_allclose(cov.loc[["x1", "x2"], ["x1", "x2"]], 35 / 36 * moves.T @ moves, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The kernel joins", "ignore:The weights matrix is not fully")
@pytest.mark.parametrize("name", SPREG)
def test_conley_errors_equal_spreg(name):
    frame, w = datasets.load("columbus")
    points = frame[["X", "Y"]].to_numpy()
    kernels = [pytest.importorskip("libpysal.weights").Kernel(points, **SPREG[name]["kernel"])]
    kernels += [spmatrix.kernel(points, 4.0)] * (name == "fixed")
    for kernel in kernels:
        fit = spregress("CRIME ~ INC + HOVAL", frame, w, est="2sls", hac=kernel)
        assert_allclose(fit.bse, SPREG[name]["bse"], rtol=1e-6)
