"""The builders against their definitions written out, libpysal, and published weights."""

import itertools

import libpysal
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from spatialeff import DataWarning, SpatialEffError, datasets, spmatrix

geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")

POINTS = np.random.default_rng(1).uniform(0, 10, (60, 2))
CITIES = pd.DataFrame(
    {"lat": [48.86, 51.51, -17.7, -13.8], "lon": [2.35, -0.13, 178.1, -172.1]}, index=list("plfs")
)


def dense(weights, order=None):
    positions = slice(None) if order is None else weights.ids.get_indexer(order)
    return weights.sparse.toarray()[positions][:, positions]


def literal_knn(points, k):
    distances = cdist(points, points) + np.diag(np.full(len(points), np.inf))
    matrix = np.zeros_like(distances)
    np.put_along_axis(matrix, np.argsort(distances, kind="stable")[:, :k], 1, axis=1)
    return matrix


def squares(rows, columns, shrink=0.0):
    cells = itertools.product(range(rows), range(columns))
    return geopandas.GeoSeries([shapely.box(x, y, x + 1 - shrink, y + 1 - shrink) for y, x in cells])


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=2, max_size=60), st.data())
def test_knn_with_ties_and_shared_addresses_in_any_row_order(points, data):
    k = data.draw(st.integers(1, min(len(points) - 1, 9)))
    expected = literal_knn(points, k)
    np.testing.assert_array_equal(dense(spmatrix.knn(points, k, normalize=None)), expected)
    shuffled = pd.DataFrame(points).sample(frac=1, random_state=0)
    np.testing.assert_array_equal(
        dense(spmatrix.knn(shuffled, k, normalize=None), range(len(points))), expected
    )


def test_knn_copes_with_a_crowd_at_one_address():
    matrix = spmatrix.knn(np.zeros((50_000, 2)), 3).sparse
    assert matrix[[1]].indices.tolist() == [0, 2, 3]
    assert matrix[[49_999]].indices.tolist() == [0, 1, 2]


def test_every_kind_of_coordinates_gives_the_same_neighbours():
    frame = pd.DataFrame(POINTS, columns=["x", "y"], index=range(100, 160)).assign(
        code=[f"u{i}" for i in range(60)]
    )
    shapes = geopandas.GeoDataFrame(frame, geometry=shapely.points(POINTS))
    polars = pytest.importorskip("polars").DataFrame({"x": POINTS[:, 0], "y": POINTS[:, 1]})
    for coords, options, ids in [
        (POINTS, {}, range(60)),
        (polars, {}, range(60)),
        (frame[["x", "y"]].astype("Float64"), {}, frame.index),
        (frame, {"columns": ["x", "y"]}, frame.index),
        (frame, {"ids": "code"}, frame["code"]),
        (shapes, {"ids": "code"}, frame["code"]),
        (shapes.buffer(0.1), {}, frame.index),
    ]:
        weights = spmatrix.knn(coords, k=10, **options)
        np.testing.assert_allclose(dense(weights), literal_knn(POINTS, 10) / 10, rtol=1e-12)
        assert list(weights.ids) == list(ids)


@pytest.mark.parametrize(
    ("k", "cutoff", "power"), [(None, None, 1), (15, None, 1), (None, 1.2, 2), (4, 1.5, 0.5), (None, 2, 0)]
)
def test_idistance_follows_its_definition(k, cutoff, power):
    distances = cdist(POINTS, POINTS) + np.eye(60)
    expected = distances**-power * literal_knn(POINTS, k or 59) * (distances <= (cutoff or np.inf))
    weights = spmatrix.idistance(POINTS, k=k, cutoff=cutoff, power=power)
    np.testing.assert_allclose(
        dense(weights), expected / np.abs(np.linalg.eigvals(expected)).max(), rtol=1e-9
    )


def test_a_pair_at_the_cutoff_is_in_and_a_shared_address_takes_the_floor():
    band = spmatrix.idistance(np.arange(8) * 0.1, cutoff=0.1, power=0, normalize=None)
    np.testing.assert_array_equal(dense(band), np.eye(8, k=1) + np.eye(8, k=-1))
    floored = spmatrix.idistance([0, 0, 4], min_distance=0.5, normalize=None)
    np.testing.assert_array_equal(dense(floored)[0], [0, 2, 0.25])


@pytest.mark.parametrize("options", [{}, {"k": 3}, {"cutoff": 30_000}, {"cutoff": 1_500}])
def test_great_circles_follow_the_law_of_cosines(options):
    lat, lon = np.radians(CITIES.to_numpy().T)
    cosines = np.outer(np.sin(lat), np.sin(lat)) + np.outer(np.cos(lat), np.cos(lat)) * np.cos(
        lon[:, None] - lon
    )
    km = 6371.0088 * np.arccos(np.minimum(cosines, 1)) + np.diag(np.full(4, np.inf))
    assert km[0, 1] == pytest.approx(344, abs=1)  # Paris to London
    shapes = geopandas.GeoSeries.from_xy(CITIES["lon"], CITIES["lat"], crs=4326)
    for coords, distance in [
        (CITIES, "great-circle"),
        (CITIES.to_numpy()[:, ::-1], "great-circle"),
        (shapes, None),
        (shapes.to_crs(3857), "great-circle"),
    ]:
        weights = spmatrix.idistance(coords, distance=distance, normalize=None, **options)
        np.testing.assert_allclose(dense(weights), (km <= options.get("cutoff", np.inf)) / km, rtol=1e-9)


def test_the_oecd_weights_are_rebuilt_from_coordinates(restricted):
    coords = pd.read_csv(restricted / "oecd" / "coords.csv", index_col="id")
    options = {"distance": "great-circle", "normalize": "row"}
    for name, built in [
        ("w_invdist", spmatrix.idistance(coords, **options)),
        ("w_knn7", spmatrix.knn(coords, 7, **options)),
    ]:
        published = spmatrix.read(restricted / "oecd" / f"{name}.csv")
        np.testing.assert_allclose(dense(built), dense(published, coords.index), rtol=1e-9)


@pytest.mark.parametrize("shape", [(1, 2), (1, 5), (2, 2), (3, 2), (4, 6)])
@pytest.mark.parametrize("kind", ["rook", "queen"])
@pytest.mark.parametrize("torus", [False, True])
def test_lattice_follows_its_definition(shape, kind, torus):
    cells = np.array(list(np.ndindex(shape)))
    steps = np.abs(cells[:, None] - cells)
    steps = np.minimum(steps, shape - steps) if torus else steps
    expected = 1.0 * ((steps.sum(axis=2) if kind == "rook" else steps.max(axis=2)) == 1)
    np.testing.assert_array_equal(
        dense(spmatrix.lattice(*shape, kind=kind, torus=torus, normalize=None)), expected
    )
    spectral = spmatrix.lattice(*shape, kind=kind, torus=torus)
    np.testing.assert_allclose(dense(spectral), expected / np.linalg.eigvalsh(expected).max(), rtol=1e-12)


def test_contiguity_rebuilds_the_columbus_weights_from_a_shuffled_map():
    shapes = geopandas.read_file(f"{libpysal.__path__[0]}/examples/columbus/columbus.shp").sample(
        frac=1, random_state=0
    )
    built, (_, expected) = (
        spmatrix.contiguity(shapes, ids="POLYID", normalize="row"),
        datasets.load("columbus"),
    )
    assert list(built.ids) == list(shapes["POLYID"])
    np.testing.assert_array_equal(dense(built, expected.ids), dense(expected))


@pytest.mark.parametrize(("kind", "metric"), [("rook", "cityblock"), ("queen", "chebyshev")])
def test_contiguity_of_first_and_second_order_with_an_island(kind, metric):
    shapes = geopandas.GeoSeries([shapely.box(50, 50, 51, 51), *squares(4, 5)])
    cells = [(50, 50), *np.ndindex(4, 5)]
    steps = cdist(cells, cells, metric)
    for first, second in [(1, 0), (1, 0.5), (0, 1)]:
        weights = spmatrix.contiguity(shapes, kind=kind, first=first, second=second, normalize=None)
        np.testing.assert_array_equal(dense(weights), first * (steps == 1) + second * (steps == 2))


@pytest.mark.parametrize("gap", [0, 1e-7, -1e-3])
def test_borders_without_common_vertices_are_noticed_and_the_remedy_links_them(gap):
    """Two rows of bricks. Each brick meets two of the other row, and shares no corner with them."""
    bricks = [shapely.box(x + y / 2, y * (1 + gap), x + y / 2 + 1, y + 1) for y in (0, 1) for x in range(4)]
    wall = geopandas.GeoSeries(bricks)
    with pytest.warns(DataWarning, match="7 pairs of polygons meet.*among the 6 pairs") as caught:
        spmatrix.contiguity(wall)
    snap = float(str(caught[0].message).split("snap=")[1].split()[0])
    assert spmatrix.contiguity(wall, snap=snap).sparse.nnz == 2 * (6 + 7)


@pytest.mark.parametrize(("shrink", "snap"), [(0.01, 0.02), (-0.01, 0)])
def test_snap_bridges_gaps_and_overlaps(shrink, snap):
    weights = spmatrix.contiguity(squares(3, 4, shrink), snap=snap)
    np.testing.assert_allclose(dense(weights), dense(spmatrix.lattice(3, 4, kind="queen")))


def literal_flows(frame, sizes):
    pairs, total = list(zip(frame["exporter"], frame["importer"], strict=True)), sum(sizes.values())
    return np.array([[sizes[k] / total if m == j and k != i else 0 for k, m in pairs] for i, j in pairs])


SIZES = {"a": 1, "b": 3, "c": 6}
FLOWS = pd.DataFrame(
    [(i, j, SIZES[i]) for i in "abc" for j in "abc"], columns=["exporter", "importer", "people"]
)


def test_flows_in_any_order_and_with_some_absent():
    frame = FLOWS.sample(7, random_state=3)
    for data, size in [(frame, "people"), (frame, SIZES), (frame.astype("category"), pd.Series(SIZES))]:
        weights = spmatrix.flows(data, "exporter", "importer", size, normalize=None)
        assert weights.ids.equals(frame.index)
        np.testing.assert_allclose(dense(weights), literal_flows(frame, SIZES), rtol=1e-15)
    indexed = frame.set_index(["exporter", "importer"])
    weights = spmatrix.flows(indexed, "exporter", "importer", SIZES | {"rest": 10}, normalize=None)
    assert weights.ids.equals(indexed.index)
    np.testing.assert_allclose(dense(weights), literal_flows(frame, SIZES) / 2, rtol=1e-15)


def test_a_column_of_sizes_is_not_taken_for_sizes_by_region_number():
    numbered = FLOWS.assign(exporter=np.repeat(range(3), 3), importer=np.tile(range(3), 3))
    weights = spmatrix.flows(numbered, "exporter", "importer", numbered["people"], normalize=None)
    np.testing.assert_allclose(dense(weights), literal_flows(FLOWS, SIZES), rtol=1e-15)


def test_flows_on_the_trade_of_1993(restricted):
    frame = pd.read_csv(restricted / "trade_1993" / "data.csv")
    sizes = pd.read_csv(restricted / "trade_1993" / "regions.csv", index_col="region")["pop1993"]
    block = np.tile(sizes / sizes.sum(), (40, 1)) * (1 - np.eye(40))
    radius = np.linalg.eigvals(block).real.max()
    full = spmatrix.flows(frame, "exporter", "importer", "pop_exporter", ids="id")
    np.testing.assert_allclose(dense(full), literal_flows(frame, sizes.to_dict()) / radius, rtol=1e-9)
    traded = frame[frame["trade_usd"] > 0].sample(frac=1, random_state=0)
    part = spmatrix.flows(traded, "exporter", "importer", sizes, normalize=None)
    np.testing.assert_allclose(dense(part), dense(full, traded["id"]) * radius, rtol=1e-9)


def many_flows():
    return pd.DataFrame({"exporter": np.arange(300_000), "importer": 0, "people": 1})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: spmatrix.knn(POINTS, 60), "Lower k"),
        (lambda: spmatrix.knn(POINTS, 2.5), "whole number"),
        (lambda: spmatrix.knn(POINTS.T, 1), "Transpose"),
        (lambda: spmatrix.knn(None, 1), "at least two points"),
        (lambda: spmatrix.knn([[0, 1], [2]], 1), "must be numbers"),
        (lambda: spmatrix.knn(CITIES.assign(income=1), 1), "Say which columns"),
        (lambda: spmatrix.knn(CITIES, 1, columns=["x", "y"]), "columns are 'lat', 'lon'"),
        (lambda: spmatrix.knn(POINTS, 1, ids="code"), "DataFrame"),
        (lambda: spmatrix.knn(CITIES.assign(lat="3,5"), 1), "'lat' must be numbers"),
        (lambda: spmatrix.knn(CITIES.replace(51.51, np.nan), 1), "'l' have missing"),
        (lambda: spmatrix.knn(geopandas.GeoSeries([None, *squares(1, 2)]), 1), "0 have missing"),
        (lambda: spmatrix.knn(CITIES.set_axis(list("aabc")), 1), "ids=.*repeats 'a'"),
        (lambda: spmatrix.knn(CITIES.to_numpy(), 1, distance="great-circle"), "Swap the columns"),
        (lambda: spmatrix.knn(POINTS, 1, normalize="r"), "not known"),
        (lambda: spmatrix.idistance([0, 0, 1]), "0, 1 share their coordinates.*min_distance"),
        (lambda: spmatrix.idistance([[180, 5], [-180, 5]], distance="great-circle"), "share"),
        (lambda: spmatrix.idistance([0, 3, 7], cutoff=1), "closest are 3 apart"),
        (lambda: spmatrix.idistance(POINTS, power=-1), "positive"),
        (lambda: spmatrix.idistance(POINTS, power=1e4), "floating point"),
        (lambda: spmatrix.idistance(np.arange(1e6)), "limit.*Give k or cutoff"),
        (lambda: spmatrix.idistance(np.arange(3e5), cutoff=1e5), "limit.*Lower cutoff"),
        (lambda: spmatrix.knn(np.arange(1e6), 500_000), "limit"),
        (lambda: spmatrix.lattice(10**6, 10**6), "limit"),
        (lambda: spmatrix.lattice(1, 1), "one cell"),
        (lambda: spmatrix.lattice(2, 2, kind="bishop"), "not known"),
        (lambda: spmatrix.contiguity("map.shp"), "geopandas.read_file"),
        (lambda: spmatrix.contiguity(squares(2, 2).centroid), "spmatrix.knn"),
        (lambda: spmatrix.contiguity(squares(2, 2, 0.01)), "snap"),
        (lambda: spmatrix.contiguity(squares(2, 2), kind="rook", snap=1), "queen"),
        (lambda: spmatrix.flows(FLOWS, "from", "importer", "people"), "origin must name"),
        (lambda: spmatrix.flows(FLOWS, "importer", "exporter", "people"), "origin's size"),
        (lambda: spmatrix.flows(FLOWS, "exporter", "importer", {"a": 1}), "lacks the origins 'b', 'c'"),
        (lambda: spmatrix.flows(FLOWS, "exporter", "importer", SIZES | {"b": 0}), "'b' is missing or not"),
        (lambda: spmatrix.flows(FLOWS.replace("c", "b"), "exporter", "importer", SIZES), "repeat"),
        (lambda: spmatrix.flows(FLOWS.replace("c", None), "exporter", "importer", SIZES), "lack an origin"),
        (lambda: spmatrix.flows(FLOWS[:3], "exporter", "importer", SIZES), "share a destination"),
        (lambda: spmatrix.flows(many_flows(), "exporter", "importer", "people"), "limit"),
    ],
)
def test_bad_requests_name_the_cause(build, message):
    with pytest.raises(SpatialEffError, match=message):
        build()
