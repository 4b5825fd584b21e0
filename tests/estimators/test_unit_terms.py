"""The covariances that need no i.i.d. errors, against dense sums and literal refits."""

import numpy as np
import pandas as pd
import pytest
from estimator_support import ESTIMATORS, arrays, sample
from linalg_support import dense_g, nearest
from numpy.testing import assert_allclose
from scipy import sparse

from spatialeff import spregress
from spatialeff._estimators.covariance.corner import Corner
from spatialeff._estimators.covariance.dependence import Dependence
from spatialeff._estimators.covariance.unit_terms import Quadratic

FORMULA = "y ~ x1 + x2"


def two_forms(n):
    rng = np.random.default_rng(0)
    right = rng.normal(size=n) * rng.uniform(0.5, 2, n)
    left, matrices = np.tanh(right), [dense_g(nearest(n, 6), 0.5), dense_g(nearest(n, 3), 0.3)]
    quadratics = [
        Quadratic(row, left, right, lambda v, transpose, a=a: (a.T if transpose else a) @ v)
        for row, a in zip(np.eye(2), matrices, strict=True)
    ]
    return quadratics, [left[:, None] * a * right for a in matrices]


def dependence_and_dense_sum(kind, products):
    n = len(products[0])
    dependence, kernel = Dependence(), np.eye(n)
    if kind == "clusters":
        dependence = Dependence(np.arange(n) // 2)
        members, kernel = dependence.members.toarray(), np.eye(n // 2)
        products = [members @ q @ members.T for q in products]
    elif kind == "kernel":
        links = nearest(n, 4).toarray() > 0
        kernel = kernel + 0.6 * (links | links.T)
        dependence = Dependence(kernel=sparse.csr_array(kernel))
    return dependence, np.array([[np.sum((1 - kernel) * a * b.T) for b in products] for a in products])


@pytest.mark.parametrize("kind", ["units", "clusters", "kernel"])
def test_the_corner_equals_its_dense_sum(kind):
    quadratics, products = two_forms(700)
    dependence, dense = dependence_and_dense_sum(kind, products)
    corner = Corner(quadratics, dependence.members, dependence.kernel)
    assert_allclose(corner.exact(), dense, rtol=1e-10)
    outer = np.array([4 * np.sum(q * q) for q in products])  # as with a regressor that matters
    assert (np.abs(np.diag(corner.probed(outer, 0) - dense)) < 0.03 * (outer + np.diag(dense))).all()


def test_qmls_sandwich_written_out():
    frame, w = sample(150)
    (y, X), fit = arrays(frame), spregress(FORMULA, frame, w, vce="hc1")
    e, g, n = fit.resid.to_numpy(), dense_g(w, fit.params["lambda"]), len(y)
    d, Z = np.diag(g), np.column_stack([X, w @ y])
    terms = Z * e[:, None]
    terms[:, -1] -= d * np.mean(e * e) + d.mean() * (e * e - np.mean(e * e))
    slope = Z.T @ Z
    slope[-1] -= 2 * d.mean() * e @ Z
    slope[-1, -1] += np.trace(g @ g) * np.mean(e * e)
    meat, off = terms.T @ terms, g - np.diag(d)
    meat[-1, -1] += (e * e) @ (off * off.T) @ (e * e)
    bread = np.linalg.inv(slope)
    assert_allclose(fit.cov_params(), n / (n - 4) * bread @ meat @ bread.T, rtol=1e-4)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_under_iid_errors_every_kind_is_near_the_iid_one(name):
    frame, w = sample(1500)
    frame["group"] = np.arange(1500) % 300
    options = {"vce": "robust"} if name == "np" else {}
    fit = spregress(FORMULA, frame, w, **ESTIMATORS[name], **options)
    for other in (fit.with_vce("hc3"), fit.with_vce("cr1", cluster="group")):
        assert other.params.equals(fit.params)
        assert np.abs(np.log(other.bse / fit.bse)).max() < 0.25
        assert np.abs(np.log(other.error_params["std_error"] / fit.error_params["std_error"])).max() < 0.45


@pytest.mark.parametrize("name", ["wil", "vdw", "tgh", "sas"])
def test_the_jackknife_is_near_refitting_without_each_cluster(name):
    """The errors' law depends on x, so the fitted score matters too."""
    rng = np.random.default_rng(0)
    x, group = rng.normal(size=600), np.arange(600) % 40
    errors = np.exp(0.4 * x) * (np.expm1(0.4 * rng.normal(size=600)) + 0.1 * rng.normal(size=40)[group])
    frame = pd.DataFrame({"x": x, "y": x + errors, "group": group})
    slopes = [spregress("y ~ x", frame[group != g], est=name).params["x"] for g in range(40)]
    fit = spregress("y ~ x", frame, est=name, cluster="group")
    assert fit.bse["x"] == pytest.approx(np.sqrt(39 * np.var(slopes)), rel=0.15)


def test_clusters_that_no_link_leaves_have_no_corner():
    w = sparse.csr_array(sparse.block_diag([nearest(8, 3)] * 40))
    frame = sample(w=w)[0].assign(group=np.arange(320) // 8)
    fit = spregress(FORMULA, frame, w, cluster="group")
    kept = [np.flatnonzero(frame.group != g) for g in range(40)]
    refits = [spregress(FORMULA, frame.iloc[i].reset_index(drop=True), w[i][:, i]).params for i in kept]
    assert_allclose(fit.bse, np.sqrt(39 * np.var(refits, axis=0)), rtol=0.05)


@pytest.mark.parametrize(("dummies", "warned"), [("C(group)", True), ("C(group % 2)", False)])
def test_the_summary_doubts_the_errors_of_a_clusters_own_dummy(dummies, warned):
    frame, w = sample(400)
    fit = spregress(f"{FORMULA} + {dummies}", frame.assign(group=np.arange(400) % 40), w, cluster="group")
    assert ("39 of the regressors are zero outside one cluster" in " ".join(str(fit).split())) == warned
