"""Effects at chosen values, against effect matrices written out."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from postestimation_support import N, delta_method, inverse, panel_case, simulate, three, weights

from spatialeff import SpatialEffError, spregress, spxtregress

W = weights("asymmetric")
DATA = simulate(W).assign(big=lambda d: d["x3"] > 0)


@cache
def fitted():
    return spregress("y ~ x1 * g + I(x1**3) + x1:log(x2) + x1:x3", DATA, W, ivarlag="x1:x3")


def averages(matrix):
    return three(np.trace(matrix) / N, matrix.sum() / N)


def slope_in_x1(p, x1, g, x3):
    own = p["x1"] + p.get(f"x1:g[T.{g}]", 0) + 3 * p["I(x1 ** 3)"] * x1**2 + p["x1:x3"] * x3
    own = own + p["x1:log(x2)"] * np.log(DATA["x2"].to_numpy())
    return inverse(W, p) @ (np.diag(own) + p["W(x1:x3)"] * x3 * W)


@pytest.mark.parametrize("x1", [0, 1.5])
@pytest.mark.parametrize("g", ["a", "c"])
def test_against_brute_force(x1, g):
    table = fitted().impacts(at={"x1": [1.5, 0], "x3": 2, "g": ["c", "a"]})
    assert table.index.names == ["effect", "term", "x1", "g"]
    for term, matrix in {
        "x1": lambda p: slope_in_x1(p, x1, g, 2),
        "g[T.b]": lambda p: inverse(W, p) * (p["g[T.b]"] + p["x1:g[T.b]"] * x1),
        "x2": lambda p: inverse(W, p) * p["x1:log(x2)"] * x1 / DATA["x2"].to_numpy(),
    }.items():
        found = table.xs((term, x1, g), level=["term", "x1", "g"])[["estimate", "std_error"]]
        assert_allclose(found.T, delta_method(lambda p, m=matrix: averages(m(p)), fitted()), 1e-5, 1e-9)


def test_per_unit():
    table = fitted().impacts(at={"x1": 1, "x3": np.array([0, 2]), "g": "b"}, per="unit")
    expected = slope_in_x1(fitted().params, 1, "b", 2).sum(axis=1)
    assert_allclose(table.loc["total", "x1", 2]["estimate"][DATA.index], expected, rtol=1e-6)
    assert table.attrs["at"] == {"x1": 1, "x3": [0, 2], "g": "b"}


def test_simulation():
    fit = fitted()
    table = fit.impacts(at={"x1": [0, 1], "x3": 2, "g": "b"}, method="simulation", draws=20_000)
    draws = np.random.default_rng(0).multivariate_normal(fit.params, fit.cov_params(), 4000)
    drawn = [averages(slope_in_x1(dict(zip(fit.params.index, p, strict=True)), 1, "b", 2)) for p in draws]
    found = table.xs(("x1", 1), level=["term", "x1"])
    gaps = found[["ci_low", "ci_high"]].T - np.quantile(drawn, [0.025, 0.975], axis=0)
    assert (gaps.abs() < 0.2 * np.std(drawn, axis=0)).all(axis=None)


def test_booleans_coded_levels_and_splines():
    data = DATA.assign(code=np.resize([1, 2, 5], N), g=DATA["g"].astype("category"))
    fit = spregress("y ~ x1 * (big + C(code) + g) + bs(x2, df=4)", data)
    table = fit.impacts(at={"big": True, "code": 5, "g": "b", "x2": data["x2"].max()})
    expected = fit.params.filter(regex=r"^x1($|:big|.*T\.5|:g\[T\.b)")
    assert len(expected) == 4
    assert table.loc[("total", "x1"), "estimate"] == pytest.approx(expected.sum())
    with pytest.raises(SpatialEffError, match="code"):
        fit.impacts(at={"code": 3})


def test_a_panel():
    c = panel_case(False)
    fit = spxtregress("y ~ x + I(x**2)", c.data, c.w, id="unit", time="year")
    slope, square, lam = fit.params
    found = fit.impacts(at={"x": 2}).loc[("total", "x"), "estimate"]
    assert found == pytest.approx((slope + 4 * square) / (1 - lam))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"at": {"y": 1}}, "no regressor uses"),
        ({"at": [1]}, "takes a dict"),
        ({"at": {"x1": []}}, "flat list"),
        ({"at": {"x1": "a"}}, "finite number"),
        ({"at": {"x1": np.nan}}, "finite number"),
        ({"at": {"g": "z"}}, "Use one of"),
        ({"at": {"x2": -1}}, "not defined"),
        ({"at": {"x1": 1}, "by": "term"}, 'by="variable"'),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(SpatialEffError, match=message):
        fitted().impacts(**keywords)
