"""Each plot draws the numbers that it names."""

import inspect
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from postestimation_support import case, panel_case
from scipy import integrate, stats

from spatialeff import Fit, SpatialEffError, compare, datasets, spregress
from spatialeff._reporting import plots


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def intervals(ax):
    """The ends of each interval, one kind of effect after another, whether or not the terms have panels."""
    kinds = zip(*(panel.collections[::2] for panel in ax.child_axes or [ax]), strict=True)
    return np.array([s[:, 0] for kind in kinds for lines in kind for s in lines.get_segments()])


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


@pytest.fixture(scope="module")
def clustered():
    data, w = datasets.load("boston")
    return spregress("CMEDV ~ TAX + NOX + C(RAD)", data, w, cluster="TOWN")


def test_each_term_has_its_own_scale_and_the_levels_of_a_factor_share_one(clustered):
    ax = clustered.plot("coefficients")
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert_allclose(intervals(ax), clustered.conf_int().loc[names])  # from t, with clusters
    assert sorted(len(intervals(panel)) for panel in ax.child_axes) == [1, 1, 1, 8]
    for panel in ax.child_axes:
        assert np.abs(intervals(panel)).max() > 0.4 * np.ptp(panel.get_xlim())


@pytest.mark.parametrize("inverted", [False, True])
def test_panels_line_up_with_the_labels_and_the_zero_of_the_returned_axes(clustered, inverted):
    ax = clustered.plot("coefficients")
    if inverted:
        ax.invert_yaxis()
    ax.figure.canvas.draw()
    drawn = [p.transData.transform((0, y)) for p in ax.child_axes for _, y in p.collections[1].get_offsets()]
    assert_allclose(drawn, [ax.transData.transform((0, y)) for y in ax.get_yticks()], atol=1e-6)
    ax.set_xlim(-2, 3)
    assert {panel.get_xlim() for panel in ax.child_axes} == {(-2, 3)}


def test_given_axes_are_shared_unless_panels_are_asked_for(clustered):
    left, right = pyplot.subplots(1, 2)[1]
    assert clustered.plot("effects", ax=left, drop="C(*") is left and not left.child_axes
    assert len(clustered.plot("effects", ax=right, drop="C(*", shared=False).child_axes) == 2
    assert not clustered.plot("effects", shared=True).child_axes
    assert_allclose(intervals(left), intervals(right))
    assert [text.get_text() for text in right.legend().get_texts()] == ["direct", "indirect", "total"]


def test_a_level_that_would_dwarf_the_others_has_its_own_scale():
    data, w = datasets.load("boston")
    data = data.assign(y=data["CMEDV"] + 1000 * (data["RAD"] == 4))
    before, alone, after = spregress("y ~ C(RAD)", data, w).plot("coefficients", drop="lambda").child_axes
    assert before.get_xlim() == after.get_xlim() and after.get_xlim()[1] < 100 < 900 < alone.get_xlim()[1]


def test_keep_and_drop(clustered):
    ax = clustered.plot("coefficients", keep=["lambda", "*X"], drop="TAX")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["lambda", "NOX"]
    figure = compare([clustered]).plot(keep=["lambda", "*X"], drop="TAX")
    assert [ax.get_title() for ax in figure.axes] == ["lambda", "NOX"]
    with pytest.raises(SpatialEffError, match="leave no term"):
        clustered.plot("effects", drop="*")


@pytest.mark.parametrize(
    ("at", "label"), [(None, "Fitted value"), ({"x1": 0}, "Fitted value"), ({"lambda": 0}, "Assumed value")]
)
def test_the_sampling_plot_calls_no_estimate_true(at, label):
    assert case("lag").fit.plot("sampling", at=at).get_legend_handles_labels()[1][-1] == label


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
