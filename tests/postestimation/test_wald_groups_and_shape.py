"""Wald tests of whole factors, of patterns, and of the errors' parameters."""

from functools import cache

import numpy as np
import pytest
from postestimation_support import simulate, weights
from scipy import stats

from spatialeff import SpatialEffError, spregress
from spatialeff._postestimation.term_groups import members
from spatialeff.distributions import TukeyGH

W = weights("row", 300)
DATA = simulate(W, errors=lambda rng, n: TukeyGH(g=0.2, h=0.1).ppf(rng.random(n)))


@cache
def fit(formula="y ~ x1 + x2", **keywords):
    return spregress(formula, DATA, W, **keywords)


@pytest.mark.parametrize(
    ("group", "spelt_out"),
    [
        ("C(g)", "C(g)[T.b], C(g)[T.c]"),
        ("g = 0", "C(g)[T.b], C(g)[T.c]"),
        ({"C(g)": 1, "x1": 0}, "C(g)[T.b] = C(g)[T.c] = 1, x1"),
        ("x1:C(g) == 0; x1 = x2", "x1:C(g)[T.b], x1:C(g)[T.c], x1 = x2"),
        (["W(*)", "lambda"], "W(x1), W(C(g)[T.b]), W(C(g)[T.c]), lambda"),
        ("W( C(g) )", "W(C(g)[T.b]), W(C(g)[T.c])"),
        ("2*x1", "x1"),
    ],
)
def test_a_group_stands_for_its_terms(group, spelt_out):
    model = fit("y ~ x1 * C(g) + x2", ivarlag="x1 + C(g)")
    found, expected = model.wald_test(group), model.wald_test(spelt_out)
    assert (found.statistic, found.df) == (pytest.approx(expected.statistic), expected.df)


def test_members_with_awkward_levels():
    terms = ["C(b, levels=[1, 2])[T.2]", "c[T.(0, 1]]", "c[T.(0, 1]]:d[T.u]", "bs(x, df=3)[1]", "cd[T.u]"]
    for name, position in {"b": 0, "C(b, levels=[1,2])": 0, "c": 1, "c:d": 2, "bs(x, df=3)": 3}.items():
        assert members(name, terms) == [terms[position]]


@pytest.mark.parametrize("text", ["x1*x2", "x1 * x2 = 0", "V(*)", "g = x1", "g > 0", "x1,,g"])
def test_what_is_no_group(text):
    with pytest.raises(SpatialEffError):
        fit("y ~ x1 * x2 + g").wald_test(text)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"est": "sas"},
        {"est": "tgh", "ranks": True},
        {"est": "tgh", "heteroskedastic": "x1"},
        {"est": "np"},
    ],
)
def test_one_parameter_is_its_z_test(keywords):
    for name, value, error in fit(**keywords).error_params.itertuples():
        assert fit(**keywords).wald_test({name: value + 2 * error}).pvalue == pytest.approx(0.0455, abs=1e-4)


def test_the_joint_covariance_is_the_inverse_hessian():
    model = spregress("y ~ x1 + x2", DATA, est="tgh", vce="oim")
    X, y = np.column_stack([np.ones(300), DATA["x1"], DATA["x2"]]), DATA["y"].to_numpy()
    law = model.error_params["estimate"]
    theta, steps = np.r_[model.params + law["loc"] * np.eye(3)[0], law[["scale", "g", "h"]]], 1e-4 * np.eye(6)

    def llf(t):
        return np.log(TukeyGH(scale=t[3], g=t[4], h=t[5]).pdf(y - X @ t[:3])).sum()

    def second(a, b):
        return (llf(theta + a + b) - llf(theta + a - b) - llf(theta - a + b) + llf(theta - a - b)) / 4e-8

    cov = np.linalg.inv([[-second(a, b) for a in steps] for b in steps])[3:, 3:]
    gap = theta[3:] - [1, 0, 0]
    test = model.wald_test("scale = 1, g = h = 0")
    assert test.statistic == pytest.approx(gap @ np.linalg.solve(cov, gap), rel=0.01)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, [2, 3]).mean(), abs=0)


def test_h_is_tested_on_one_side():
    value, error = fit(est="tgh", ranks=True).error_params.loc["h"]
    test = fit(est="tgh", ranks=True).wald_test("h = 0")
    assert test.pvalue == pytest.approx(stats.norm.sf(value / error))
    assert "one-sided" in repr(test)
    assert not fit(est="tgh").wald_test("g = h").on_boundary
    light = spregress("y ~ x1 + x2", simulate(W, errors=lambda rng, n: rng.random(n)), W, est="tgh")
    assert light.wald_test("h = 0").pvalue == 1
    assert "rough" in repr(light.wald_test("h = 0.1"))


def test_normality_takes_its_variances_from_the_normal_law():
    """There the efficient scores of g and h are Hermite's H₃/2 and H₄/2, with variances 3/2 and 6."""
    g, h = fit(est="tgh").error_params.loc[["g", "h"], "estimate"]
    assert fit(est="tgh").wald_test("g = h = 0").statistic == pytest.approx(
        300 * (1.5 * g**2 + 6 * h**2), 1e-4
    )


def test_a_scale_formula_is_tested_alike_in_any_basis():
    tests = [fit(heteroskedastic=f).wald_test("log_scale(*)") for f in ("x1 + x2", "I(x1 + 3*x2) + x2")]
    assert (tests[0].statistic, tests[0].df) == (pytest.approx(tests[1].statistic, rel=1e-4), 2)
    with pytest.raises(SpatialEffError, match="no joint covariance"):
        fit(heteroskedastic="x1").wald_test("sigma2 = 1, log_scale(x1)")
    assert fit(heteroskedastic="x1", vce="bootstrap", reps=10).wald_test("sigma2 = 1, log_scale(x1)").df == 2


@pytest.mark.parametrize("data", [DATA, DATA.assign(g=DATA["x3"])])
def test_a_regressor_keeps_its_name(data):
    model = spregress("y ~ x1 + g", data, W, est="tgh")
    assert "error(g)" in model.wald_test("g = 0").notes[0]
    value, error = model.error_params.loc["g"]
    assert model.wald_test("error(g) = 0").statistic == pytest.approx((value / error) ** 2)


@pytest.mark.parametrize(
    ("text", "message"), [("g = x1", "tested together"), ("h = -1", "cannot be -1"), ("scale", "cannot be 0")]
)
def test_refusals(text, message):
    with pytest.raises(SpatialEffError, match=message):
        fit(est="tgh").wald_test(text)
