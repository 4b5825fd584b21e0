"""The example data give their reference fits, and the simulated flows their true coefficients."""

import numpy as np
import pandas as pd
import pytest
from weights_support import load_lucas

from spatialeff import SpatialEffError, datasets, spmatrix, spregress

COLUMBUS = "CRIME ~ INC + HOVAL"


@pytest.mark.parametrize(
    ("name", "n", "links", "islands"),
    [
        ("columbus", 49, 236, 0),
        ("boston", 506, 2152, 0),
        ("elect80", 3107, 18126, 4),
        ("new_york", 281, 1632, 0),
        ("lucas", 25357, 74874, 0),
    ],
)
def test_real_data_come_with_row_normalised_weights(name, n, links, islands):
    frame, weights = load_lucas() if name == "lucas" else datasets.load(name)
    assert list(frame["id"]) == list(frame.index) == list(weights.ids) == list(range(1, n + 1))
    sums = weights.lag(np.ones(n))
    assert (weights.sparse.nnz, np.sum(sums == 0)) == (links, islands)
    np.testing.assert_allclose(sums[sums > 0], 1)


def test_county_codes_keep_their_leading_zero():
    assert datasets.load("elect80")[0].loc[1, "FIPS"] == "01001"


def test_new_york_has_polygons_and_their_queen_weights():
    tracts, weights = datasets.load("new_york")
    assert tracts.is_valid.all() and tracts.crs.to_epsg() == 26718
    assert tracts.loc[1, "AREAKEY"] == "36007000100"
    assert ((spmatrix.contiguity(tracts).sparse != 0) != (weights.sparse != 0)).nnz == 0


def test_new_york_gives_the_figures_of_spatialreg():
    tracts, weights = datasets.load("new_york")
    shuffled = tracts.sample(frac=1, random_state=0)
    fit = spregress("Z ~ PEXPOSURE + PCTAGE65P + PCTOWNHOME", shuffled, weights, est="ml")
    assert (fit.params["lambda"], fit.llf) == pytest.approx((0.2328505, -274.905158), abs=1e-6)  # 1.2-6


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(SpatialEffError, match="'boston', 'columbus', 'elect80', 'new_york', 'trade'"):
        datasets.load("lucas_house")


def test_no_shuffle_of_the_rows_gives_a_wrong_fit():
    frame, weights = datasets.load("columbus")
    shuffled = frame.sample(frac=1, random_state=0)
    renumbered = shuffled.reset_index(drop=True)
    for data, options in [(frame, {}), (shuffled, {}), (shuffled, {"id": "id"}), (renumbered, {"id": "id"})]:
        fit = spregress(COLUMBUS, data=data, W=weights, **options)
        assert fit.params["lambda"] == pytest.approx(0.4233254, abs=1e-6)  # Stata's spregress, ml
    for data in (renumbered, shuffled.reset_index()):
        with pytest.raises(SpatialEffError, match="id="):
            spregress(COLUMBUS, data=data, W=weights)


def test_simulated_trade_is_the_same_each_time_and_has_flow_weights():
    frame, weights = datasets.load("trade")
    pd.testing.assert_frame_equal(frame, datasets.load("trade")[0])
    assert (len(frame), frame["exporter"].nunique(), frame["b"].sum()) == (1600, 40, 2 * 30 * 10)
    rebuilt = spmatrix.flows(frame, "exporter", "importer", "population")
    assert abs(rebuilt.sparse - weights.sparse).max() < 1e-12


def test_simulated_trade_follows_the_published_coefficients_with_heavy_tails():
    from scipy import stats

    frame, weights = datasets.load("trade")
    mean = -13.740 - 1.331 * frame["d"] - 1.238 * frame["lnw"] - 1.067 * frame["b"]
    errors = frame["lnZ"] - 0.030 * weights.lag(frame["lnZ"]) - mean
    assert stats.kstest(errors, stats.t(3, scale=0.65).cdf).pvalue > 0.01
    assert stats.kurtosis(errors) > 3
    for name in ("d", "lnw", "b"):
        assert stats.spearmanr(errors, frame[name]).pvalue > 0.01
