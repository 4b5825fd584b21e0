"""The plots of spread, Moran's scatter and the maps pair each value with its own row."""

import pickle

import geopandas
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from spatialeff import SpatialEffError, datasets, spmatrix, spregress, spxtregress

FORMULA = "Z ~ PEXPOSURE + PCTAGE65P"
MODELS = {
    "plain": {},
    "scale": {"heteroskedastic": "log(POP8)"},
    "absorbed": {"absorb": "county"},
    "error lag": {"errorlag": True},
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def tracts():
    """Shuffled, and with a point for each tract, whose place on a map tells which row it is."""
    data, w = datasets.load("new_york")
    data = data.assign(county=data["AREAKEY"].str[:5]).sample(frac=1, random_state=0)
    return data.set_geometry(geopandas.points_from_xy(data["id"], data["id"] % 17)), w


def fitted(tracts, model):
    data, w = tracts
    return spregress(FORMULA, data, w, **({"errorlag": w} if model == "error lag" else MODELS[model]))


def panel(balanced=True):
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(25), range(2000, 2004)], names=["unit", "year"])
    data = pd.DataFrame(rng.normal(size=(100, 2)), index, ["y", "x"]).sample(frac=1, random_state=0)
    data = data if balanced else data.drop([(3, 2003), (7, 2001)])
    unit = data.index.get_level_values("unit")
    data = geopandas.GeoDataFrame(data, geometry=geopandas.points_from_xy(unit, unit % 5))
    return data, spxtregress("y ~ x", data=data, W=spmatrix.lattice(5, 5, normalize="spectral"))


def mapped(ax):
    points = ax.collections[-1]
    return pd.Series(np.asarray(points.get_array()), np.asarray(points.get_offsets()[:, 0], dtype=int))


def assert_maps(ax, expected):
    pd.testing.assert_series_equal(
        mapped(ax).sort_index(), expected.sort_index(), check_names=False, check_index_type=False
    )


@pytest.mark.parametrize("model", ["plain", "scale", "error lag"])
def test_spread_shows_the_means_of_the_residuals_and_of_the_scale(tracts, model):
    fit, data = fitted(tracts, model), tracts[0]
    size, sigma = fit.predict("ucresiduals").abs(), fit.predict("scale")
    for target, bins, group in [("POP8", 4, pd.qcut(data["POP8"], 4)), ("county", None, data["county"])]:
        _, observed, implied = fit.plot("spread", target, bins=bins).lines
        assert_allclose(observed.get_ydata(), size.groupby(group, observed=True).mean())
        assert_allclose(
            implied.get_ydata(), (size / sigma).mean() * sigma.groupby(group, observed=True).mean()
        )
    assert implied.get_label() == ("fitted scale" if model == "scale" else "constant scale")


def test_spread_counts_what_it_leaves_out(tracts):
    ax = fitted(tracts, "absorbed").plot("spread")
    (x, y), (left, right) = ax.lines[0].get_data(), ax.get_xlim()
    hidden = np.sum((y > ax.get_ylim()[1]) | (x < left) | (x > right))
    assert hidden and f"({hidden} of 281 outside" in ax.get_xlabel()


@pytest.mark.parametrize("model", MODELS)
def test_morans_slope_is_the_statistic_of_the_diagnostics(tracts, model):
    fit = fitted(tracts, model)
    *_, points, line = fit.plot("moran").lines
    expected = fit.diagnostics().loc["Moran's I", "estimate"]
    assert_allclose([np.polyfit(*drawn.get_data(), 1)[0] for drawn in (points, line)], expected)


def test_morans_scatter_of_a_variable(tracts):
    data, w = tracts
    z = (data["POP8"] - data["POP8"].mean()).sort_index().to_numpy()
    assert_allclose(fitted(tracts, "plain").plot("moran", "POP8").lines[2].get_data(), [z, w.sparse @ z])


@pytest.mark.parametrize("model", MODELS)
def test_maps_of_residuals_and_effects(tracts, model):
    fit = fitted(tracts, model)
    assert_maps(fit.plot("map"), fit.resid)
    sent = fit.impacts(per="source").loc[("indirect", "PCTAGE65P"), "estimate"]
    assert_maps(fit.plot("map", "indirect", term="PCTAGE65P", per="source"), sent)


def test_a_constant_effect_is_stated_and_not_coloured(tracts):
    fit = fitted(tracts, "plain")
    total = fit.params["PEXPOSURE"] / (1 - fit.params["lambda"])
    assert f"{total:.4g} everywhere" in fit.plot("map", "total", term="PEXPOSURE").get_title()


def test_a_map_takes_other_colours(tracts):
    fit = fitted(tracts, "absorbed")
    assert fit.plot("map", cmap="Greys").collections[-1].get_cmap().name == "Greys"
    assert fit.plot("map", "fixed_effects").collections[-1].get_cmap().name == "viridis"
    with pytest.raises(SpatialEffError, match="not a colour map"):
        fit.plot("map", cmap="Grays and greens")


def test_a_map_of_absorbed_effects(tracts):
    fit = fitted(tracts, "absorbed")
    assert_maps(fit.plot("map", "fixed_effects"), tracts[0]["county"].map(fit.fixed_effects()))


def test_dropped_rows_are_grey_and_shapes_can_come_later(tracts):
    data = tracts[0].assign(Z=tracts[0]["Z"].mask(tracts[0]["id"] < 4))
    fit = spregress(FORMULA, data, missing="drop")
    assert "3 with no value" in fit.plot("map").figure.axes[1].get_ylabel()
    restored = pickle.loads(pickle.dumps(fit))
    with pytest.raises(SpatialEffError, match="needs geometry"):
        restored.plot("map")
    assert_maps(restored.plot("map", geometry=data.sort_index()), fit.resid)


def test_polygons_are_drawn_on_given_axes():
    data, w = datasets.load("new_york")
    ax = pyplot.subplots()[1]
    assert spregress(FORMULA, data, w).plot("map", ax=ax) is ax
    assert_allclose(ax.dataLim.extents, data.total_bounds)


@pytest.mark.filterwarnings("ignore::spatialeff.DataWarning")
@pytest.mark.parametrize("balanced", [True, False])
def test_a_panel(balanced):
    data, fit = panel(balanced)
    assert_maps(fit.plot("map"), fit.resid.xs(2003, level="year"))
    assert_maps(fit.plot("map", period=2001), fit.resid.xs(2001, level="year"))
    assert_maps(fit.plot("map", "fixed_effects"), fit.fixed_effects())
    shapes = data.xs(2000, level="year").geometry
    received = fit.impacts(per="unit").loc[("total", "x"), "estimate"]
    assert_maps(fit.plot("map", "total", geometry=shapes), received)
    x, size = fit.plot("spread", "x").lines[0].get_data()
    periods = data.groupby("unit")["x"].transform("size")
    restored = 1.0 if balanced else np.sqrt(periods / (periods - 1))
    assert_allclose(
        size[np.argsort(x)], (fit.resid.abs() * restored).to_numpy()[np.argsort(data["x"].values)]
    )
    moran = fit.diagnostics().loc["Moran's I", "estimate"]
    assert fit.plot("moran").lines[-1].get_label().endswith(f"{abs(moran):.3f}")
    with pytest.raises(SpatialEffError, match="not in the panel"):
        fit.plot("map", period=1999)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("spread", "pop8"), {}, "Did you mean 'POP8'"),
        (("spread", "AREAKEY"), {}, "281 levels"),
        (("spread", "geometry"), {}, "holds shapes"),
        (("moran", "county"), {}, "needs numbers"),
        (("map", "total"), {}, "Give term="),
        (("map", "fixed_effects"), {}, "no fixed effects"),
        (("map",), {"term": "PEXPOSURE"}, "has no term"),
        (("map",), {"period": 1}, "only to a panel"),
        (("map",), {"per": "unit"}, "apply only"),
        (("map",), {"geometry": [1]}, "GeoSeries"),
        (("map",), {"geometry": geopandas.GeoSeries.from_xy(range(281), range(281))}, "no shape for 281"),
    ],
)
def test_bad_requests(tracts, arguments, options, message):
    with pytest.raises(SpatialEffError, match=message):
        fitted(tracts, "plain").plot(*arguments, **options)
