"""Files that could be read in two ways, what the reader says of them, and the remedies that it offers."""

import csv
import io
import struct
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse
from scipy.spatial.distance import cdist

from spatialeff import DataWarning, SpatialEffError, spmatrix

CHAIN = np.eye(4, k=1) + np.eye(4, k=-1)
PAIRS = list(zip(*np.nonzero(CHAIN), strict=True))
ABCD = list("abcd")
BANNER = "%%MatrixMarket matrix coordinate real general\n"


def edges(header, line, ids=ABCD, pairs=PAIRS):
    """The chain as an edge list. `line` is filled with the ids i and j, and the line's number k."""
    rows = [line.format(i=ids[i], j=ids[j], k=k) for k, (i, j) in enumerate(pairs)]
    return "\n".join([header, *rows] if header else rows) + "\n"


def table(header, line="{i},{row}", ids=ABCD, matrix=CHAIN):
    rows = [",".join(f"{value:g}" for value in row) for row in matrix]
    return "\n".join([header, *(line.format(i=ids[k], row=row, k=k) for k, row in enumerate(rows))]).lstrip(
        "\n"
    )


@pytest.fixture
def read(tmp_path):
    def save_and_read(content, name="w.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return spmatrix.read(tmp_path / name, **options)

    return save_and_read


def assert_is(weights, matrix=CHAIN, ids=ABCD):
    assert list(weights.ids) == list(ids)
    np.testing.assert_array_equal(weights.sparse.toarray(), matrix)


@pytest.mark.parametrize(
    ("text", "ids", "said"),
    [
        (edges("index,source,target", "{k},{i},{j}"), ABCD, "each of weight 1; ignored 'index'"),
        (edges("Unnamed: 0,source,target", "{k},{i},{j}"), ABCD, "ignored 'Unnamed: 0'"),
        (edges("...1,from,to", "{k},{i},{j}"), ABCD, "ignored '...1'"),
        (edges("row,source,target", "{k},{i},{j}"), ABCD, "ignored 'row'"),
        (edges("source,target,edge_id", "{i},{j},{k}"), ABCD, "ignored 'edge_id'"),
        (edges("year,p,q", "2020,{i},{j}"), ABCD, "from 'p' to 'q', each of weight 1"),
        (edges("p,q,year", "{i},{j},2020"), ABCD, "ignored 'year'"),
        (edges("OID,MYID,NID,WEIGHT", "{k},{i},{j},1"), ABCD, "from 'MYID' to 'NID', values in 'WEIGHT'"),
        (edges("from,to,distance,weight", "{i},{j},{k},1"), ABCD, "ignored 'distance'"),
        (edges("from,to,border", "{i},{j},TRUE"), ABCD, "values in 'border'"),
        (edges(",,0", "{i},{j},1"), ABCD, "line 1 is the header"),
        (edges("0,1,2", "{i},{j},1"), ABCD, "line 1 is the header"),
        (edges("0,1,2", "{i},{j},1", range(4)), range(4), "line 1 is the header"),
        (edges("", "{i},{j}", range(4)), range(4), "no header"),
        (edges("Neighbours\nfrom,to", "{i},{j}"), ABCD, "line 1 is a title"),
        (table('"","V1","V2","V3","V4"', ids=[3, 4, 1, 2]), [3, 4, 1, 2], "in the order of the rows"),
        (table('"","V1","V2","V3","V4"', ids=range(4)), range(4), "ids are those of the rows"),
        (table(",0,1,2,3", ids=[2, 0, 3, 1]), [2, 0, 3, 1], "in the order of the rows"),
        (table("_ID,w1,w2,w3,w4", ids=range(11, 15)), range(11, 15), "ids are those of the rows"),
        (
            table("_ID,w11,w12,w13,w14", ids=[12, 11, 13, 14], matrix=CHAIN[:, [1, 0, 2, 3]]),
            [12, 11, 13, 14],
            "by id",
        ),
        (table(",V1,V2,V3,V4", ids=[2, 1, 3, 4], matrix=CHAIN[:, [1, 0, 2, 3]]), [2, 1, 3, 4], "by id"),
        (table("V1,V2,V3,V4", "{row}"), range(4), "positions, not ids"),
        (table("name,code,a,b,c,d", "unit {k},{i},{row}"), ABCD, "ignored 'name'"),
        (table(",a,b,c,d").replace("0", ""), ABCD, "empty cells are 0"),
    ],
)
def test_the_result_says_what_was_inferred(read, text, ids, said):
    w = read(text)
    assert_is(w, ids=ids)
    assert said in repr(w) and said in repr(w.normalize("row").summary())


def test_a_plain_file_is_described_in_the_summary_alone(read):
    w = read(edges("from,to,weight", "{i},{j},1"))
    assert "read as" not in repr(w)
    assert "w.csv, read as an edge list from 'from' to 'to', values in 'weight'" in repr(w.summary())


HASHED, SPOKEN = ["# 5", "b", "c", "# 6"], ["Ashe", "New Hanover", "O'Brien", "1st ward"]
PADDED = ["01", "07", "03", "04"]
GAL = "1 1\n2\n2 2\n1 3\n3 2\n2 4\n4 1\n3\n"


@pytest.mark.parametrize(
    ("name", "text", "ids"),
    [
        ("w.csv", edges("from,to", "{i},{j}", HASHED), HASHED),
        ("w.csv", edges("", "{i},{j},1", HASHED), HASHED),
        ("w.csv", table(",".join(["", *HASHED]), ids=HASHED), HASHED),
        ("w.csv", edges("# my weights\nfrom,to", "{i},{j}\n# a note"), ABCD),
        (
            "w.csv",
            edges("from,to", "{i},{j}", [99999, "1e+05", 100001, "1.1e+07"]),
            [99999, 10**5, 100001, 11 * 10**6],
        ),
        (
            "w.csv",
            "from,to\n1,1e+05\n100000,1\n100000,100001\n100001,1e+05\n100001,2e+05\n200000,100001",
            [1, 10**5, 100001, 200000],
        ),
        ("w.gal", "4\n" + GAL.replace("4", "1e+05"), [1, 2, 3, 10**5]),
        ("w.csv", table(",Ashe,New.Hanover,O.Brien,X1st.ward", ids=SPOKEN), SPOKEN),
        ("w.csv", table(",X7,X1e.05,X9,X8", ids=[7, "1e+05", 9, 8]), [7, 10**5, 9, 8]),
        ("w.csv", table(",X1,X2,X3,X4", ids=range(4)), range(4)),
        (
            "w.csv",
            table(",01,07,03,04", ids=PADDED, matrix=CHAIN + np.diag([np.nan] * 4)).replace("nan", ""),
            PADDED,
        ),
        ("w.csv", edges("inv_to,inv_from,inv_dist", "{j},{i},1"), ABCD),
        ("w.csv", edges("data,row,col", "1,{i},{j}"), ABCD),
        ("w.csv", table("a,b,c,d,id", "{row},{i}"), ABCD),
        ("w.csv", table("", "{row},{i}"), ABCD),
        ("w.csv", "a,b,id,c,d\n0,1,a,0,0\n1,0,b,1,0\n0,1,c,0,1\n0,0,d,1,0", ABCD),
        ("w.csv", pd.DataFrame(CHAIN > 0).to_csv(), range(4)),
        ("w.csv", table(",a,b,c,d", matrix=CHAIN + np.diag([np.inf] * 4)), ABCD),
        ("w.txt", table("4", "{row}").replace(",", " "), range(4)),
        ("w.txt", "4 1 1\n1 2\n2 1 3\n3 2 4\n4 3\n", [1, 2, 3, 4]),
        ("w.txt", "0 4 map id\n" + GAL, [1, 2, 3, 4]),
        ("w.txt", edges("0 4 map id", "{i} {j} 1"), ABCD),
        ("w.mtx", edges(BANNER.replace("real", "unsigned-integer") + "4 4 6", "{i} {j} 1", "1234"), range(4)),
    ],
)
def test_ordinary_files_are_read(read, name, text, ids):
    assert_is(read(text, name), ids=ids)


def test_listed_zeros_are_not_links_in_any_layout(read):
    frame = pd.DataFrame(3 * CHAIN, index=ABCD, columns=ABCD)
    dyads = frame.stack().rename("weight")
    assert_is(read(frame.to_csv(), values="links"))
    assert_is(read(dyads.to_csv(), values="links"))
    assert_is(read(dyads.rename("within_50_km").to_csv(), values="links"))
    assert_is(read("4\n" + dyads.to_csv(header=False, sep=" "), "w.gwt", values="links"))
    assert_is(
        read(edges(BANNER + "4 4 7\n1 3 0", "{i} {j} 3", "1234"), "w.mtx", values="links"), ids=range(4)
    )


POINTS = np.random.default_rng(0).random((40, 2))
BAND = cdist(POINTS, POINTS).round(4) * (cdist(POINTS, POINTS) < 0.3)
INVERSE = np.divide(1, BAND, out=np.zeros_like(BAND), where=BAND > 0)


def listing(matrix, header, delimiter=" "):
    lines = [f"{i} {j} {matrix[i, j]}" for i, j in zip(*np.nonzero(matrix), strict=True)]
    return "\n".join([header, *lines]).replace(" ", delimiter)


@pytest.mark.parametrize(
    ("name", "arrange"),
    [
        ("w.gwt", lambda matrix: listing(matrix, "0 40 points key")),
        ("w.csv", lambda matrix: listing(matrix, "a b length", ",")),
        ("w.csv", lambda matrix: pd.DataFrame(matrix).to_csv()),
    ],
)
def test_distances_are_not_taken_for_weights_in_silence(read, name, arrange):
    with pytest.warns(DataWarning, match="farthest neighbours count most"):
        assert "may be distances" in repr(read(arrange(BAND), name))
    for values, expected in {"distances": INVERSE, "links": BAND > 0, "weights": BAND}.items():
        assert_is(read(arrange(BAND), name, values=values), expected, range(40))
    for weights in (INVERSE, 1.0 * (BAND > 0), BAND / BAND.sum(axis=1, keepdims=True)):
        assert_is(read(arrange(weights), name), weights, range(40))


ONE_UP = edges("0,1,2", "{i},{j},1", [0, 2, 1, 3])
WITH_LINK = CHAIN + np.outer([2, 0, 0, 0], [0, 0, 1, 0])
HALF = [(0, 1), (1, 2), (2, 3)]
ISLAND = np.pad(CHAIN, (0, 1))
COINCIDENT = "a b 0\nb a 0\nb c 2\nc b 2\nc d 4\nd c 4\n"
RING = np.eye(6)[[1, 2, 3, 4, 5, 0]]
TOTALS = pd.DataFrame(CHAIN, ABCD, ABCD).assign(Total=CHAIN.sum(axis=1))
TOTALS.loc["Total"] = TOTALS.sum()
FRAMED = table("0,11,12,13,14", ids=range(11, 15))


def case(text, message, *remedies, name="w.csv", **options):
    """A file, the options that it is read with, what is said, and for each remedy what comes of it.

    A remedy is more options or the mended text, then the matrix and the ids unless they are the chain's.
    """
    return pytest.param(name, text, options, message, remedies, id=message)


@pytest.mark.parametrize(
    ("name", "text", "options", "message", "remedies"),
    [
        case(
            ONE_UP,
            "header that pandas writes",
            [{"header": True}, CHAIN, [0, 2, 1, 3]],
            [{"header": False}, WITH_LINK, [0, 2, 1, 3]],
        ),
        case(edges("p,q", "{i},{j}"), "may be a header or a link", [{"header": True}]),
        case(
            edges("from,to,wave", "{i},{j},3"),
            "'wave' was read as the weights",
            [{"columns": (0, 1)}],
            [{"values": "weights"}, 3 * CHAIN],
        ),
        case(edges("gdp,from,to", "0.5,{i},{j}"), r"columns=\(1, 2\) for links", [{"columns": (1, 2)}]),
        case(edges("", "{k},{i},{j}"), r"Confirm that with columns=\(1, 2\)", [{"columns": (1, 2)}]),
        case(
            edges("from,to,p,q", "{i},{j},1,2"),
            "columns are unclear",
            [{"columns": ("from", "to", "p")}],
            [{"columns": (0, 1, 3)}, 2 * CHAIN],
        ),
        case(edges("from,to,border", "{i},{j},yes"), "first row is 'from'", [{"columns": ("from", "to")}]),
        case(
            edges("from,to", "{i},{j}", pairs=HALF),
            "lists each pair once",
            [{"undirected": True}],
            [{"undirected": False}, np.triu(CHAIN)],
        ),
        case(
            ",a,b,c,d\na,,,,\nb,1,,,\nc,1,1,,\nd,1,1,1,",
            "has its reverse",
            [{"undirected": True}, 1 - np.eye(4)],
        ),
        case(
            "a,b,1\nb,a,2",
            "another value than its reverse",
            [{"undirected": None}, [[0, 1], [2, 0]], "ab"],
            undirected=True,
        ),
        case(
            edges("from,to", "{i},{j}") + "e,",
            "an id is empty",
            [edges("from,to,weight", "{i},{j},1") + "e,e,0", ISLAND, "abcde"],
        ),
        case(
            edges("from,to", "{i},{j}", "1234") + "5,NA",
            r"missing \(NA\)",
            [edges("from,to,weight", "{i},{j},1", "1234") + "5,5,0", ISLAND, range(1, 6)],
        ),
        case(
            edges("from,to", "{i},{j}") + "e,NA",
            "'NA' was read as a unit",
            [edges("from,to,weight", "{i},{j},1") + "e,e,0", ISLAND, "abcde"],
        ),
        case(
            edges("from,to", "{i},{j}").replace("b,c", "B,c"),
            "'b', 'B' were read as different",
            [edges("from,to", "{i},{j}")],
        ),
        case(
            edges("from,to", "{i},{j}") + "# e,a",
            "skipped as comments",
            [edges("from,to", "{i},{j}")],
            [edges("from,to", "{i},{j}") + '"# e",a', ISLAND + np.eye(5, k=-4), [*ABCD, "# e"]],
        ),
        case(
            edges("from,to", "{i},{j}") + "from,to", "the header comes again", [edges("from,to", "{i},{j}")]
        ),
        case(edges("from,to", "{i},{j}") + "a,b", "listed twice", [edges("from,to", "{i},{j}")]),
        case(table(",a,b,c,d", matrix=CHAIN + np.eye(4)), "drop_diagonal=True", [{"drop_diagonal": True}]),
        case(
            table(",V1,V2,V3,V4", ids=[3, 4, 1, 2], matrix=CHAIN + np.eye(4)),
            "own neighbour",
            [{"drop_diagonal": True}, CHAIN, [3, 4, 1, 2]],
        ),
        case(
            table(",1,2,3,4,5,6", ids=[3, 4, 5, 6, 1, 2], matrix=RING),
            "ids or positions",
            [table(",3,4,5,6,1,2", ids=[3, 4, 5, 6, 1, 2], matrix=RING), RING, [3, 4, 5, 6, 1, 2]],
        ),
        case(table(",a,b,c,d,area", "{i},{row},2.5"), "'area' have no row", [table(",a,b,c,d")]),
        case(table(",a,b,c,d", matrix=CHAIN[:3]), "'d' have no row", [table(",a,b,c,d")]),
        case(table(",a,b,c,x"), "no single column for unit 'd'", [table(",a,b,c,d")]),
        case(TOTALS.to_csv(), "holds the sums", [TOTALS.iloc[:4, :4].to_csv()], drop_diagonal=True),
        case(
            table(",a,b,c,d", matrix=1 - np.eye(4)).replace("a,0,1", "a,0,"),
            "missing values",
            [table(",a,b,c,d", matrix=1 - np.eye(4)), 1 - np.eye(4)],
        ),
        case(
            ",2,3\n2,,4\n3,4,",
            "give header=False",
            [{"header": False}, [[0, 2, 3], [2, 0, 4], [3, 4, 0]], range(3)],
        ),
        case(FRAMED, "could be weights", [{"header": True}, CHAIN, range(11, 15)]),
        case(
            "4\n" + COINCIDENT,
            "or give values='links'",
            [{"values": "links"}],
            name="w.gwt",
            values="distances",
        ),
        case(
            "from to km\n" + COINCIDENT,
            "zero or less.*values='links'",
            [{"values": "links"}],
            values="distances",
        ),
        case(
            "p q r\n" + COINCIDENT,
            "Put a small distance there.$",
            [
                "p q r\n" + COINCIDENT.replace("0", "0.5"),
                CHAIN * [[0, 2, 0, 0], [2, 0, 0.5, 0], [0, 0.5, 0, 0.25], [0, 0, 0.25, 0]],
            ],
            values="distances",
        ),
        case(
            "p q r\n" + COINCIDENT,
            "which were not linked",
            ["p q r\n" + COINCIDENT.replace("0", "0.5")],
            values="links",
        ),
        case(
            edges("5", "{i} {j} 1"),
            "give all the ids",
            [{"ids": list("abcde")}, ISLAND, "abcde"],
            [edges("4", "{i} {j} 1")],
            name="w.gwt",
        ),
        case(
            edges("5", "{i} {j} 1", "1234"),
            "taken to be 1 to 5",
            [{"ids": [1, 2, 3, 4, 0]}, ISLAND, [1, 2, 3, 4, 0]],
            name="w.gwt",
        ),
        case(
            "4\n" + GAL,
            "Leave values out",
            [{"values": None}, CHAIN, [1, 2, 3, 4]],
            name="w.gal",
            values="distances",
        ),
        case("4\n" + GAL, "Give format=", [{"format": "gal"}, CHAIN, [1, 2, 3, 4]], name="w.nb"),
        case(
            "4 1 1\n0 1 1 1\n0 0 0 0\n1 1 1 0",
            "use nlist",
            ["4 1 1\na b\nb a c\nc b d\nd c"],
            name="w.txt",
            format="stata",
        ),
        case(
            table("", "{row}").replace(",", "   ") + " " * 99,
            "-ascii",
            [{"format": "csv"}, CHAIN, range(4)],
            name="w.mat",
        ),
    ],
)
def test_each_remedy_gives_the_matrix(read, name, text, options, message, remedies):
    with warnings.catch_warnings(), pytest.raises((SpatialEffError, DataWarning), match=message):
        warnings.simplefilter("error", DataWarning)
        read(text, name, **options)
    for remedy, *expected in remedies:
        mended, more = (text, remedy) if isinstance(remedy, dict) else (remedy, {})
        assert_is(read(mended, name, **options | more), *expected)


def test_units_are_renamed_as_the_message_says(read):
    text, names = edges("from,to", "{i},{j}", "dcba"), dict(zip(ABCD, range(4), strict=True))
    with pytest.raises(SpatialEffError, match="a new id for each of"):
        read(text, ids=list(names.values()))
    w = read(text)
    assert_is(spmatrix.SpatialWeights(w, ids=w.ids.map(names)), CHAIN, [3, 2, 1, 0])


def test_the_remedies_of_write(tmp_path):
    w = spmatrix.SpatialWeights(CHAIN * [1, 2, 3, 4], ids=ABCD)
    spmatrix.write(spmatrix.SpatialWeights(w.sparse != 0, ids=w.ids), tmp_path / "w.gal")
    assert_is(spmatrix.read(tmp_path / "w.gal"))
    for how in ("row", "spectral", "minmax"):
        scaled = spmatrix.SpatialWeights(CHAIN, ids=ABCD).normalize(how)
        with pytest.warns(DataWarning, match="normalize="):
            spmatrix.write(scaled, tmp_path / "w.gal")
        assert_is(spmatrix.read(tmp_path / "w.gal", normalize=how), scaled.sparse.toarray())
    with pytest.raises(SpatialEffError, match="read but not written"):
        spmatrix.write(w, tmp_path / "w.swm")


@pytest.mark.parametrize("format", ["edges", "table"])
def test_no_id_is_written_as_a_formula(tmp_path, format):
    for ids in (["=1+1", "+a", "-b", '@SUM("a",1)'], ["'=1", "=1", "-7", "'"]):
        spmatrix.write(spmatrix.SpatialWeights(CHAIN, ids=ids), tmp_path / "w.csv", format=format)
        cells = {cell for row in csv.reader(io.StringIO((tmp_path / "w.csv").read_text())) for cell in row}
        assert {cell for cell in cells if cell[0] in "=+-@"} <= {"-7"}
        assert_is(spmatrix.read(tmp_path / "w.csv"), ids=ids)


def test_formulas_and_apostrophes_as_the_first_release_wrote_them(read):
    ids = ["=1+1", "'=1+1", "-a", "''@b"]
    assert_is(read(edges("from,to,weight", '"{i}","{j}",1.0', ids)), ids=ids)


@pytest.mark.parametrize("name", ["w.mtx", "w.mat"])
def test_weights_that_are_nearly_all_islands_come_back(tmp_path, name):
    matrix = sparse.csr_array(([2.0], ([7], [49_000])), shape=(50_000, 50_000))
    spmatrix.write(matrix, tmp_path / name)
    assert (spmatrix.read(tmp_path / name).sparse != matrix).nnz == 0


def swm(header, integer, records):
    body = struct.pack(f"<2{integer}", len(records), 0)
    for unit, neighbours, weights in records:
        body += struct.pack(f"<{2 + len(neighbours)}{integer}", unit, len(neighbours), *neighbours)
        body += struct.pack(f"<{len(weights) + 1}d", *weights, 9) if neighbours else b""
    return header.encode() + b"\n" + body


@pytest.mark.parametrize(
    ("header", "integer", "weights"),
    [
        ("FIPS;Unknown", "i", [0.5, 2]),
        ("VERSION@10.1;UNIQUEID@FIPS;FIXEDWEIGHTS@True", "i", [0.5]),
        ("VERSION@10.1;FIXEDWEIGHTS@False;HASID64@True", "q", [0.5, 2]),
    ],
)
def test_arcgis_files_keep_their_order_and_islands(read, header, integer, weights):
    content = swm(header, integer, [(9, [5, 7], weights), (5, [], []), (7, [9], [3])])
    assert_is(read(content, "w.swm"), [[0, 0.5, weights[-1]], [0, 0, 0], [3, 0, 0]], [9, 5, 7])
    for damaged in [*(content[:stop] for stop in range(len(content))), content + bytes(8)]:
        with pytest.raises(SpatialEffError, match="damaged"):
            read(damaged, "w.swm")


def mat(variables, **options):
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, variables, **options)
    return buffer.getvalue()


def element(kind, body):
    return struct.pack("<2I", kind, len(body)) + body + bytes(-len(body) % 8)


@pytest.mark.parametrize(
    ("ids", "options", "expected"),
    [
        (np.array(["a", "bb", "é", "𝔡"], dtype=object), {}, ["a", "bb", "é", "𝔡"]),  # a cell array
        (np.array([9.0, 8, 1e5, 6], dtype=object), {}, [9, 8, 10**5, 6]),
        (np.array([" a", "bb", " c", "dd"]), {}, ["a", "bb", "c", "dd"]),  # aligned right, as by num2str
        (np.array(["a", "bb", "c", "d"]), {"format": "4"}, ["a", "bb", "c", "d"]),
    ],
)
def test_matlab_ids_in_each_kind_of_variable(read, ids, options, expected):
    assert_is(read(mat({"W": CHAIN, "ids": ids}, **options), "w.mat"), ids=expected)


@pytest.mark.parametrize(
    ("kind", "encoding"), [(4, "utf-16-le"), (17, "utf-16-le"), (16, "utf-8"), (2, "latin-1")]
)
def test_matlab_text_in_each_encoding(read, kind, encoding):
    ids = ["ab", "cd", "éf", "gh" if kind == 2 else "𝔡"]
    units = np.array([np.frombuffer(label.encode("utf-16-le"), "<u2") for label in ids])
    text = "".join(map(chr, units.ravel(order="F"))).encode(encoding, "surrogatepass")
    parts = element(6, struct.pack("<2I", 4, 0)) + element(5, struct.pack("<2i", 4, 2)) + element(1, b"ids")
    assert_is(read(mat({"W": CHAIN}) + element(14, parts + element(kind, text)), "w.mat"), ids=ids)


def test_matlab_ids_that_cannot_be_used_are_not_dropped_in_silence(read):
    string_object = element(
        14, element(6, struct.pack("<2I", 17, 0)) + element(1, b"ids") + element(1, b"MCOS")
    )
    for content in (mat({"W": CHAIN, "ids": [1, 2, 3]}), mat({"W": CHAIN}) + string_object):
        with pytest.warns(DataWarning, match="'ids'.*was ignored"):
            assert_is(read(content, "w.mat"), ids=range(4))
        assert_is(read(content, "w.mat", ids=ABCD))
    with pytest.raises(SpatialEffError, match="missing labels"):
        read(mat({"W": CHAIN, "ids": [1, 2, np.nan, 4]}), "w.mat")


def test_a_stored_false_is_no_link(read):
    matrix = sparse.csc_matrix(1 - np.eye(4), dtype=bool)
    matrix.data[:] = CHAIN[~np.eye(4, dtype=bool)]
    for values in (None, "links"):
        assert_is(read(mat({"W": matrix}), "w.mat", values=values), ids=range(4))


def test_scipy_would_misread_these_matrix_market_files(read):
    assert_is(read(BANNER + "2 2 1\n1 2 0,5\n", "w.mtx"), [[0, 0.5], [0, 0]], range(2))
    assert_is(
        read(BANNER.replace("real", "integer") + "2 2 1\n1 2 1.5\n", "w.mtx"), [[0, 1.5], [0, 0]], range(2)
    )
    with pytest.raises(SpatialEffError, match="not a finite number"):
        read(BANNER + "2 2 1\n1 2 1.5D+01\n", "w.mtx")
    with pytest.raises(SpatialEffError, match="listed twice"):
        read(BANNER.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", "w.mtx")
