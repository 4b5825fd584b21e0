"""Each plot draws the numbers that it names."""

import inspect
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from postestimation_support import case, panel_case
from scipy import integrate, stats

from spatialeff import Fit, SpatialEffError, compare, spregress
from spatialeff._reporting import plots


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def intervals(ax):
    return np.array([s[:, 0] for lines in ax.collections[::2] for s in lines.get_segments()])


def curve(ax, label):
    return next(line for line in ax.lines if line.get_label().startswith(label)).get_data()


def test_qq_draws_the_sorted_innovations_on_given_axes():
    fit, ax = case("sarar").fit, pyplot.subplots()[1]
    assert fit.plot("qq", ax=ax) is ax
    scores, residuals = curve(ax, "residuals")
    assert_allclose(residuals, np.sort(fit.predict("ucresiduals")), atol=1e-9)
    assert_allclose(scores, stats.norm.ppf((np.arange(1, 41) - 0.375) / 40.25))


@pytest.mark.parametrize("est", ["qml", "np", "tgh", "wil", "gmm", "adp"])
def test_the_histogram_and_the_score_show_the_fitted_law(est):
    fit = case("lag", est=est, n=120).fit
    ax = fit.plot("histogram")
    grid, density = curve(ax, "fitted")
    assert 0.9 < integrate.trapezoid(density, grid) <= 1.001
    assert_allclose(curve(ax, "normal")[1], stats.norm.pdf(grid, fit.resid.mean(), fit.resid.std(ddof=0)))
    grid, score = curve(fit.plot("score"), "fitted")
    assert np.corrcoef(grid, score)[0, 1] > 0.5


def test_coefficients_and_effects():
    fit = case("lag", est="np").fit
    assert_allclose(intervals(fit.plot("coefficients", alpha=0.1)), fit.conf_int(0.1)[1:])
    assert_allclose(intervals(fit.plot("coefficients", keep="Intercept")), fit.conf_int()[:1])
    ax = fit.plot("effects", method="simulation")
    assert_allclose(intervals(ax), fit.impacts(method="simulation")[["ci_low", "ci_high"]])
    assert "median of y" in ax.get_xlabel()


def test_coefficients_across_estimators():
    fits = [case("lag", est=est).fit for est in ("qml", "np")]
    figure = compare(fits, drop="Intercept").plot()
    assert [ax.get_title() for ax in figure.axes] == ["x1", "x2", "lambda"]
    assert_allclose(intervals(figure.axes[2]), [fit.conf_int().loc["lambda"] for fit in fits])


def test_dollar_signs_are_not_read_as_mathematics():
    c = case("lag")
    ax = spregress("y ~ `$_^$`", data=c.data.rename(columns={"x1": "$_^$"}), W=c.w).plot("effects")
    ax.figure.canvas.draw()
    assert ax.get_yticklabels()[0].get_text() == r"\$_^\$"


def test_a_panel_says_what_its_residuals_are_and_has_a_sampling_plot():
    fit = panel_case(False).fit
    assert "fixed effects removed" in fit.plot("histogram").get_xlabel()
    assert len(fit.plot("sampling", "lambda", at={"lambda": 0.2}).lines) >= 3


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [("pie", {}, "kind='pie'"), ("qq", {"bins": 3}, "no option 'bins'"), ("qq", {"ax": 1}, "Axes")],
)
def test_bad_options(kind, options, message):
    with pytest.raises(SpatialEffError, match=message):
        case("lag").fit.plot(kind, **options)


def test_the_signature_spells_out_the_keywords_of_every_kind():
    taken = {name for draw in plots._KINDS.values() for name in inspect.signature(draw).parameters}
    assert taken - {"fit"} == set(inspect.signature(Fit.plot).parameters) - {"self", "kind"}


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(SpatialEffError, match="`plot` extra"):
        case("lag").fit.plot()
