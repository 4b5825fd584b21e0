"""pandas, numpy and scipy write a known matrix in their usual ways. We return it, warn, or refuse."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist

from spatialeff import DataWarning, SpatialEffError, spmatrix

IDS = {
    "from 0": lambda n, random: np.arange(n),
    "from 1": lambda n, random: np.arange(n) + 1,
    "shuffled from 0": lambda n, random: random.permutation(n),
    "shuffled from 1": lambda n, random: random.permutation(n) + 1,
    "codes": lambda n, random: random.choice(9000, n, replace=False) + 1000,
    "padded": lambda n, random: [f"{code:05}" for code in random.choice(9000, n, replace=False)],
    "names": lambda n, random: [f"{name}{'e' * (i // 6)}" for i, name in enumerate(NAMES * 3)][:n],
}
NAMES = ["Ashe", "New Hanover", "O'Brien", "Liège", "# 5", "Lee, VA"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("foreign")


@st.composite
def networks(draw):
    """A square frame: nearest neighbours, mutual or not, with equal, row-scaled or decaying weights."""
    n, random = draw(st.integers(5, 14)), np.random.default_rng(draw(st.integers(0, 999)))
    distances = cdist(*[random.random((n, 2))] * 2) + np.diag(np.full(n, np.inf))
    linked = distances <= np.sort(distances)[:, [draw(st.integers(1, 3))]]
    linked = linked | linked.T if draw(st.booleans()) else linked
    kinds = [linked * 1, linked * 1.0, linked / linked.sum(axis=1, keepdims=True), linked / distances]
    ids = IDS[draw(st.sampled_from(list(IDS)))](n, random)
    return pd.DataFrame(kinds[draw(st.integers(0, 3))], index=ids, columns=ids)


def outcome(path, frame, *, has_ids=True, **options):
    """Whether the file was read without a doubt. If it was, it must be `frame`."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        try:
            w = spmatrix.read(path, **options)
        except (SpatialEffError, DataWarning):
            return False
    assert w.n == len(frame), path.read_bytes()
    order = w.ids.get_indexer(frame.index) if has_ids else np.arange(w.n)
    assert order.min() >= 0, path.read_bytes()
    np.testing.assert_array_equal(w.sparse.toarray()[order][:, order], frame, err_msg=str(path.read_bytes()))
    return True


def links_of(frame, names=("source", "target", "weight")):
    stacked = frame.stack()
    return stacked[stacked != 0].reset_index().set_axis(list(names), axis=1)


def binary(frame):
    return (frame != 0) * 1.0


DIALECTS = st.sampled_from(
    [{}, {"sep": "\t"}, {"sep": ";", "decimal": ","}, {"quoting": 2}, {"encoding": "utf-16"}, {"sep": "|"}]
)
# For each way to write: whether it keeps the ids, and whether it leaves no room for doubt.
TABLES = {
    "both sides": (lambda f: (f, {}), True, True),
    "named index": (lambda f: (f.rename_axis("id"), {}), True, True),
    "no corner": (lambda f: (f, {"index_label": False}), True, True),
    "header only": (lambda f: (f, {"index": False}), True, True),
    "index only": (lambda f: (f, {"header": False}), True, True),
    "bare": (lambda f: (f, {"header": False, "index": False}), False, True),
    "no labels": (lambda f: (pd.DataFrame(f.to_numpy()), {}), False, True),
    "reset index": (lambda f: (f.rename_axis("code").reset_index(), {}), True, True),
    "ids last": (lambda f: (f.assign(code=f.index), {"index": False}), True, True),
    "extra text": (lambda f: (f.assign(region="north"), {}), True, True),
    "empty diagonal": (lambda f: (f.mask(np.eye(len(f), dtype=bool)), {}), True, True),
    "bare, empty diagonal": (
        lambda f: (f.mask(np.eye(len(f), dtype=bool)), {"header": False, "index": False}),
        False,
        True,
    ),
    "empty for zero": (lambda f: (f.mask(f == 0), {}), True, False),
    "extra numbers": (lambda f: (f.assign(total=f.sum(axis=1)), {}), True, False),
    "sorted columns": (lambda f: (f.sort_index(axis=1), {}), True, False),
    "reversed columns": (lambda f: (f.iloc[:, ::-1], {}), True, False),
    "default columns": (lambda f: (pd.DataFrame(f.to_numpy(), index=f.index), {}), True, False),
    "default index": (lambda f: (f.reset_index(drop=True), {}), True, False),
    "prefixed": (lambda f: (f.add_prefix("w_"), {}), True, True),
    "as R names them": (
        lambda f: (f.set_axis([f"V{i + 1}" for i in range(len(f))], axis=1), {}),
        True,
        False,
    ),
    "a row short": (lambda f: (f.iloc[:-1], {}), True, False),
    "a column short": (lambda f: (f.iloc[:, :-1], {}), True, False),
}


@pytest.mark.parametrize("way", TABLES)
@settings(max_examples=25)
@given(frame=networks(), dialect=DIALECTS)
def test_tables_as_pandas_writes_them(folder, way, frame, dialect):
    arrange, has_ids, is_clear = TABLES[way]
    table, options = arrange(frame)
    table.to_csv(folder / "w.csv", **options, **dialect)
    has_bare_hash = "# 5" in frame.index and way in ("index only", "prefixed")  # it may be a comment
    assert outcome(folder / "w.csv", frame, has_ids=has_ids) or not is_clear or has_bare_hash


# For each way to write: whether it keeps the values, and whether it leaves no room for doubt.
EDGE_LISTS = {
    "plain": (lambda f: (links_of(f), {"index": False}), True, True),
    "with its index": (lambda f: (links_of(f), {}), True, True),
    "index unheaded": (lambda f: (links_of(f), {"index_label": False}), True, True),
    "shuffled": (lambda f: (links_of(f).sample(frac=1, random_state=0), {}), True, True),
    "reversed columns": (lambda f: (links_of(f).iloc[:, ::-1], {"index": False}), True, True),
    "reset index": (lambda f: (links_of(f).iloc[:, :2].reset_index(), {"index": False}), False, True),
    "reset twice": (lambda f: (links_of(f).reset_index(), {}), True, True),
    "with a year": (lambda f: (links_of(f).iloc[:, :2].assign(year=2020), {"index": False}), False, True),
    "other names": (lambda f: (links_of(f, "abc"), {}), True, True),
    "other names, no values": (
        lambda f: (links_of(f, "abc")[["a", "b"]], {"index_label": "id"}),
        False,
        False,
    ),
    "every pair": (lambda f: (f.stack(), {}), True, True),
    "stacked": (lambda f: (f.stack().loc[lambda s: s != 0], {}), True, True),
    "stacked, named": (lambda f: (f.rename_axis(index="i", columns="j").stack(), {}), True, True),
    "stacked, reset": (lambda f: (f.stack().reset_index(), {"index": False}), True, True),
    "melted": (lambda f: (f.reset_index().melt("index"), {"index": False}), True, True),
    "default header": (lambda f: (links_of(f, range(3)), {"index": False}), True, False),
    "default header, no values": (lambda f: (links_of(f, range(3))[[0, 1]], {"index": False}), False, False),
    "default header and index": (lambda f: (links_of(f, range(3)), {}), True, True),
    "default both, no values": (lambda f: (links_of(f, range(3))[[0, 1]], {}), False, True),
    "no header": (lambda f: (links_of(f), {"index": False, "header": False}), True, True),
    "no header, but an index": (lambda f: (links_of(f), {"header": False}), True, False),
    "an index and no more": (lambda f: (links_of(f).iloc[:, :2], {"header": False}), False, False),
}


@pytest.mark.parametrize("way", EDGE_LISTS)
@settings(max_examples=25)
@given(frame=networks(), dialect=DIALECTS)
def test_edge_lists_as_pandas_writes_them(folder, way, frame, dialect):
    arrange, has_values, is_clear = EDGE_LISTS[way]
    edges, options = arrange(frame)
    edges.to_csv(folder / "w.csv", **options, **dialect)
    has_bare_hash = "# 5" in frame.index and not frame["# 5"].any()  # it may be a comment
    assert outcome(folder / "w.csv", frame if has_values else binary(frame)) or not is_clear or has_bare_hash


@given(frame=networks(), delimiter=st.sampled_from(" ,\t"), header=st.sampled_from(["", "weight to from"]))
def test_as_numpy_writes_them(folder, frame, delimiter, header):
    frame = pd.DataFrame(frame.to_numpy(dtype=float))
    np.savetxt(folder / "w.txt", frame, delimiter=delimiter)
    assert outcome(folder / "w.txt", frame, has_ids=False)
    edges = links_of(frame).iloc[:, :: -1 if header else 1]
    np.savetxt(folder / "w.txt", edges, delimiter=delimiter, header=header.replace(" ", delimiter))
    assert outcome(folder / "w.txt", frame)


@given(
    frame=networks(),
    store=st.sampled_from([np.array, sparse.coo_matrix, sparse.csr_array, sparse.csc_matrix]),
    dtype=st.sampled_from(["f8", "i8", "i4", "u1", "u4", "u8", "bool"]),
    options=st.sampled_from([{}, {"do_compression": True}, {"format": "4"}]),
)
def test_as_scipy_writes_them(folder, frame, store, dtype, options):
    frame = frame.astype(float) if dtype == "f8" else binary(frame)
    matrix = store(frame.to_numpy().astype(dtype))
    scipy.io.savemat(folder / "w.mat", {"W": matrix, "ids": np.array(list(frame.index))}, **options)
    is_latin = options.get("format") != "4" or "Liège" not in frame.index
    assert outcome(folder / "w.mat", frame) or not is_latin
    scipy.io.mmwrite(
        folder / "w.mtx", matrix.astype(float) if dtype in ("u1", "bool") else matrix, precision=17
    )
    assert outcome(folder / "w.mtx", frame, has_ids=False)
