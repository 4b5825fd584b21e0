"""Fit.hausman. Its size and power are measured in benchmarks/hausman.py."""

import numpy as np
import pytest
from inference_support import FORMULA, K, N, W, sample
from numpy.testing import assert_allclose
from scipy import stats

from spatialeff import SpatialEffError, spregress

DATA = sample()
QML, WIL = (spregress(FORMULA, DATA, W, est=est) for est in ("qml", "wil"))


def test_it_is_symmetric_and_free_of_units_and_of_the_terms_order():
    test = WIL.hausman(QML)
    assert test.df == 3 and test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 3))
    assert_allclose(test.gaps["gap"], (WIL.params - QML.params).drop("Intercept"))
    assert QML.hausman(WIL).statistic == pytest.approx(test.statistic)
    data = DATA.assign(x1=1e6 * DATA["x1"], x2=DATA["x2"] + 50 * DATA["x1"])
    other = spregress("y ~ x2 + x1", data, W, est="wil").hausman(spregress(FORMULA, data, W))
    assert other.statistic == pytest.approx(test.statistic, rel=1e-3)


def test_the_gaps_error_is_near_that_of_refits_without_each_cluster():
    def gap(data):
        return (spregress(FORMULA, data, est="wil").params - spregress(FORMULA, data).params).iloc[1:]

    moves = np.array([gap(DATA[DATA["g"] != g]) for g in DATA["g"].unique()])
    test = spregress(FORMULA, DATA, est="wil", cluster="g").hausman(spregress(FORMULA, DATA, cluster="g"))
    assert_allclose(test.gaps["std_error"], np.sqrt(35) * moves.std(axis=0), rtol=0.2)  # one step, of many
    assert test.pvalue == pytest.approx(stats.f.sf(test.statistic / 2, 2, 35))


def test_one_term_gives_its_own_p_value():
    for keywords in ({}, {"cluster": "g"}, {"hac": K}):
        a, b = WIL.with_vce(**keywords), QML.with_vce(**keywords)
        expected = a.hausman(b).gaps.loc["lambda", "p_value"]
        assert a.hausman(b, keep="lambda").pvalue == pytest.approx(expected)
        assert a.hausman(b, drop="x*").pvalue == pytest.approx(expected)


def test_qml_and_2sls_differ_in_one_direction():
    test = spregress(FORMULA, DATA, W, est="2sls").hausman(QML)
    assert test.df == 1 and "rank 1" in repr(test)


def test_dummies_that_stand_for_the_intercept_are_left_out():
    a, b = (spregress("y ~ 0 + h + x1", DATA, W, est=est) for est in ("qml", "wil"))
    assert list(a.hausman(b).gaps.index) == ["x1", "lambda"]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: spregress(FORMULA, DATA.iloc[: N // 2]), "different samples"),
        (lambda: spregress("y ~ x1", DATA, W), "only one has 'x2'"),
        (lambda: spregress(FORMULA, DATA.assign(x2=DATA["z"]), W), "different values of x2"),
        (lambda: spregress(FORMULA, DATA, K.normalize("row")), "different weights"),
        (lambda: QML.with_vce(cluster="g"), "different dependence"),
        (lambda: WIL.with_vce("hc3"), "same estimates"),
        (lambda: "qml", "another fit"),
    ],
)
def test_fits_that_cannot_be_compared(other, message):
    with pytest.raises(SpatialEffError, match=message):
        WIL.hausman(other())
