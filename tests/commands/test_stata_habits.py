"""What a user of Stata types first is refused with a remedy, and the remedy works."""

import geopandas
import libpysal
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spatialeff import DataWarning, SpatialEffError, spmatrix, spregress, spxtregress

RNG = np.random.default_rng(0)
W = spmatrix.lattice(10, 12)
DATA = pd.DataFrame(RNG.normal(size=(120, 3)), columns=["y", "x", "z"]).assign(
    region=np.arange(120) % 3, town=np.arange(120) // 3
)
PANEL = pd.concat([DATA.assign(i=range(120), t=t, x=RNG.normal(size=120)) for t in range(4)])
PANEL["y"] += RNG.normal(size=480)
KEYS = {"id": "i", "time": "t"}


def refusal(function, *arguments, **keywords):
    with pytest.raises(SpatialEffError) as caught:
        function(*arguments, **keywords)
    return str(caught.value)


@pytest.mark.parametrize("vce", ["cluster town", "cluster(town)", "cl town"])
def test_a_cluster_in_vce(vce):
    assert "cluster='town'" in refusal(spregress, "y ~ x", DATA, W, vce=vce)
    assert "clustered by town" in str(spregress("y ~ x", DATA, W, cluster="town", vce="cr1"))


def test_a_cluster_in_vce_with_no_column():
    assert "cluster='region'" in refusal(spregress, "y ~ x", DATA, W, vce="cluster")
    assert "cluster='region'" in refusal(spregress("y ~ x", DATA, W).with_vce, "cluster")


@pytest.mark.parametrize(
    ("option", "keyword", "value"),
    [
        ("force", "missing", "drop"),
        ("ml", "est", "ml"),
        ("gs2sls", "est", "gs2sls"),
        ("robust", "vce", "robust"),
        ("robust", "heteroskedastic", True),
        ("fe", "effects", "individual"),
        ("re", "effects", "random"),
    ],
)
def test_an_option_names_its_keyword(option, keyword, value):
    command, data, keys = (spxtregress, PANEL, KEYS) if keyword == "effects" else (spregress, DATA, {})
    assert f"{keyword}={value!r}" in refusal(command, "y ~ x", data, W, **keys, **{option: True})
    assert "lambda" in command("y ~ x", data, W, **keys, **{keyword: value}).params


def test_options_that_are_no_keyword():
    assert "'y ~ 0 + x'" in refusal(spregress, "y ~ x", DATA, W, noconstant=True)
    fit = spregress("y ~ 0 + x", DATA, W)
    assert "Intercept" not in fit.params
    assert "conf_int(alpha=0.1)" in refusal(spregress, "y ~ x", DATA, W, level=90)
    assert_allclose(np.ptp(fit.conf_int(alpha=0.1).to_numpy(), axis=1), 2 * 1.6448536 * fit.bse, rtol=1e-6)


@pytest.mark.parametrize(
    ("typed", "remedy", "slopes"),
    [
        ("i.region", "C(region)", 2),
        ("ib2.region", "C(region, Treatment(2))", 2),
        ("c.x", "x", 1),
        ("L.x", "L(x)", 1),
        ("L2.x", "L(x, 2)", 1),
        ("exp(L.x)", "L(x)", 1),
        ("D.x", "I(x - L(x))", 1),
    ],
)
def test_an_operator_is_translated(typed, remedy, slopes):
    for data in (PANEL, PANEL.rename(columns={"i": "unit"})):  # a column may be called i
        keys = {"id": data.columns[5], "time": "t", "effects": "time"}
        assert f"Write {remedy}" in refusal(spxtregress, f"y ~ {typed}", data, W, **keys)
    assert len(spxtregress(f"y ~ {remedy}", data, W, **keys).params) == slopes + 1


@pytest.mark.parametrize("typed", ["x#z", "c.x##c.x", "i.region#c.x", "x # z", "z + x##z", "log(x)#z"])
def test_an_interaction_is_translated(typed):
    message = refusal(spregress, f"y ~ {typed}", DATA, W)
    assert all(form in message for form in ("a:b", "a*b", "x + I(x**2)"))


def test_names_that_only_look_like_statas_are_read():
    data = DATA.assign(**{"i.x": DATA.x, "a#b": DATA.z, "tag": np.where(DATA.region, "#1", "#2")})
    fit = spregress("y ~ i.x + `a#b` + I(tag == '#2')", data, W)
    assert_allclose(fit.params, spregress("y ~ x + z + I(region == 0)", data, W).params)


def test_the_effects_of_one_term():
    fit = spregress("y ~ x + z", DATA, W)
    assert "fit.impacts().xs('x', level='term')" in refusal(fit.impacts, "x")
    assert list(fit.impacts().xs("x", level="term").index) == ["direct", "indirect", "total"]


def test_a_shapefile():
    path = libpysal.examples.get_path("sids2.shp")
    message = refusal(spmatrix.read, path)
    assert "geopandas.read_file(" in message and "spmatrix.contiguity(df)" in message
    counties = geopandas.read_file(path)
    assert "Did you mean ids=?" in refusal(spmatrix.contiguity, counties, id="FIPS")
    assert list(spmatrix.contiguity(counties, ids="FIPS").ids) == list(counties.FIPS)


@pytest.mark.parametrize("name", [name for name in spmatrix.__all__ if name.islower()])
def test_an_unknown_keyword_of_spmatrix_is_still_a_type_error(name):
    with pytest.raises(TypeError, match="There is no keyword id="):
        getattr(spmatrix, name)(id="FIPS")


def test_a_cutoff_in_degrees_shows():
    places = RNG.uniform(30, 35, size=(120, 2))
    kernel = spmatrix.kernel(places, cutoff=50)
    assert "cut-off 50 in the coordinates' units" in repr(kernel)
    with pytest.warns(DataWarning, match="only one cluster\\."):
        spregress("y ~ x", DATA, W, hac=kernel)
    assert "cut-off 50 km" in repr(spmatrix.kernel(places, cutoff=50, distance="great-circle"))
