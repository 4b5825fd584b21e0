"""Effects against dense brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from postestimation_support import (
    SHAPES,
    N,
    case,
    delta_method,
    effect_matrix,
    inverse,
    panel_case,
    simulate,
    three,
    weights,
)

from spatialeff import DataWarning, SpatialEffError, spregress
from spatialeff._linalg import SpatialFilter
from spatialeff._postestimation.effect_draws import draw_coefficients, interpolate_in_lambda

MODELS = [("lag", shape) for shape in SHAPES] + [("durbin", shape) for shape in SHAPES]
MODELS += [("linear", "row"), ("error", "row"), ("sarar", "binary"), ("slx", "binary")]


def check(table, term, function, fit):
    estimate, std_error = delta_method(function, fit)
    rows = table.xs(term, level="term")
    assert_allclose(rows["estimate"], estimate.ravel(), rtol=1e-7, atol=1e-10)
    assert_allclose(rows["std_error"], std_error.ravel(), rtol=1e-5, atol=1e-8)


def averages(matrix):
    return three(np.trace(matrix) / len(matrix), matrix.sum() / len(matrix))


def variables(c):
    return list(dict.fromkeys(source for source, _ in c.terms.values()))


@pytest.mark.parametrize(("model", "shape"), MODELS)
def test_average_effects(model, shape):
    c = case(model, shape)
    table = c.fit.impacts()
    assert list(table.index) == [(e, x) for e in ("direct", "indirect", "total") for x in variables(c)]
    assert list(table) == ["estimate", "std_error", "z", "p_value", "ci_low", "ci_high"]
    for x in variables(c):
        check(table, x, lambda params, x=x: averages(effect_matrix(c, params, x)), c.fit)


@pytest.mark.parametrize(("per", "axis"), [("unit", 1), ("source", 0)])
@pytest.mark.parametrize(("model", "shape"), MODELS)
def test_effects_per_unit(model, shape, per, axis):
    c = case(model, shape)
    table = c.fit.impacts(per=per)
    assert list(table.loc["direct", "x1"].index) == list(c.data.index)

    def sums(matrix):
        return three(np.diag(matrix), matrix.sum(axis=axis))

    for x in variables(c):
        check(table, x, lambda params, x=x: sums(effect_matrix(c, params, x)), c.fit)


@pytest.mark.parametrize(("model", "shape"), MODELS)
def test_effects_by_order_of_neighbour(model, shape):
    c = case(model, shape)
    table = c.fit.impacts(per="order", max_order=6)
    assert list(table.loc["total", "x1"].index) == [0, 1, 2, 3, 4, 5, 6, ">6"]

    def by_links(params):
        step, parts = params.get("lambda", 0) * c.w, np.zeros((7, N, N))
        for term, (source, b) in c.terms.items():
            for links in range(term != source, 7):
                parts[links] += (
                    (source == "x1")
                    * params[term]
                    * np.linalg.matrix_power(step, links - (term != source))
                    @ b
                )
        rest = effect_matrix(c, params, "x1") - parts.sum(axis=0)
        return np.array([averages(part) for part in (*parts, rest)]).T

    check(table, "x1", by_links, c.fit)


def test_effects_by_variable_are_derivatives_and_contrasts_of_the_mean():
    w = weights("binary")
    data = simulate(w)
    fit = spregress("y ~ x1 + I(x1**2) + np.log(x2) + g + x1:g", data=data, W=w, ivarlag="np.log(x2) + g")
    table = fit.impacts(by="variable")
    assert set(table.loc["direct"].index) == {"x1", "x2", "g[T.b]", "g[T.c]"}

    def columns(d):
        b, c, log = (d["g"] == "b") * 1.0, (d["g"] == "c") * 1.0, np.log(d["x2"])
        own = {"x1": d["x1"], "I(x1 ** 2)": d["x1"] ** 2, "np.log(x2)": log, "g[T.b]": b, "g[T.c]": c}
        return own | {"x1:g[T.b]": d["x1"] * b, "x1:g[T.c]": d["x1"] * c}

    def effects(high, low, size):
        change = {name: np.diag(columns(high)[name] - columns(low)[name]) / size for name in columns(data)}
        return lambda p: averages(
            inverse(w, p) @ sum(p[name] * d + p.get(f"W({name})", 0) * w @ d for name, d in change.items())
        )

    for x in ("x1", "x2"):
        moved = (data.assign(**{x: data[x] + h}) for h in (1e-5, -1e-5))
        check(table, x, effects(*moved, 2e-5), fit)
    for level in "bc":
        check(table, f"g[T.{level}]", effects(data.assign(g=level), data.assign(g="a"), 1), fit)
    per_unit = fit.impacts(by="variable", per="unit")["estimate"]
    assert_allclose(per_unit.groupby(["effect", "term"]).mean()[table.index], table["estimate"], rtol=1e-7)


def test_a_plain_variable_has_the_effects_of_its_term():
    fit = case("durbin", "islands").fit
    assert_allclose(fit.impacts(by="variable"), fit.impacts(), rtol=1e-9)


def test_effects_per_unit_follow_shuffled_rows():
    w = weights("binary")
    data = simulate(w).assign(key=range(N))
    shuffled = data.sample(frac=1, random_state=0)
    tables = [spregress("y ~ x1", data=d, W=w, id="key").impacts(per="unit") for d in (data, shuffled)]
    assert list(tables[1].loc["total", "x1"].index) == list(shuffled.index)
    assert_allclose(tables[1].loc[tables[0].index], tables[0])


@pytest.mark.parametrize("time_effects", [False, True])
def test_panel_effects(time_effects):
    c = panel_case(time_effects)
    check(c.fit.impacts(), "x", lambda p: averages(p["x"] * inverse(c.w, p)), c.fit)
    per_unit = c.fit.impacts(by="variable", per="unit").loc["direct", "x"]
    assert list(per_unit.index) == list(range(20))
    assert_allclose(per_unit["estimate"], c.fit.params["x"] * np.diag(inverse(c.w, c.fit.params)))


@pytest.mark.parametrize(("model", "shape"), [("durbin", "binary"), ("lag", "row"), ("slx", "binary")])
def test_simulated_intervals_equal_those_from_inverting_at_every_draw(model, shape):
    c = case(model, shape)
    table = c.fit.impacts(method="simulation", draws=200, seed=4, alpha=0.1).xs("x1", level="term")
    draws = draw_coefficients(c.fit._fitted, 200, np.random.default_rng(4))
    terms = c.fit.params.index
    exact = np.array([averages(effect_matrix(c, dict(zip(terms, d, strict=True)), "x1")) for d in draws])
    assert_allclose(table["std_error"], exact.std(axis=0, ddof=1), rtol=1e-4)
    assert_allclose(table[["ci_low", "ci_high"]].T, np.quantile(exact, [0.05, 0.95], axis=0), rtol=1e-4)
    assert_allclose(table["estimate"], c.fit.impacts().xs("x1", level="term")["estimate"])


def test_draws_have_the_estimates_covariance_and_follow_the_seed():
    fit = case("lag").fit
    draws = draw_coefficients(fit._fitted, 40_000, np.random.default_rng(0))
    scale = np.outer(fit.bse, fit.bse)
    assert_allclose(np.cov(draws.T) / scale, fit.cov_params() / scale, atol=0.03)
    first, again, other = (fit.impacts(method="simulation", seed=seed) for seed in (None, None, 9))
    assert first.equals(again) and not first.equals(other)


@pytest.mark.parametrize("per", ["unit", "order"])
def test_simulated_breakdowns_are_near_the_delta_method(per):
    fit = case("lag").fit
    simulated, delta = (fit.impacts(per=per, method=m).loc["direct"] for m in ("simulation", "delta"))
    large = delta["std_error"] > 0.05
    assert_allclose(simulated["estimate"], delta["estimate"])
    assert_allclose(simulated["std_error"][large], delta["std_error"][large], rtol=0.1)


def test_draws_stay_inside_the_parameter_space():
    w = weights("row")
    fit = spregress("y ~ x1", data=simulate(w, strength=0.95), W=w, est="2sls")
    assert fit.params["lambda"] < 1 < fit.params["lambda"] + 1.5 * fit.bse["lambda"]
    with pytest.warns(DataWarning, match="outside its parameter space"):
        table = fit.impacts(method="simulation")
    assert table.loc[("total", "x1"), "ci_low"] > 0  # beyond λ = 1 the total effect would change sign


def test_interpolation_holds_beside_a_pole():
    from scipy import sparse

    lag = SpatialFilter(sparse.csr_array(weights("row")))
    lams = np.append(np.linspace(-1, 0.99, 50), 0.99999)
    weights_, values = interpolate_in_lambda(lambda lam: np.full((1, 2, 1), 1 / (1 - lam)), lag, lams)
    assert_allclose(weights_ @ values[:, 0, 0, 0], 1 / (1 - lams), rtol=1e-4)


@pytest.mark.parametrize(("est", "location"), [("qml", "mean"), ("np", "median"), ("wil", "median")])
def test_median_effects_are_named(est, location):
    fit = case("lag", est=est).fit
    assert fit.impacts().attrs["location"] == location
    assert ("median" in str(fit)) == (location == "median")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"by": "unit"}, "by='unit'"),
        ({"per": "row"}, "per='row'"),
        ({"method": "bootstrap"}, "method='bootstrap'"),
        ({"max_order": 3}, "only with per"),
        ({"per": "order", "max_order": 0}, "max_order must"),
        ({"per": "order", "max_order": 10**6}, "at most 30"),
        ({"draws": 500}, "only with method"),
        ({"seed": 1}, "only with method"),
        ({"method": "simulation", "draws": 5}, "draws must"),
        ({"method": "simulation", "draws": 10**12}, "fewer draws"),
        ({"alpha": 5}, "alpha must"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises(SpatialEffError, match=message):
        case("lag").fit.impacts(**keywords)


def test_a_model_without_regressors_has_no_effects():
    c = case("lag")
    with pytest.raises(SpatialEffError, match="no regressors"):
        spregress("y ~ 1", data=c.data, W=c.w).impacts()
