"""The one information function, against the paper's sums and against simulation."""

import numpy as np
import pytest
from estimator_support import arrays, integrals, literal_information, sample
from linalg_support import dense_g, nearest, tidy
from numpy.testing import assert_allclose
from scipy import special

from spatialeff._estimators.covariance.forms import ModelForms, cross_information, sample_moments
from spatialeff._estimators.model.operators import Operators
from spatialeff._estimators.model.point import Point
from spatialeff._estimators.model.problem import Problem
from spatialeff._linalg import SpatialFilter

BETA, LAM = np.array([1.0, 1.0, -2.0]), 0.35


def uneven(n):
    w = nearest(n, 3)
    w.data *= np.random.default_rng(2).uniform(0.2, 2.0, w.nnz)
    return tidy(w)


def ours(w, a, psi, b, chi, centred, densities=(0.0, 0.0), weights=None):
    """Our matrix, taken from the problem's coordinates back to those of (β, λ)."""
    y, X = arrays(sample(w=w)[0])
    problem = Problem(y, X, SpatialFilter(w))
    operators, s = Operators(Point(problem, problem.standardised(np.append(BETA, LAM)))), problem.unit
    forms, moments = ModelForms(operators), sample_moments(a * s, psi / s, b * s, chi / s, weights)
    matrix = cross_information(forms.centred() if centred else forms.plain(), moments)
    spill = np.append(0 * BETA, operators.off_diagonal_sums / problem.n)
    loadings = (forms.means + mean * spill for mean in (moments.mean_psi, moments.mean_chi))
    matrix += 4 * problem.n * s**2 * np.prod(densities) * np.outer(*loadings)
    back = np.linalg.inv(problem._jacobian)
    return back.T @ matrix @ back, X


@pytest.mark.parametrize("star", [False, True])
@pytest.mark.parametrize("cross", [False, True])
def test_equals_the_literal_sums(star, cross):
    w, (psi, noise) = uneven(14), np.random.default_rng(0).gamma(2, size=(2, 500))
    a = np.log(psi)
    b, chi = (np.tanh(psi - 2), psi**1.5 + noise) if cross else (a, psi)
    densities = (0.3, 0.5) if star else (0.0, 0.0)
    matrix, X = ours(w, a, psi, b, chi, star, densities)
    literal = literal_information(
        X, BETA, w, LAM, integrals(a, psi, b, chi), star, *densities, triple_sum=True
    )
    assert_allclose(matrix, literal, rtol=1e-9, atol=1e-9)


def test_equals_the_variance_of_the_score_under_skewed_errors():
    n, runs, shape = 30, 200_000, 7.0
    w, median = uneven(n), special.gammaincinv(shape, 0.5)
    nodes, weights = special.roots_genlaguerre(40, shape - 3)  # exact, since φ²·x² is a polynomial
    weights = weights * nodes**2 / special.gamma(shape)
    score = 1 - (shape - 1) / nodes
    matrix, X = ours(w, score, nodes - median, score, nodes - median, False, weights=weights)

    gamma, g = np.random.default_rng(0).gamma(shape, size=(runs, n)), dense_g(w, LAM)
    phi = 1 - (shape - 1) / gamma
    lagged = (X @ BETA + gamma - median) @ g.T
    sequences = np.column_stack([phi @ X, (phi * lagged).sum(axis=1) - np.trace(g)])
    scale = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    assert_allclose(np.cov(sequences.T) / scale, matrix / scale, atol=0.015)  # about four simulation errors
