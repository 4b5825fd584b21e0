"""The kernel, spline and series estimates of the score."""

import numpy as np
import pytest
from estimator_support import literal_kernel
from numpy.testing import assert_allclose

from spatialeff._distributions.kernel import AdaptiveKernel
from spatialeff._distributions.series import FittedSeries
from spatialeff._distributions.spline import SplineFit, fit_spline

SAMPLES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "t2": lambda rng, n: rng.standard_t(2, n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "far outliers": lambda rng, n: np.append(rng.laplace(size=n - 2), [1e7, -3e4]),
    "spike": lambda rng, n: rng.normal(size=n) * (rng.random(n) < 0.3),
    "counts": lambda rng, n: rng.poisson(2, n).astype(float),
}


@pytest.mark.parametrize("n", [100, 1500])
@pytest.mark.parametrize("name", SAMPLES)
def test_kernel_equals_the_double_sum(name, n):
    e = SAMPLES[name](np.random.default_rng(0), n)
    kernel = AdaptiveKernel(e)
    if name == "spike":  # the quartiles coincide, so the paper's rule would give no bandwidth
        assert np.isfinite(kernel.scores).all()
        return
    density, scores = literal_kernel(e, e)
    assert np.std(kernel.scores - scores) < 1e-3 * np.std(scores) + 1e-3
    assert_allclose(kernel.log_likelihood, np.log(density).sum(), atol=1e-4 * n)
    assert_allclose(kernel.at(e[:5])[0], density[:5], rtol=1e-3)


def test_kernel_score_is_the_derivative_of_its_density():
    kernel, x = AdaptiveKernel(SAMPLES["t2"](np.random.default_rng(0), 900)), np.linspace(-4, 4, 17)
    numerical = np.log(kernel.at(x - 1e-6)[0] / kernel.at(x + 1e-6)[0]) / 2e-6
    assert_allclose(kernel.at(x)[1], numerical, atol=1e-7)


@pytest.mark.parametrize(
    ("draw", "score"),
    [
        (SAMPLES["normal"], lambda e: e),
        (SAMPLES["t2"], lambda e: 3 * e / (2 + e * e)),
        (lambda rng, n: rng.laplace(size=n), np.sign),
        (lambda rng, n: rng.gamma(6, size=n), lambda e: 1 - 5 / e),
        (lambda rng, n: rng.normal(size=n) + rng.choice([-3, 3], n), lambda e: e - 3 * np.tanh(3 * e)),
    ],
)
def test_spline_finds_the_true_score(draw, score):
    e = np.sort(draw(np.random.default_rng(0), 20_000))
    fit = fit_spline(e)
    # This is the share of efficiency lost. The jump in Laplace's score costs most, about 7%.
    assert np.mean((fit(e) - score(e)) ** 2) < 0.1 * np.mean(score(e) ** 2)
    x = np.quantile(e, np.linspace(0.0002, 0.9998, 50))
    assert_allclose(fit.with_derivative(x)[1], (fit(x + 1e-7) - fit(x - 1e-7)) / 2e-7, atol=1e-5)


def test_spline_holds_out_of_sample_when_modes_are_unequal():
    # On Johnson's scale alone, the larger mode is taken for a sharp edge, and four fifths are lost.
    def draw(rng, n):
        return rng.normal(size=n) + np.where(rng.random(n) < 0.7, -1.5, 3.5)

    rng = np.random.default_rng(0)
    fresh = draw(rng, 5000)
    score = fresh + 1.5 - 5 / (1 + 7 / 3 * np.exp(5 - 5 * fresh))
    kept = [np.corrcoef(fit_spline(np.sort(draw(rng, 600)))(fresh), score)[0, 1] ** 2 for _ in range(20)]
    assert 1 / np.mean(1 / np.array(kept)) > 0.85


def test_spline_optimism_is_what_leaving_a_point_out_shows():
    rng = np.random.default_rng(0)
    e = np.sort(rng.normal(size=230) + rng.choice([-3, 3], 230))
    # The formula is of first order, so it needs a penalty that keeps any one point's leverage small.
    fit = SplineFit(e, shape=fit_spline(e).shape._replace(penalty=10.0))
    left_out = [
        SplineFit(np.delete(e, i), shape=fit.shape).with_derivative(e[i : i + 1]) for i in range(len(e))
    ]
    (scores, slopes), (outside, outside_slopes) = fit.with_derivative(e), np.array(left_out)[:, :, 0].T
    assert_allclose(fit.slope_optimism, np.mean(slopes - outside_slopes), rtol=0.2)
    assert_allclose(fit.square_optimism, np.mean(scores**2 - outside**2), rtol=0.2)


@pytest.mark.parametrize("bounded", [False, True])
def test_series_matches_scores(bounded):
    e = np.random.default_rng(0).gamma(4, size=500)
    score = FittedSeries(e, 4, bounded)
    assert_allclose(score(e), score.scores, atol=1e-10)
    slopes = (score(e + 1e-6) - score(e - 1e-6)) / 2e-6
    assert_allclose(np.mean(score.scores**2), slopes.mean(), rtol=1e-6)  # the first-order condition
