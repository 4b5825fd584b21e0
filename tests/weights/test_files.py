"""Weights files as people have them."""

import codecs
from pathlib import Path

import libpysal
import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

from spatialeff import DataWarning, SpatialEffError, spmatrix
from spatialeff._weights.files.matlab import _level_5

SAMPLES = Path(libpysal.__path__[0]) / "examples"
IDS = ["01003", "01001", "02000", "01005"]
MATRIX = np.array([[0, 0.5, 0, -2], [1.5, 0, 0, 0], [0, 0, 0, 0], [0.25, 3, 0, 0]])
WEIGHTS = spmatrix.SpatialWeights(MATRIX, ids=IDS)
EDGES = "01003 01001 0.5\n01003 01005 -2\n01001 01003 1.5\n02000 02000 0\n01005 01003 0.25\n01005 01001 3\n"
ROWS = "01003 0 0.5 0 -2\n01001 1.5 0 0 0\n02000 0 0 0 0\n01005 0.25 3 0 0\n"
GAL = "4\n01003 2\n01001 01005\n01001 1\n01003\n02000 0\n\n01005 2\n01003 01001\n"
BANNER = "%%MatrixMarket matrix coordinate real general\n"
FILES = {
    "w.gal": GAL,
    "w.gwt": "0 4 counties FIPS\n" + EDGES,
    "w.txt": "4\n" + ROWS,
    "w.mtx": BANNER + "% a comment\n4 4 5\n1 2 0.5\n1 4 -2\n2 1 1.5\n4 1 0.25\n4 2 3\n",
    "edges.csv": ("from to weight\n" + EDGES).replace(" ", ","),
    "table.csv": (" 01003 01001 02000 01005\n" + ROWS).replace(" ", ","),
}
SAVES = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "DOS": lambda text: text.replace("\n", " \r\n").encode() + b"\r\n\r\n\x1a",
    "no last newline": lambda text: text.rstrip().encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").replace(" ", "\t").encode(),
    "typeset minus": lambda text: text.replace("-", "−").encode(),
}


@pytest.fixture
def read(tmp_path):
    def save_and_read(name, content, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return spmatrix.read(tmp_path / name, **options)

    return save_and_read


def assert_is(weights, matrix=MATRIX, ids=IDS):
    assert list(weights.ids) == list(ids)
    np.testing.assert_array_equal(weights.sparse.toarray(), matrix)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("save", SAVES)
def test_each_format_however_it_was_saved(read, name, save):
    weights = read(name, SAVES[save](FILES[name]))
    assert_is(weights, MATRIX != 0 if name == "w.gal" else MATRIX, range(4) if name == "w.mtx" else IDS)


@pytest.mark.parametrize("header", ["4\n", "0 4\n", "0 4 my map.shp FIPS\n", "0 4 map\n"])
def test_headers_of_one_field_or_several(read, header):
    assert_is(read("w.gal", header + GAL[2:].replace("\n\n", "\n")), MATRIX != 0)
    assert_is(read("W.GWT", header + EDGES))


LINKS = [line.split() for line in EDGES.splitlines()]


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("", "{0},{1},{2}"),
        ("", "{0} {1}   {2}"),
        ("a,b,c", "{0}, {1}, {2}"),
        ("weight,to,from", "{2},{1},{0}"),
        ("NeighborID,focal_id,x", "{1},{0},{2}"),
        ("Weight|a|b", "{2}|{0}|{1}"),
        ('"","from","to","weights"', '"7","{0}","{1}",{2}'),
        ('"from" "to" "weights"', '"7" "{0}" "{1}" {2}'),
        ("id,source,note,target,value", '7,{0},"x; y, z",{1},{2}'),
        ("sep=;\nfrom;to;weight", "{0};{1};{2}"),
        ("# made in 2020, by hand\nMy weights,,,,\n,,,,\n,from,to,weight,", ",{0},{1},{2},"),
    ],
)
def test_edge_lists(read, header, line):
    assert_is(read("w.csv", "\n".join([header, *(line.format(*link) for link in LINKS)])))


def test_the_user_picks_the_columns(read):
    text = "x,b,a,z\n" + "".join(f"{w},{j},{i},9\n" for i, j, w in LINKS)
    assert_is(read("w.csv", text, columns=("a", "b", "x")))
    assert_is(read("w.csv", text, columns=(2, 1, 0)))
    assert list(read("w.csv", "a,b\nc,d\nd,c\nc,e", columns=(0, 1)).ids) == list("abcde")


@pytest.mark.parametrize("n", [2, 3, 4])
def test_square_tables_even_when_shaped_like_an_edge_list(read, n):
    matrix, ids = MATRIX[:n, :n], IDS[:n]
    frame = pd.DataFrame(matrix, index=ids, columns=ids)
    for text in [
        frame.to_csv(),
        frame.iloc[:, ::-1].to_csv(index_label="id"),
        frame.to_csv(index=False),
        frame.to_csv(header=False),
        frame.to_csv(index_label=False, sep=" "),
        frame.add_prefix("X").to_csv(),
        frame.set_axis([f"V{i + 1}" for i in range(n)], axis=1).to_csv(),
        frame.reset_index(drop=True).to_csv(),
    ]:
        assert_is(read("w.csv", text), matrix, ids)
    bare = read("w.csv", frame.to_csv(header=False, index=False))
    assert_is(bare, matrix, range(n))
    assert not bare._has_ids


@pytest.mark.parametrize("header", ["", "from,to,weight\n", "a,b,c\n"])
@pytest.mark.parametrize("count", [2, 3, 4])
def test_edge_lists_shaped_like_a_square_table(read, header, count):
    lines, expected = ["0,1,1", "1,0,1", "1,2,1", "2,1,1"][:count], np.zeros((3, 3))
    for line in lines:
        expected[int(line[0]), int(line[2])] = 1
    n = min(count, 3)
    assert_is(read("w.csv", header + "\n".join(lines)), expected[:n, :n], range(n))


@pytest.mark.parametrize(
    ("spelling", "ids"),
    [("{}", [1, 2, 10]), ("{:.4f}", [1, 2, 10]), ("{:.7e}", [1, 2, 10]), ("r{}", ["r1", "r2", "r10"])],
)
def test_an_edge_list_in_no_order_is_sorted_by_id(read, spelling, ids):
    text = "".join(
        f"{spelling.format(i)} {spelling.format(j)} {i}\n"
        for i, j in [(2, 1), (10, 1), (1, 2), (2, 10), (1, 10)]
    )
    assert_is(read("w.dat", text), [[0, 1, 1], [2, 0, 2], [10, 0, 0]], ids)


def test_ids_add_islands_set_the_order_and_label_bare_files(read):
    without_island = EDGES.replace("02000 02000 0\n", "")
    numbers = [1005, 2000, 1001, 1003]
    for name, text in [("w.gwt", "4\n" + without_island), ("w.csv", without_island)]:
        assert_is(read(name, text, ids=numbers), MATRIX[::-1, ::-1], numbers)
    assert_is(read("w.mtx", FILES["w.mtx"], ids=IDS))


def test_a_gwt_of_row_numbers_keeps_the_islands_that_it_does_not_name(read):
    ends = [[0, 0, 1], [0, 0, 0], [1, 0, 0]]
    assert_is(read("w.gwt", "3\n1 3 1\n3 1 1"), ends, [1, 2, 3])
    assert_is(read("w.gwt", "3\n0 2 1\n2 0 1"), ends, [0, 1, 2])
    with pytest.warns(DataWarning, match="taken to be 1 to 3"):
        assert read("w.gwt", "3\n1 2 1\n2 1 1").n == 3


def test_the_user_says_what_the_values_are(read):
    text = "2\n1 2 4\n2 1 8\n1 1 0\n"
    for options, values in [
        ({}, (4, 8)),
        ({"values": "distances"}, (0.25, 0.125)),
        ({"values": "links"}, (1, 1)),
        ({"normalize": "minmax"}, (0.5, 1)),
    ]:
        assert_is(read("w.gwt", text, **options), np.diag(values)[:, ::-1], [1, 2])
    assert_is(read("w.kwt", text.replace("1 1 0", "1 1 1"), drop_diagonal=True), [[0, 4], [8, 0]], [1, 2])
    with pytest.warns(DataWarning, match="values='distances'"):
        read("w.csv", "from,to,dist_km\n1,2,4\n2,1,8")


@pytest.mark.parametrize("number", ["1.234,5", "1,234.5", "1\u00a0234,5", "1.2345E+03"])
def test_numbers_as_spreadsheets_format_them(read, number):
    assert_is(read("w.csv", f"1;2;{number}\n2;1;3"), [[0, 1234.5], [3, 0]], [1, 2])


def test_an_id_typeset_in_another_way_is_the_same_unit(read):
    text = "from,to\nLiège,o’hare\nO'Hare,New\u00a0York\nNew York,Lie\u0300ge"
    assert_is(read("w.csv", text), np.eye(3)[[1, 2, 0]], ["Liège", "O'Hare", "New York"])


def test_a_legacy_code_page_is_guessed_aloud(read):
    text = "from;to\nLiège;Zürich\nZürich;Liège\n"
    with pytest.warns(DataWarning, match="encoding="):
        assert list(read("w.csv", text.encode("cp1252")).ids) == ["Liège", "Zürich"]
    assert list(read("w.csv", text.encode("cp850"), encoding="cp850").ids) == ["Liège", "Zürich"]
    assert_is(read("w.gwt", ("0 4 régions id\n" + EDGES).encode("cp1252")))


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("1\t2\t1,234", ",", 1.234),
        ("1\t2\t1,234", ".", 1234),
        ("1;2;1.234", ",", 1234),
        ("1;2;1.234", ".", 1.234),
    ],
)
def test_a_doubtful_decimal_mark_is_asked_for(read, text, decimal, value):
    with pytest.raises(SpatialEffError, match=r"line 1: .*decimal="):
        read("w.csv", text)
    assert read("w.csv", text, decimal=decimal).sparse[0, 1] == value


@pytest.mark.parametrize("matrix", [MATRIX, MATRIX + MATRIX.T, MATRIX - MATRIX.T])
@pytest.mark.parametrize("store", [np.array, sparse.coo_matrix])
def test_matrix_market_as_scipy_writes_and_reads_it(tmp_path, matrix, store):
    path = tmp_path / "w.mtx"
    scipy.io.mmwrite(path, store(matrix))
    assert_is(spmatrix.read(path), matrix, range(4))
    spmatrix.write(matrix, path)
    np.testing.assert_array_equal(scipy.io.mmread(path).toarray(), matrix)


def test_a_matrix_market_pattern(read):
    text = "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 1\n3 1\n"
    assert_is(read("w.txt", text), [[0, 0, 1], [0, 0, 0], [1, 0, 0]], range(3))


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
@pytest.mark.parametrize(
    "matrix",
    [
        MATRIX,
        np.float32(MATRIX),
        np.uint8(MATRIX != 0),
        sparse.csc_matrix(MATRIX),
        sparse.csc_matrix(MATRIX != 0),
    ],
)
def test_matlab_as_scipy_writes_it(tmp_path, options, matrix):
    scipy.io.savemat(
        tmp_path / "w.mat", {"n": 4, "y": np.ones((4, 2)), "note": "text", "Wq": matrix}, **options
    )
    assert_is(spmatrix.read(tmp_path / "w.mat"), sparse.csr_array(matrix).toarray(), range(4))


def test_matlab_as_matlab_writes_it():
    folder = Path(scipy.io.matlab.__path__[0]) / "tests" / "data"
    if not folder.is_dir():
        pytest.skip("scipy is installed without its sample files")
    expected = scipy.io.loadmat(folder / "logical_sparse.mat")["sp_log_5_4"]
    variables = dict(_level_5((folder / "logical_sparse.mat").read_bytes(), "w"))
    np.testing.assert_array_equal(variables["sp_log_5_4"].toarray(), expected.toarray())
    big_endian = dict(_level_5((folder / "testsparse_6.1_SOL2.mat").read_bytes(), "w"))
    assert big_endian["testsparse"].toarray()[0].tolist() == [1, 2, 3, 4, 5]


def test_matlab_with_several_matrices(tmp_path):
    path = tmp_path / "w.mat"
    scipy.io.savemat(
        path, {"A": MATRIX, "B": MATRIX.T, "C": MATRIX * 1j, "info": {"a": 1}, "ids": [9.0, 8, 7, 6]}
    )
    assert_is(spmatrix.read(path, variable="B"), MATRIX.T, [9, 8, 7, 6])
    with pytest.raises(SpatialEffError, match=r"variable=.*'A', 'B'\."):
        spmatrix.read(path)


@pytest.mark.filterwarnings("ignore::UserWarning:libpysal", "ignore::RuntimeWarning:libpysal")
def test_the_samples_installed_with_libpysal():
    paths = [
        path
        for suffix in ("gal", "gwt", "mtx", "mat", "dat", "swm")
        for path in SAMPLES.glob(f"*/*.{suffix}")
    ]
    assert paths
    for path in paths:
        ours, file = spmatrix.read(path, values="weights"), libpysal.io.open(str(path))
        theirs = file.read()
        file.close()
        labels = [int(float(label)) for label in theirs.id_order]
        order = ours.ids.get_indexer(labels) if ours._has_ids else np.argsort(np.argsort(labels))
        np.testing.assert_array_equal(
            ours.sparse[order][:, order].toarray(), theirs.sparse.toarray(), err_msg=path.name
        )
    full, listed = (spmatrix.read(SAMPLES / "wmat" / f"stata_{form}.txt") for form in ("full", "sparse"))
    assert_is(listed, full.sparse.toarray() != 0, full.ids)


@pytest.mark.parametrize(
    ("name", "text", "options", "message"),
    [
        ("w.gal", GAL.replace("01001 1", "01001 2"), {}, "line 5: unit 01001 has 1 .* line 4 says 2"),
        ("w.gal", GAL.replace("01001 01005", "01001 99"), {}, "line 3: the neighbour '99'"),
        ("w.gal", GAL.replace("01001 01005", "01001 01001"), {}, "line 3: .* twice"),
        ("w.gal", GAL.replace("02000", "01001"), {}, "line 6: unit '01001' appears for the second"),
        ("w.gal", GAL.replace("01001 1", "01001 one"), {}, "line 4: .*whole number"),
        ("w.gal", "5" + GAL[1:], {}, "line 1: the header says 5 units"),
        ("w.gal", GAL, {"values": "distances"}, "no distances"),
        ("w.gal", GAL, {"columns": (0, 1)}, "columns does not apply"),
        ("w.gal", GAL, {"ids": IDS[:3]}, "3 labels for 4"),
        ("w.gwt", "5\n" + EDGES, {}, "ids="),
        ("w.gwt", "4\n" + EDGES.replace("01001 3", "99 3"), {}, "line 7"),
        ("w.gwt", "4\n" + EDGES.replace(" 1.5", ""), {}, "line 4: expected two ids"),
        ("w.gwt", "4\n" + EDGES.replace("1.5", "NaN"), {}, "line 4: 'NaN'"),
        ("w.gwt", "4\n" + EDGES.replace("02000 0\n", "02000 1\n"), {}, "line 5: .*drop_diagonal"),
        ("w.gwt", "4\n" + EDGES, {"values": "distances"}, "line 3: .*zero or less"),
        ("w.gwt", "4\n" + EDGES, {"ids": [*IDS[:3], "x"]}, "line 3: .*'01005' are not among ids"),
        ("w.txt", "4\n" + ROWS.replace("1.5 0", "1.5"), {}, "line 3: .*found 3 weights"),
        ("w.txt", "4\n" + ROWS.replace("1.5", "."), {}, "line 3: '.' is not"),
        ("w.mtx", BANNER + "2 2 1\n1 3 1\n", {}, "line 3: 3 is not a row"),
        ("w.mtx", BANNER + "2 3 1\n1 2 1\n", {}, "line 2: .*square"),
        ("w.mtx", BANNER.replace("real", "complex") + "2 2 1\n1 2 1 1\n", {}, "complex"),
        ("w.csv", FILES["edges.csv"].replace("1.5", "1,5"), {}, "line 4: expected 3 fields"),
        ("w.csv", FILES["edges.csv"].replace("1.5", "1_5"), {}, "line 4: '1_5'"),
        ("w.csv", FILES["edges.csv"].replace("\n01001", "\n"), {}, "line 4: an id is empty"),
        ("w.csv", "1,2,n/a\n2,1,1\n1,3,1\n3,1,1\n2,3,1", {}, "line 1: 'n/a'"),
        ("w.csv", "a,b\nc,d\nd,c\nc,e", {}, "header or a link"),
        ("w.csv", "from,to,weight\n", {}, "no links"),
        ("w.csv", FILES["edges.csv"], {"columns": ("a", "b")}, "first row is 'from'"),
        ("w.csv", FILES["edges.csv"], {"format": "table"}, "not a square table"),
        ("w.csv", FILES["table.csv"].replace(",1.5,0", ",1.5"), {}, "line 3: expected 5 fields"),
        ("w.csv", FILES["table.csv"].replace(",1.5", ","), {}, "line 3: a cell is empty"),
        ("w.csv", FILES["table.csv"].replace("\n02000", "\n99"), {}, "line 4: .*unit '99'"),
        ("w.csv", FILES["table.csv"] + "Total,1,2,3,4", {}, "5 rows and 4 columns"),
        ("w.csv", FILES["table.csv"].rpartition("01005,")[0], {}, "3 rows and 4 columns"),
        ("w.csv", " \n", {}, "empty"),
        ("w.csv", b"PK\x03\x04\x00\x00", {}, "not a text file"),
        ("w.csv", b"\xe9,b,1", {"encoding": "utf-8"}, "not valid utf-8"),
        ("w.csv", "a,b,1", {"encoding": "klingon"}, "not known"),
        ("w.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", {}, "-v7"),
        ("w.mat", GAL, {}, "not a MATLAB file"),
        ("w.stswm", "", {}, "spmatrix export"),
    ],
)
def test_a_fault_is_named_with_its_line(read, name, text, options, message):
    with pytest.raises(SpatialEffError, match=message):
        read(name, text, **options)


@pytest.mark.parametrize("n", [10**7, 10**12, 10**40])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("w.gal", "{n}\n1 1\n2\n2 1\n1\n"),
        ("w.gal", "2\n1 {n}\n2\n2 1\n1\n"),
        ("w.gwt", "0 {n} map id\n1 2 1\n2 1 1\n"),
        ("w.txt", "{n}\n1 0 1\n2 1 0\n"),
        ("w.mtx", BANNER + "{n}000 {n}000 1\n1 2 1\n"),
        ("w.mtx", BANNER + "2 2 {n}\n1 2 1\n"),
        ("w.mtx", BANNER.replace("coordinate", "array") + "{n} {n}\n0\n1\n"),
    ],
)
def test_an_absurd_size_is_refused(read, name, text, n):
    with pytest.raises(SpatialEffError, match=r"line \d"):
        read(name, text.format(n=n))


def test_write_says_what_a_format_would_lose(tmp_path):
    with pytest.warns(DataWarning, match="normalize="):
        spmatrix.write(spmatrix.lattice(2, 3), tmp_path / "w.gal")
    with pytest.warns(DataWarning, match="no place for ids"):
        spmatrix.write(WEIGHTS, tmp_path / "w.mtx")
    saved = (tmp_path / "w.gal").read_bytes()
    for weights, name, message in [
        (WEIGHTS, "w.gal", "no values"),
        (spmatrix.SpatialWeights(MATRIX != 0, ids=["New York", *"abc"]), "w.gal", "'New York'"),
        (spmatrix.SpatialWeights(MATRIX, ids=[1, "1", 2, 3]), "w.csv", "distinct"),
        (spmatrix.lattice(200, 200), "w.txt", "edge list"),
        (WEIGHTS, "no/w.csv", "Cannot write"),
        ("w.csv", "w.csv", "weights come first"),
    ]:
        with pytest.raises(SpatialEffError, match=message):
            spmatrix.write(weights, tmp_path / name)
    assert (tmp_path / "w.gal").read_bytes() == saved
    with pytest.raises(SpatialEffError, match="Cannot read"):
        spmatrix.read(tmp_path / "w.csv")


@pytest.mark.filterwarnings("ignore::UserWarning:libpysal", "ignore::RuntimeWarning:libpysal")
@pytest.mark.parametrize("name", ["w.gal", "w.gwt"])
def test_libpysal_reads_what_we_write(tmp_path, name):
    spmatrix.write(spmatrix.SpatialWeights(MATRIX != 0, ids=IDS), tmp_path / name)
    file = libpysal.io.open(str(tmp_path / name))
    theirs = spmatrix.SpatialWeights(file.read())
    file.close()
    order = theirs.ids.get_indexer(IDS)
    np.testing.assert_array_equal(theirs.sparse[order][:, order].toarray(), MATRIX != 0)
