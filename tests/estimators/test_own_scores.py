"""`reference=`, `bandwidth=` and `vce="integral"`, against the paper's formulas with dense matrices."""

import pickle

import numpy as np
import pytest
from estimator_support import (
    arrays,
    integrals,
    literal_central_sequence,
    literal_information,
    literal_kernel,
    sample,
)
from linalg_support import shaped
from numpy.testing import assert_allclose
from scipy import stats

from spatialeff import SpatialEffError, compare_estimators, sarnp, spregress
from spatialeff._distributions.kernel import AdaptiveKernel
from spatialeff.distributions import Laplace, TukeyGH

FORMULA = "y ~ x1 + x2"


@pytest.mark.parametrize(
    ("est", "law"), [("vdw", stats.norm(3, 7)), ("vdw", TukeyGH()), ("wil", stats.logistic(scale=0.1))]
)
@pytest.mark.parametrize("options", [{}, {"heteroskedastic": True}, {"formula": FORMULA + " - 1"}])
def test_normal_and_logistic_references_are_vdw_and_wil(est, law, options):
    frame, w = sample(intercept=0.0)
    call = {"formula": FORMULA, "data": frame, "W": w} | options
    own, named = sarnp(**call, reference=law), sarnp(**call, est=est)
    assert_allclose(own.params, named.params, atol=1e-6)
    assert_allclose(own.bse, named.bse, rtol=1e-5)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("law", [stats.lognorm(0.5), TukeyGH(g=0.5, loc=4)])
def test_a_skewed_reference_solves_the_papers_equations(law, intercept):
    frame, w = sample(w=shaped("binary", 200), lam=0.05, intercept=float(intercept))
    formula, (y, X) = FORMULA + " - 1" * (not intercept), arrays(frame)
    fit, X = sarnp(formula, frame, w, reference=law, vce="eim"), X[:, 1 - intercept :]
    theta, e, lognormal = fit.params.to_numpy(), fit.resid.to_numpy(), stats.lognorm(0.5)
    scale = spregress(formula, frame, w).resid.std(ddof=len(theta)) / lognormal.std()
    ranks, below = stats.rankdata(e), (e < 0).sum()
    q = lognormal.ppf(np.where(e < 0, ranks / (below + 1), 1 + (ranks - below) / (len(y) - below + 1)) / 2)
    a, psi, f0 = (1 + np.log(q) / 0.25) / q / scale, scale * (q - 1), lognormal.pdf(1) / scale
    mu = scale * (lognormal.mean() - 1)
    central = literal_central_sequence(X, theta[:-1], w, theta[-1], a, psi, np.sign(e), f0, mu)
    variance = literal_information(X, theta[:-1], w, theta[-1], integrals(a, psi, a, psi), True, f0, f0)
    equations, at = fit._fitted.estimate.solution[:2]
    found = equations.central_sequence(at)
    assert_allclose(
        found @ np.linalg.solve(equations.information(at), found),
        central @ np.linalg.solve(variance, central),
        rtol=1e-3,
    )
    assert fit.converged
    assert_allclose(fit.cov_params(), np.linalg.inv(variance), rtol=1e-4)


@pytest.mark.parametrize("law", [stats.t(2), stats.cauchy(), stats.gumbel_r(), Laplace()])
def test_any_reference_finds_the_truth(law):
    fit = sarnp(FORMULA, *sample(400), reference=law)
    assert fit.converged and fit.vce == "robust" and fit.estimator == "reference"
    assert (abs(fit.params - [1, 1, -2, 0.4]) < 3 * fit.bse).all()
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        *(({"reference": law}, "continuous law") for law in (stats.poisson(3), stats.t, TukeyGH, "normal")),
        *(({"reference": law}, "does not fade") for law in (stats.uniform(), stats.expon())),
        ({"reference": stats.t(-1)}, "Check its parameters"),
        ({"reference": stats.norm(), "est": "wil"}, "cannot honour reference"),
        ({"reference": stats.norm(), "score": "spline"}, "fixes the score"),
        ({"bandwidth": 1, "score": "spline"}, "no bandwidth"),
        *(({"bandwidth": value}, "positive number") for value in (0, np.nan, True, "silverman")),
        ({"vce": "integral", "absorb": "g"}, "does not allow for fixed effects"),
        ({"vce": "integral", "score": "spline"}, "no vce='integral'"),
    ],
)
def test_refusals(keywords, message):
    frame, w = sample()
    with pytest.raises(SpatialEffError, match=message):
        sarnp(FORMULA, frame.assign(g=frame.index % 4), w, **keywords)


def test_the_bandwidth_is_the_pilots_in_the_units_of_y():
    frame, w = sample()
    fit = sarnp(FORMULA, frame.assign(y=100 * frame.y), w, bandwidth=40)
    e = fit.resid.to_numpy()
    pilot = stats.norm.pdf(e[:, None], e, 40).mean(axis=1)
    density = stats.norm.pdf(e[:, None], e, 40 * np.sqrt(stats.gmean(pilot) / pilot)).mean(axis=1)
    jacobian = np.linalg.slogdet(np.eye(len(e)) - fit.params["lambda"] * w.toarray())[1]
    assert_allclose(fit.llf, np.log(density).sum() + jacobian)
    assert "bandwidth 40" in str(fit) and "Silverman" not in str(fit)
    assert "Silverman" in str(sarnp(FORMULA, frame, w, bandwidth=0.05))


def test_a_shared_bandwidth_goes_only_to_the_kernel():
    est = {
        "q": "qml",
        "k": "np",
        "s": {"est": "np", "score": "spline"},
        "t": {"est": "np", "reference": stats.t(5)},
    }
    fits = compare_estimators(FORMULA, *sample(), est=est, bandwidth=0.4).fits
    assert ["bandwidth 0.4" in str(fit) for fit in fits.values()] == [False, True, False, False]
    assert "scores of t(5)" in str(fits["t"])


def test_integral_is_the_information_of_the_kernel_density():
    frame, w = sample(w=shaped("binary", 150), lam=0.05)
    fit = sarnp(FORMULA, frame, w, vce="integral")
    theta, e = fit.params.to_numpy(), fit.resid.to_numpy()
    x = np.linspace(e.min() - 12, e.max() + 12, 6000)
    (density, phi), f0 = literal_kernel(e, x), literal_kernel(e, np.zeros(1))[0][0]
    mu, nu, i, k, q = (density @ g * (x[1] - x[0]) for g in (x, x**2, phi**2, phi**2 * x, (phi * x) ** 2))
    moments = {
        "I": i,
        "nu": nu,
        "mu_f": mu,
        "mu_h": mu,
        "J_fh": 1,
        "J_hf": 1,
        "K_fh": k,
        "K_hf": k,
        "Q-1": q - 1,
    }
    information = literal_information(arrays(frame)[1], theta[:-1], w, theta[-1], moments, True, f0, f0)
    assert_allclose(fit.bse, np.sqrt(np.diag(np.linalg.inv(information))), rtol=1e-3)
    assert fit.params.equals(sarnp(FORMULA, frame, w).params)


@pytest.mark.parametrize("n", [300, 5000])
def test_the_quadrature_holds_with_far_outliers(n):
    x, phi, weights = AdaptiveKernel(np.random.default_rng(0).standard_t(1.5, n)).quadrature()
    assert_allclose([weights @ phi, weights @ (phi * x)], [0, 1], atol=2e-3)
