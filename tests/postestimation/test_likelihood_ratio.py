"""Likelihood ratios of nested fits."""

import numpy as np
import pytest
from postestimation_support import panel_case, simulate, weights
from scipy import optimize, stats

from spatialeff import SpatialEffError, datasets, spregress, spxtregress
from spatialeff.distributions import TukeyGH

W, OTHER = weights("row", 210), weights("row", 210, seed=3)
DATA = simulate(W, errors=lambda rng, n: rng.standard_t(12, n))


def fit(formula="y ~ x1 + x2", data=DATA, **keywords):
    return spregress(formula, data, **{"W": W} | keywords)


def test_linear_models_give_the_ratio_of_sums_of_squares():
    small, large = fit("y ~ I(x1 - 2*x2)", W=None), fit("y ~ x1 + x2 + x3", W=None)
    statistic = 210 * np.log(small.resid.var() / large.resid.var())
    for test in (small.lr_test(large), large.lr_test(small)):
        assert (test.statistic, test.df) == (pytest.approx(statistic), 2)
        assert test.pvalue == pytest.approx(stats.chi2.sf(statistic, 2))
        assert "assumes i.i.d. normal errors" in repr(test)


@pytest.mark.parametrize(
    ("small", "large", "degrees"),
    [
        ({}, {"errorlag": OTHER}, [1]),
        ({"W": None, "errorlag": W}, {"ivarlag": True}, [2]),
        ({"est": "tgh"}, {"est": "tgh", "formula": "y ~ x1 + x2 + x3"}, [1]),
        ({"est": "l1"}, {"est": "l1", "formula": "y ~ x1 + x2 + x3"}, [1]),
        ({}, {"est": "sas"}, [2]),
        ({}, {"est": "tgh"}, [1, 2]),
        ({}, {"est": "tgh", "formula": "y ~ x1 + x2 + x3"}, [2, 3]),
    ],
)
def test_the_law_of_the_statistic(small, large, degrees):
    small, large = fit(**small), fit(**large)
    test = small.lr_test(large)
    assert test.df == degrees[-1]
    assert test.pvalue == pytest.approx(stats.chi2.sf(2 * (large.llf - small.llf), degrees).mean())


def test_a_fit_with_many_coefficients_is_taken_to_its_maximum():
    formula, data = "y ~ x1 + x2", DATA[:100]
    normal, tgh = fit(formula, data, W=None), fit(formula, data, W=None, est="tgh")
    X, y = np.column_stack([np.ones(100), data["x1"], data["x2"]]), data["y"].to_numpy()
    top = optimize.minimize(
        lambda t: -np.log(TukeyGH(scale=t[3], g=t[4], h=t[5]).pdf(y - X @ t[:3])).sum(),
        [*normal.params, 1, 0, 0.1],
        bounds=[(None, None)] * 3 + [(0.5, 2), (-1, 1), (1e-9, 1)],
    )
    assert normal.lr_test(tgh).statistic == pytest.approx(2 * (-top.fun - normal.llf), abs=1e-4)


def test_rows_in_any_order():
    df, w = datasets.load("columbus")
    lag, linear = spregress("CRIME ~ INC", df, w), spregress("CRIME ~ INC", df)
    assert lag.lr_test(spregress("CRIME ~ INC", df[::-1])).pvalue == pytest.approx(lag.lr_test(linear).pvalue)


def test_panels():
    small, large = panel_case(True).fit, panel_case(True, True).fit
    assert large.lr_test(small).pvalue == pytest.approx(stats.chi2.sf(2 * (large.llf - small.llf), 1))
    c = panel_case(False)
    with pytest.raises(SpatialEffError, match="different fixed effects"):
        c.fit.lr_test(
            spxtregress("y ~ x", c.data, c.w, errorlag=c.w, id="unit", time="year", effects="twoways")
        )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"est": "np"}, "no parametric likelihood"),
        ({"est": "2sls"}, "no parametric likelihood"),
        ({"est": "tgh", "ranks": True}, "no parametric likelihood"),
        ({"est": "tgh", "max_steps": 1}, "stopped short"),
        ({"heteroskedastic": True}, "equal variance"),
        ({"cluster": np.arange(210) // 3}, "independent errors"),
        ({"est": "l1"}, "not known to be a case"),
        ({"W": OTHER}, "different weights"),
        ({"W": None, "formula": "y ~ x1 + x2 + x3"}, "only the smaller has W"),
        ({"formula": "y ~ x2 + x3"}, "make up 'x1'"),
        ({"data": DATA.assign(x1=DATA["x3"])}, "make up 'x1'"),
        ({"formula": "y ~ x2"}, "equally many"),
        ({"formula": "I(2 * y) ~ x1 + x2"}, "different samples"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(SpatialEffError, match=message):
        fit("y ~ x1").lr_test(fit(**keywords))


def test_the_other_must_be_a_fit():
    with pytest.raises(SpatialEffError, match="another fit"):
        fit().lr_test("x1")
