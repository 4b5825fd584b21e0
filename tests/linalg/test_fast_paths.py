"""Each shortcut against dense algebra or the exact route, and the work that it is meant to spare."""

import pickle

import numpy as np
import pytest
from linalg_support import dense_bounds, dense_g, nearest, row_normalised, shaped, tidy
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse import linalg

from spatialeff import spmatrix
from spatialeff._linalg import SpatialFilter, spectral_radius
from spatialeff._linalg.calibrated import Calibrated
from spatialeff._linalg.iterative import krylov_solve
from spatialeff._linalg.operator import Operator
from spatialeff._linalg.powers import sampled_moments
from spatialeff._linalg.probes import _SquaredNorm
from spatialeff._linalg.spectrum import real_part_bounds


@pytest.fixture
def factorisations(monkeypatch):
    calls, splu = [], linalg.splu
    monkeypatch.setattr(linalg, "splu", lambda *args, **kwargs: calls.append(1) or splu(*args, **kwargs))
    return calls


def assert_dense_algebra(spatial, lam):
    g, resolvent = dense_g(spatial.matrix, lam), spatial.at(lam)
    v = np.random.default_rng(0).normal(size=(spatial.n, 3))
    assert_allclose(resolvent.g(v), g @ v, atol=1e-9)
    assert_allclose(resolvent.g_t(v), g.T @ v, atol=1e-9)
    assert_allclose(resolvent.g_t(v[:, 0]), g.T @ v[:, 0], atol=1e-9)
    assert_allclose(resolvent.diagonal, np.diag(g), atol=1e-10)
    assert_allclose([resolvent.trace_square, resolvent.trace_gram], [np.sum(g * g.T), np.sum(g * g)], 1e-9)


def archipelago():
    """Components of many sizes, and islands, with their units shuffled."""
    parts = [nearest(size, 3, seed=size) for size in [*range(5, 40), 90, 120]] + [sparse.csr_array((7, 7))]
    matrix = tidy(sparse.block_diag(parts))
    order = np.random.default_rng(0).permutation(matrix.shape[0])
    return tidy(matrix[order][:, order])


@pytest.mark.parametrize("chains", [1, 2])
@pytest.mark.parametrize("lam", [0.0, 0.6, -1.1])
def test_many_components_are_eliminated_in_lanes(lam, chains, monkeypatch):
    if chains == 2:
        monkeypatch.setattr("spatialeff._linalg.blocks._TWO_CHAINS", 0)
    spatial = SpatialFilter(archipelago())
    assert [chain[0].centre.ndim for chain in spatial._routes.blocks.layout.chains] == [3] * chains
    assert_dense_algebra(spatial, lam)


@pytest.mark.parametrize("kind", ["symmetric", "rows scaled", "one weight off", "band", "directed"])
def test_dense_weights_with_and_without_symmetry(kind):
    rng = np.random.default_rng(0)
    array = rng.uniform(size=(260, 260)) * (1 - np.eye(260))
    array = array if kind == "directed" else array + array.T
    array[200, 150] *= 1.001 if kind == "one weight off" else 1
    array *= array > 1 if kind == "band" else 1
    matrix = tidy(array / array.sum(axis=1).max()) if kind == "symmetric" else row_normalised(tidy(array))
    spatial = SpatialFilter(matrix)
    for lam in (0.7, -3.0, 1e-9):
        assert_dense_algebra(spatial, lam)
        logdet = np.linalg.slogdet(np.eye(260) - lam * matrix.toarray())[1]
        assert_allclose(spatial.log_determinant(lam).value(lam), logdet, atol=1e-8)
    outside = spatial.at(1.5).solve(array[0])  # where S is not positive definite
    assert_allclose(outside - 1.5 * matrix @ outside, array[0], atol=1e-9)


@pytest.mark.parametrize("stored", [True, False])
@pytest.mark.parametrize(
    ("kind", "other"), [("knn", None), ("lanes", None), ("dense", None), ("hubs", "knn"), ("knn", "dense")]
)
def test_exact_joint_traces(kind, other, stored, monkeypatch):
    if not stored:
        monkeypatch.setattr("spatialeff._linalg.joint._STORED_UNITS", 0)
    monkeypatch.setattr("spatialeff._linalg.blocks._TWO_CHAINS", 0)
    w = archipelago() if kind == "lanes" else shaped(kind)
    m = w if other is None else shaped(other)
    lag, rho = SpatialFilter(w), -1.1
    traces = lag.joint(lag if other is None else SpatialFilter(m), 0.7, rho)
    r = np.eye(lag.n) - rho * m.toarray()
    pair = [r @ dense_g(w, 0.7) @ np.linalg.inv(r), dense_g(m, rho)]
    assert_allclose(traces.diagonals, np.column_stack([np.diag(a) for a in pair]), atol=1e-10)
    assert_allclose(traces.products, [[np.sum(a * b.T) for a in pair] for b in pair], rtol=1e-9)
    assert_allclose(
        traces.symmetric_products - traces.products, [[np.sum(a * b) for a in pair] for b in pair], rtol=1e-9
    )


@pytest.mark.parametrize("kind", ["knn", "binary", "signed", "groups", "hubs"])
def test_the_cheap_bounds_hold_every_real_part(kind):
    matrix = shaped(kind, 400)
    parts, (low, high) = np.linalg.eigvals(matrix.toarray()).real, real_part_bounds(matrix)
    assert low < parts.min() and parts.max() < high


def test_the_cheap_bounds_find_one_eigenvalue_that_stands_apart():
    """Two units that have only each other add −1 to the spectrum, and so end the space there."""
    matrix = tidy(sparse.block_diag([nearest(5200), [[0, 1], [1, 0]]]))
    spatial = SpatialFilter(matrix, "approx")
    assert spatial.contains(-0.99) and not spatial.contains(-1.01)


def test_large_weights_keep_their_whole_space(monkeypatch):
    monkeypatch.setattr("spatialeff._linalg.space.LARGE_UNITS", 0)
    matrix = shaped("binary", 400)
    spatial = SpatialFilter(matrix)
    for edge in dense_bounds(matrix):
        assert spatial.contains(0.9999 * edge) and not spatial.contains(1.0001 * edge)
        assert all(0 < spatial.room(share * edge) <= 1 - share + 1e-7 for share in (0.5, 0.87, 0.93, 0.99))


def large(kind):
    if kind == "knn":
        return nearest(5200)
    links = tidy((nearest(5200, 4) + nearest(5200, 4).T) > 0)
    return links / spectral_radius(links)


@pytest.mark.parametrize(
    ("kind", "lam"),
    [("knn", 0.85), ("knn", 0.95), ("knn", 0.999), ("knn", -2.0), ("spectral", 0.97)],
)
def test_near_an_edge_a_few_factorisations_keep_the_error_bounds(kind, lam, factorisations):
    matrix = large(kind)
    rough = SpatialFilter(matrix, "approx")
    curve, probed = rough.log_determinant(lam), rough.at(lam)
    found = curve.value(lam), curve.trace(lam), probed.trace_square + probed.trace_gram
    assert len(factorisations) <= 4  # two or three pins, and one for solves
    spatial = SpatialFilter(matrix, "exact")
    exact = spatial.at(lam)
    information = exact.trace_square + exact.trace_gram - 2 * exact.trace**2 / rough.n
    assert abs(found[0] - spatial.log_determinant(lam).value(lam)) < 0.01
    assert abs(found[1] - exact.trace) < 0.006 * np.sqrt(information)
    assert abs(found[2] - exact.trace_square - exact.trace_gram) < 0.01 * information
    assert abs(probed.diagonal_square - exact.diagonal_square) < 0.003 * information
    v = np.random.default_rng(0).normal(size=rough.n)
    assert_allclose(probed.g_t(v), exact.g_t(v), atol=1e-8)
    assert_allclose(probed.diagonal, exact.diagonal, atol=1e-8)
    guide = probed.summary(rough=True)
    assert abs(guide.trace_gram - exact.trace_gram) < 0.1 * information


def test_a_probed_diagonal_near_an_edge_is_finer_than_the_summary_s(monkeypatch):
    monkeypatch.setattr("spatialeff._linalg.routes._MODERATE_FLOPS", 0)
    matrix = nearest(5200)
    probed, exact = SpatialFilter(matrix, "approx").at(0.9), SpatialFilter(matrix, "exact").at(0.9)
    errors = [np.std(found - exact.diagonal) for found in (probed.diagonal, probed.summary().diagonal)]
    assert errors[0] < errors[1] / 2


def test_a_piece_is_stretched_a_little_before_the_next_is_factorised(factorisations):
    matrix, border = nearest(700), 1 - 0.72**2
    curve = SpatialFilter(matrix).log_determinant(border - 0.05, stretch=True)
    for lam, count in ((border + 0.029, 4), (border + 0.04, 8)):
        g = dense_g(matrix, lam)
        assert abs(curve.trace(lam) - np.trace(g)) < 1e-4 * np.sqrt(np.sum(g * g + g * g.T))
        assert len(factorisations) == count


def test_the_pinned_curve_is_smooth_and_shares_its_pins(factorisations):
    spatial = SpatialFilter(nearest(5200), "approx")
    curve, border = spatial.log_determinant(0.85), 1 - 0.72**6
    below, above = border - 1e-9, border + 1e-9
    curve.value(below)
    pins = len(factorisations)
    assert pickle.loads(pickle.dumps(spatial)).log_determinant(0.85).value(below) == curve.value(below)
    assert_allclose(curve.trace(above), curve.trace(below), rtol=1e-7)
    assert len(factorisations) - pins <= 2
    assert_allclose((curve.value(below) - curve.value(above)) / 2e-9, curve.trace(border), rtol=1e-4)
    assert_allclose((curve.trace(0.85 + 1e-6) - curve.trace(0.85 - 1e-6)) / 2e-6, curve.trace_square(0.85))


@pytest.mark.parametrize(("kind", "lam"), [("knn", 0.85), ("knn", 0.95), ("knn", -2.0), ("directed", 0.9)])
def test_strips_give_the_log_determinant_of_the_whole(kind, lam, monkeypatch):
    monkeypatch.setattr("spatialeff._linalg.strips.STRIP_UNITS", 0)
    points = np.random.default_rng(0).uniform(size=(5200, 2)) * [12, 1]
    matrix = spmatrix.knn(points, 10).sparse
    if kind == "directed":  # links that point east count for more, so walks go further than they return
        links = matrix.tocoo()
        matrix.data *= np.where(points[links.col, 0] > points[links.row, 0], 1.5, 1)
        matrix = row_normalised(matrix)
    curve, exact = (SpatialFilter(matrix, method).log_determinant(lam) for method in ("approx", "exact"))
    spread = np.sqrt(2 * exact.trace_square(lam))
    assert abs(curve.trace(lam) - exact.trace(lam)) < 0.006 * spread
    for point, plan in curve._errors:
        assert plan is not None
        value, slope = curve._strips.evaluator(plan)[0](point)
        assert abs(value - exact.value(point)) < 1e-3
        assert abs(slope + exact.trace(point)) < 0.001 * spread


def test_strips_are_refused_where_spillovers_reach_across_them(monkeypatch):
    monkeypatch.setattr("spatialeff._linalg.strips.STRIP_UNITS", 0)
    matrix = spmatrix.knn(np.random.default_rng(0).uniform(size=(5200, 2)) * [12, 1], 10).sparse
    curve = SpatialFilter(matrix, "approx").log_determinant(0.999)
    curve.trace(0.999)
    assert {plan for _, plan in curve._errors} == {None}


def test_a_sketch_that_cannot_be_corrected_is_not_used(monkeypatch):
    monkeypatch.setattr("spatialeff._linalg.sketch._ARNOLDI_STEPS", 2)
    monkeypatch.setattr("spatialeff._linalg.pinned._BEND_TOLERANCE", 1e-12)
    matrix = nearest(5200, 4)
    curve, exact = (SpatialFilter(matrix, method).log_determinant(0.99) for method in ("approx", "exact"))
    assert abs(curve.trace(0.99) - exact.trace(0.99)) < 0.002 * np.sqrt(2 * exact.trace_square(0.99))
    assert list(curve._corrections.values()) == [None]


def test_huge_weights_take_the_slope_from_real_factorisations(monkeypatch):
    monkeypatch.setattr("spatialeff._linalg.factor._COMPLEX_UNITS", 0)
    matrix = nearest(300)
    value, slope = SpatialFilter(matrix)._routes.factoriser.with_slope(0.9)
    assert_allclose(value, np.linalg.slogdet(np.eye(300) - 0.9 * matrix.toarray())[1], atol=1e-7)
    assert_allclose(slope, -np.trace(dense_g(matrix, 0.9)), rtol=1e-7)


@pytest.fixture
def as_if_very_large(monkeypatch):
    """A map of 5,200 units needs ten times the probes of one that is large enough for strips."""
    for module in ("strips", "near_edge"):
        monkeypatch.setattr(f"spatialeff._linalg.{module}.STRIP_UNITS", 0)
    monkeypatch.setattr("spatialeff._linalg.calibrated._MOST_PROBES", 60)
    return spmatrix.knn(np.random.default_rng(0).uniform(size=(5200, 2)) * [12, 1], 10).sparse


@pytest.mark.parametrize("lam", [0.82, 0.9, -1.8])
def test_one_factorisation_and_a_few_probes_keep_the_error_bounds(lam, as_if_very_large, factorisations):
    spatial = SpatialFilter(as_if_very_large, "approx")
    curve = spatial.log_determinant(lam)
    (parts,) = spatial._routes._large_curves._strips._parts.values()
    assert isinstance(curve, Calibrated) and len(factorisations) == len(parts)
    exact = SpatialFilter(as_if_very_large, "exact").log_determinant(lam)
    spread, pin = np.sqrt(2 * exact.trace_square(lam)), (curve._low + curve._high) / 2
    assert abs(curve.value(pin) - exact.value(pin)) < 0.002
    assert abs(curve.trace(pin) - exact.trace(pin)) < 0.001 * spread
    assert abs(curve.trace_square(lam) / exact.trace_square(lam) - 1) < 3 * 0.0014
    for point in (curve._low, lam, curve._high, curve._high + 1e-3):
        assert abs(curve.trace(point) - exact.trace(point)) < 3 * 0.006 * spread
    assert_allclose((curve.value(lam - 1e-6) - curve.value(lam + 1e-6)) / 2e-6, curve.trace(lam), rtol=1e-6)
    assert pickle.loads(pickle.dumps(spatial)).log_determinant(lam).trace(lam) == curve.trace(lam)


def test_one_factorisation_gives_the_same_curve_whatever_came_before(as_if_very_large):
    fresh, used = (SpatialFilter(as_if_very_large, "approx") for _ in range(2))
    used.log_determinant(0.9).trace(0.9)
    assert used.log_determinant(0.82).trace(0.82) == fresh.log_determinant(0.82).trace(0.82)


def test_one_factorisation_is_not_trusted_where_the_quadrature_has_not_settled(as_if_very_large, monkeypatch):
    monkeypatch.setattr("spatialeff._linalg.calibrated._MOST_PROBES", 10**6)
    monkeypatch.setattr("spatialeff._linalg.sketch._ARNOLDI_STEPS", 11)
    assert not isinstance(SpatialFilter(as_if_very_large, "approx").log_determinant(0.95), Calibrated)


def test_the_error_of_a_few_squared_norms_is_estimated_without_bias():
    rng = np.random.default_rng(0)
    matrix = (
        rng.normal(size=(300, 300))
        * rng.uniform(size=300) ** 4
        @ np.linalg.qr(rng.normal(size=(300, 300)))[0]
    )
    means, errors = [], []
    for _ in range(1000):
        norm = _SquaredNorm()
        means.append(np.mean([norm.add(matrix @ rng.choice([-1.0, 1.0], 300)) for _ in range(4)]))
        errors.append(norm.error() / 1.8)  # without the caution for nine degrees of freedom
    assert_allclose(np.sqrt(np.mean(np.square(errors))), np.std(means), rtol=0.1)


def test_single_precision_is_not_trusted_where_it_falls_short(monkeypatch):
    monkeypatch.setattr("spatialeff._linalg.iterative._SINGLE_PRECISION", 0)
    matrix, v = nearest(500), np.random.default_rng(0).normal(size=500)
    solution = krylov_solve(matrix, 0.9, v, 1e-11)
    assert_allclose(solution - 0.9 * matrix @ solution, v, atol=1e-9)


@pytest.mark.parametrize("kind", ["knn", "inverse distance", "inverse distance, near ones"])
def test_a_sample_of_rows_gives_the_low_traces_even_if_a_few_rows_hold_them(kind):
    points = np.random.default_rng(0).uniform(size=(1500, 2))
    matrix = nearest(1500) if kind == "knn" else spmatrix.idistance(points).sparse
    if "near" in kind:
        matrix = tidy(matrix.multiply(matrix > np.quantile(matrix.data, 0.99)))
    w, found = matrix.toarray(), sampled_moments(Operator(matrix))
    square = w @ w
    assert_allclose(found[0], np.trace(square) / 1500, rtol=0.03)
    assert_allclose(found[1:], np.vdot(square, w.T) / 1500, atol=0.05 * found[0] * spectral_radius(matrix))


@pytest.mark.parametrize("lam", [0.0, 0.6, -0.85])
def test_single_precision_guides_a_step_to_six_digits(lam):
    resolvent = SpatialFilter(nearest(900)).at(lam)
    rough, g = resolvent.summary(rough=True), dense_g(nearest(900), lam)
    assert rough.trace_gram != resolvent.trace_gram
    assert_allclose([rough.trace_square, rough.trace_gram], [np.sum(g * g.T), np.sum(g * g)], rtol=2e-6)
    assert_allclose(rough.diagonal, np.diag(g), atol=1e-6)


@pytest.mark.parametrize("cited", [False, True])
def test_the_row_sums_of_g_with_islands(cited):
    """They have a closed form unless a unit without neighbours is itself a neighbour."""
    matrix = archipelago().tolil()
    if cited:
        matrix[int(np.flatnonzero(matrix.sum(axis=1))[0])] = 0
    spatial = SpatialFilter(tidy(matrix))
    assert (spatial._routes.common_row_sums is None) == cited
    assert_allclose(spatial.at(0.7).row_sums, dense_g(spatial.matrix, 0.7).sum(axis=1), atol=1e-10)


@pytest.mark.parametrize("normalize", ["spectral", "row"])
def test_a_dense_symmetric_w_guides_a_step_in_single_precision(normalize):
    matrix = spmatrix.idistance(np.random.default_rng(0).uniform(size=(400, 2)), normalize=normalize).sparse
    for lam in (0.11, 0.5, 0.89, -0.85):
        resolvent, g = SpatialFilter(matrix).at(lam), dense_g(matrix, lam)
        rough = resolvent.summary(rough=True)
        assert rough.trace_gram != resolvent.trace_gram
        assert_allclose([rough.trace_square, rough.trace_gram], [np.sum(g * g.T), np.sum(g * g)], rtol=1e-5)
        assert_allclose(rough.diagonal, np.diag(g), atol=1e-5)
