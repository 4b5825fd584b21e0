"""Fits that must not pass for sound: tied responses, steps that stop short, and equations without a root."""

import numpy as np
import pandas as pd
import pytest
from estimator_support import ESTIMATORS, real, sample

from spatialeff import ConvergenceWarning, DataWarning, sarnp, spmatrix, spregress

W = spmatrix.lattice(15, 15, normalize="row")
RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(2, W.n))
LATENT = np.linalg.solve(np.eye(W.n) - 0.4 * W.sparse.toarray(), X + NOISE)
TIED = {
    "censored": np.maximum(LATENT, np.quantile(LATENT, 0.45)),
    "top-coded": np.minimum(LATENT, np.quantile(LATENT, 0.88)),
    "binary": (LATENT > 0) * 1.0,
    "count": RNG.poisson(4 * np.exp(0.3 * LATENT)),
    "often unchanged": np.where(RNG.random(W.n) < 0.15, 0.0, LATENT),
}
NEED_A_DENSITY = [name for name in ESTIMATORS if name not in ("qml", "gmm", "2sls")]


def text(fit):
    return " ".join(str(fit).split())


def fit_to(y, formula="y ~ x", **keywords):
    return spregress(formula, pd.DataFrame({"x": X, "y": y, "g": np.arange(W.n) % 14}), W, **keywords)


@pytest.mark.filterwarnings("ignore::spatialeff.ConvergenceWarning")
@pytest.mark.parametrize(
    ("kind", "keywords"),
    [
        *((kind, {"est": "np"}) for kind in TIED),
        *(("censored", ESTIMATORS[name]) for name in NEED_A_DENSITY),
        ("censored", {"est": "wil", "heteroskedastic": True}),
        ("count", {"est": "np", "score": "spline", "formula": "y ~ x + C(g)"}),
        ("count", {"est": "tgh", "max_steps": 1}),
    ],
)
def test_no_estimate_that_needs_a_density_is_sound_on_a_tied_response(kind, keywords):
    with pytest.warns(DataWarning, match="does not count as converged"):
        fit = fit_to(TIED[kind], **keywords)
    assert not fit.converged and text(fit).count("heavily tied") == 1


def test_another_vce_does_not_clear_the_verdict():
    with pytest.warns(DataWarning, match="heavily tied"):
        other = fit_to(TIED["count"], est="np").with_vce("robust")
    assert not other.converged and text(other).count("heavily tied") == 1


def test_the_remedy_gives_the_effect_on_the_recorded_response():
    """For normal x, the linear slope is the latent one times the share that is not censored."""
    fit = fit_to(TIED["censored"], est="qml", heteroskedastic=True)
    assert fit.converged and "heavily tied" not in text(fit)
    assert abs(fit.params["x"] - 0.55) < 2 * fit.bse["x"] < 0.15


def test_rounding_and_slight_top_coding_do_no_harm():
    with pytest.warns(DataWarning, match="harmless if it comes from rounding"):
        rounded = fit_to(np.round(2 * LATENT) / 2, est="np", score="spline")
    exact = fit_to(LATENT, est="np", score="spline")
    assert rounded.converged and (abs(rounded.params - exact.params) < exact.bse).all()
    boston = sarnp(*real("boston"))
    assert boston.converged and "heavily tied" not in text(boston)


def test_the_note_on_a_long_step_gives_the_next_steps_length():
    frame, w = sample()
    poor = spregress("y ~ x1 + x2", frame.assign(y=frame.y + frame.x1), w)
    one = sarnp("y ~ x1 + x2", frame, w, start=poor, max_steps=1)
    two = sarnp("y ~ x1 + x2", frame, w, start=one, max_steps=1)
    length = (abs(two.params - one.params) / one.bse).iloc[1:].max()
    assert one.converged and length > 1 and f"move a coefficient by {length:.1f} standard errors" in text(one)
    assert "move a coefficient" not in text(sarnp("y ~ x1 + x2", frame, w, start=poor))


@pytest.mark.parametrize("vce", ["eim", "robust", "hc3"])
@pytest.mark.parametrize("est", ["tgh", "wil"])
def test_one_step_from_far_away_gets_the_note(est, vce):
    far = fit_to(LATENT + 5 * X)
    assert "One step did not reach the root" in text(fit_to(LATENT, est=est, start=far, max_steps=1, vce=vce))
    assert "One step" not in text(fit_to(LATENT, est=est, max_steps=1, vce=vce))


def test_the_kernel_says_when_its_rule_stops_it_short():
    y = np.linalg.solve(np.eye(W.n) - 0.4 * W.sparse.toarray(), X + np.exp(1.5 * NOISE))
    fit = fit_to(y, est="np")
    assert fit.converged and "not at a root" in text(fit)
    assert "not at a root" not in text(fit.with_vce("robust")) + text(fit_to(y, est="np", score="spline"))
    assert "not at a root" not in text(fit_to(LATENT, est="np"))


def test_wil_says_why_it_has_no_root_on_trade_flows(restricted):
    frame = pd.read_csv(restricted / "trade_1993" / "data.csv")
    w = spmatrix.flows(frame, "exporter", "importer", "pop_exporter", ids="id")
    frame["lnZ"] = np.log((frame.trade_usd + 1) / frame.gdp_exporter / frame.gdp_importer)
    frame["d"] = np.log(frame.dist_km.where(frame.dist_km > 0, 100))
    with pytest.warns(ConvergenceWarning, match="no root.*a term of their own"):
        assert not sarnp("lnZ ~ d + border", frame, w, id="id", est="wil").converged
    assert sarnp("lnZ ~ d + border + I(trade_usd == 0)", frame, w, id="id", est="wil").converged
    assert all(spregress("lnZ ~ d + border", frame, w, id="id", est=est).converged for est in ("np", "tgh"))


def test_the_summary_repeats_what_the_reader_of_the_weights_doubted(tmp_path):
    points, path = np.random.default_rng(1).random((W.n, 2)), tmp_path / "near.gwt"
    links = spmatrix.knn(points, 4).sparse.tocoo()
    rows = (
        f"{i} {j} {np.hypot(*(points[i] - points[j]))}\n" for i, j in zip(links.row, links.col, strict=True)
    )
    path.write_text(f"0 {W.n} points key\n" + "".join(rows))
    frame = pd.DataFrame({"x": X, "y": LATENT, "key": range(W.n)})
    with pytest.warns(DataWarning, match="distances"):
        doubted = spmatrix.read(path, normalize="row")
    assert "may be distances" in text(spregress("y ~ x", frame, doubted, id="key"))
    assert "near.gwt" not in text(spregress("y ~ x", frame, spmatrix.read(path, values="links"), id="key"))
