"""Plots and tables of effects claim no more than the summary does."""

import numpy as np
import pandas as pd
import pytest

from spatialeff import compare, datasets, spmatrix, spregress

pytest.importorskip("matplotlib")
from matplotlib.figure import Figure


def test_effects_are_on_the_median_only_where_the_summary_says_so():
    x, z = np.random.default_rng(0).standard_normal((2, 900))
    data, w = pd.DataFrame({"x": x, "y": x + np.exp(x / 2) * np.expm1(z)}), spmatrix.lattice(30, 30)
    fit = spregress("y ~ x", data, w, est="wil")
    assert "only if the errors are symmetric" in " ".join(str(fit).split())
    assert fit.impacts().attrs["location"] == "centre"
    assert "median" not in fit.plot("effects", ax=Figure().subplots()).get_xlabel()
    fit = spregress("y ~ x", data, w, est="l1", heteroskedastic=True)
    assert fit.impacts().attrs["location"] == "median"
    assert "median of the equation" in fit.plot("effects", ax=Figure().subplots()).get_xlabel()


def test_intervals_side_by_side_are_each_fits_own():
    data, w = datasets.load("boston")
    plain = spregress("log(CMEDV) ~ CRIM", data, w)
    fits = {"plain": plain, "clustered": plain.with_vce(cluster="TOWN")}
    (ax,) = compare(fits, keep="CRIM").plot().axes
    drawn = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(drawn, [fit.conf_int().loc["CRIM"] for fit in fits.values()])
