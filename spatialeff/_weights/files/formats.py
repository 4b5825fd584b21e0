"""`read` and `write`: from a path and its options to the right format."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from ..._errors import (
    DataWarning,
    SpatialEffError,
    check_choice,
    check_flag,
    first_few,
    warn,
    with_checked_keywords,
)
from ..._limits import memory_limit, require_memory
from ..container import Source, SpatialWeights, adopt, as_weights
from ..ids import Labels
from ..normalization import Normalization, check_normalization
from .arcgis import read_swm
from .delimited import read_cells
from .edges import read_edges, write_edges
from .geoda import geoda_format, read_gal, read_gwt, with_unnamed_islands, write_gal, write_gwt
from .links import Links, with_ids
from .matlab import matlab_bytes, read_matlab
from .matrix_market import BANNER, read_matrix_market, write_matrix_market
from .stata import looks_like_stata, read_stata, write_stata
from .table_layout import find_layout
from .tables import read_table, write_table
from .text import BYTES_PER_FIELD, BYTES_PER_FULL_LINK, TextFile
from .values import to_matrix

_READERS = {"gal": read_gal, "gwt": read_gwt, "stata": read_stata, "mtx": read_matrix_market}
_WRITERS = {
    "gal": write_gal,
    "gwt": write_gwt,
    "stata": write_stata,
    "mtx": write_matrix_market,
    "csv": write_edges,
    "edges": write_edges,
    "table": write_table,
}
_FORMATS = (*_WRITERS, "mat", "swm")
_BY_SUFFIX = {f".{name}": name for name in ("gal", "gwt", "mtx", "mat", "swm", "csv")} | {
    ".kwt": "gwt",
    ".txt": "stata",
}
_BY_CONTENT = (".txt", ".dat", ".tsv")
_MAPS = (".shp", ".shx", ".gpkg", ".geojson")
_CSV = ("csv", "edges", "table")


@with_checked_keywords
def read(
    path: str | os.PathLike[str],
    *,
    format: Literal["gal", "gwt", "stata", "mtx", "mat", "swm", "csv", "edges", "table"] | None = None,
    ids: Labels | None = None,
    values: Literal["weights", "distances", "links"] | None = None,
    normalize: Normalization | None = None,
    drop_diagonal: bool = False,
    undirected: bool | None = None,
    columns: Sequence[str] | Sequence[int] | None = None,
    header: bool | None = None,
    variable: str | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> SpatialWeights:
    """Read weights from a file, with its values, ids and islands.

    Ids are kept as written: they become integers only if that loses nothing, so ``01001`` stays text.
    The result's `summary()` says how the file was read. Where two readings are possible, a warning says
    which was taken, or an error asks.

    Parameters
    ----------
    path : str or path
    format : {"gal", "gwt", "stata", "mtx", "mat", "swm", "csv", "edges", "table"}, optional
        By default the suffix decides, and for .txt, .dat and .tsv the content. "stata" is the text of
        ``spmatrix export``. "csv" is an edge list ("edges") or a square table ("table"), whichever fits.
    ids : sequence, optional
        All the units, in the order wanted. This adds the islands that an edge list leaves out, and labels
        the rows of a file that has no ids.
    values : {"weights", "distances", "links"}, optional
        What the file's numbers are: weights (the default); distances, which are inverted; or nothing to
        use, so that each link gets weight 1. GeoDa usually writes distances in a GWT file.
    normalize : {"spectral", "minmax", "row"}, optional
        See `SpatialWeights.normalize`.
    drop_diagonal : bool
        Leave out links from a unit to itself, as kernel weights have. They are otherwise an error.
    undirected : bool, optional
        True adds the reverse of each link, for a file that lists each pair once. False says that it does
        not. By default nothing is added, and a file that seems to be half of a network gives a warning.
    columns : tuple, optional
        For an edge list, the names or numbers (from 0) of its columns: from, to and, if any, weight.
        By default the header decides, and otherwise they are taken in that order.
    header : bool, optional
        For a CSV file, whether the first row names the columns. Needed only if that is in doubt.
    variable : str, optional
        For a .mat file with several square matrices, the one to read.
    encoding : str, optional
        By default UTF-8, UTF-16 and UTF-32 are recognised, and anything else is read as "cp1252".
    decimal : {".", ","}, optional
        The decimal mark. Needed only if the file leaves it in doubt, as 1,234 does.

    Returns
    -------
    SpatialWeights

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from spatialeff import spmatrix
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "counties.csv")
    ...     _ = path.write_text("from;to;weight\\n01001;01003;0,5\\n01003;01001;2\\n")
    ...     w = spmatrix.read(path)
    >>> list(w.ids), w.sparse.toarray().tolist()
    (['01001', '01003'], [[0.0, 0.5], [2.0, 0.0]])
    """
    path, normalize = _as_path(path), check_normalization(normalize)
    meaning = None if values is None else check_choice("values", values, ("weights", "distances", "links"))
    mark = None if decimal is None else check_choice("decimal", decimal, (".", ","))
    drop_diagonal = check_flag("drop_diagonal", drop_diagonal)
    undirected = None if undirected is None else check_flag("undirected", undirected)
    header = None if header is None else check_flag("header", header)
    if format is None and path.suffix.lower() in _MAPS:
        raise SpatialEffError(
            f"{path.name} holds shapes, not weights. Read it with df = geopandas.read_file({str(path)!r}), "
            "and build the weights with spmatrix.contiguity(df), or with spmatrix.knn(df, k) for points."
        )
    kind = None if format is None and path.suffix.lower() in _BY_CONTENT else _format_of(path, format)
    try:
        if kind in ("mat", "swm"):
            _refuse_unused(kind, columns=columns, header=header, encoding=encoding, decimal=decimal)
            links = _read_binary(path, kind, variable, ids is not None)
        else:
            links = _read_text(TextFile(path, encoding, mark), kind, columns, header, variable, meaning)
    except OSError as error:
        raise SpatialEffError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    links = with_unnamed_islands(links, path.name) if ids is None else with_ids(links, ids, path.name)
    matrix, links = to_matrix(links, meaning, drop_diagonal, undirected, path.name)
    source = Source(f"{path.name}, {links.account()}", notable=bool(links.inferences))
    return adopt(matrix, links.ids, path.name, source=source).normalize(normalize)


def _read_binary(path: Path, kind: str, variable: str | None, has_ids: bool) -> Links:
    require_memory(
        2 * path.stat().st_size, f"Reading {path.name}", "Save the weights alone, as a sparse matrix."
    )
    if kind == "mat":
        return read_matlab(path.read_bytes(), variable, path.name, has_ids)
    _refuse_unused(kind, variable=variable)
    return read_swm(path.read_bytes(), path.name)


def _read_csv(file: TextFile, kind: str, columns: Any, header: bool | None, meaning: str | None) -> Links:
    """A square table or an edge list: the one that `kind` names, or for "csv" the one that fits."""
    cells = read_cells(file)
    table = None if kind == "edges" or columns is not None else find_layout(cells, header, kind == "table")
    if table is not None:
        return read_table(cells, *table)
    if kind == "table":
        raise file.error(None, f"{len(cells.lines):,} rows of {cells.width:,} fields are not a square table.")
    return read_edges(cells, columns, header, meaning)


def _read_text(
    file: TextFile,
    kind: str | None,
    columns: Any,
    header: bool | None,
    variable: str | None,
    meaning: str | None,
) -> Links:
    kind = kind or _format_from_content(file)
    _refuse_unused(kind, variable=variable, columns=None if kind in ("csv", "edges") else columns)
    _refuse_unused(kind, header=None if kind in _CSV else header)
    if kind == "gal" and meaning == "distances":
        raise SpatialEffError("A GAL file holds no distances. Leave values out.")
    links = _read_csv(file, kind, columns, header, meaning) if kind in _CSV else _READERS[kind](file)
    if file.guessed_encoding and links.ids is not None:
        accented = [label for label in links.ids if not str(label).isascii()]
        if accented:
            warn(
                f"{file.name} is not in Unicode and was read as Western European, which gives the ids "
                f"{first_few(accented)}. Confirm that with encoding='cp1252', or name the right encoding.",
                DataWarning,
            )
    return links


@with_checked_keywords
def write(
    weights: Any,
    path: str | os.PathLike[str],
    *,
    format: Literal["gal", "gwt", "stata", "mtx", "mat", "csv", "edges", "table"] | None = None,
) -> None:
    """Write weights to a file, replacing any that is there.

    Islands are always kept, and values are exact. A format that cannot hold the ids or the values says so.

    Parameters
    ----------
    weights : SpatialWeights, or anything that it accepts
    path : str or path
    format : {"gal", "gwt", "stata", "mtx", "mat", "csv", "edges", "table"}, optional
        By default the suffix decides: .txt is "stata", for ``spmatrix import``, and .csv is "edges".

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from spatialeff import spmatrix
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pair.csv")
    ...     spmatrix.write(spmatrix.lattice(1, 2, ids=["east", "west"]).normalize("row"), path)
    ...     print(path.read_text(), end="")
    from,to,weight
    east,west,1.0
    west,east,1.0
    """
    if isinstance(weights, str | os.PathLike):
        raise SpatialEffError("The weights come first: spmatrix.write(weights, path).")
    weights, path = as_weights(weights, "weights"), _as_path(path)
    kind = _format_of(path, format)
    if kind == "swm":
        raise SpatialEffError("ArcGIS's .swm files are read but not written. Write a .gwt or .csv file.")
    labels = _ids_as_text(weights, kind)
    try:
        if kind == "mat":
            path.write_bytes(matlab_bytes(weights._matrix, weights.ids if weights._has_ids else None))
            return
        lines = _WRITERS[kind](weights._matrix, labels)  # a refusal comes here, before the file is touched
        with path.open("w", encoding="utf-8", newline="\n") as file:
            file.writelines(f"{line}\n" for line in lines)
        _warn_if_too_large(path, kind, weights)
    except OSError as error:
        raise SpatialEffError(
            f"Cannot write {path}: {error.strerror}. Check the folder and its permissions."
        ) from error


def _warn_if_too_large(path: Path, kind: str, weights: SpatialWeights) -> None:
    """Warn if this machine lacks the memory to read back the text that it has just written."""
    per_link = {"stata": BYTES_PER_FULL_LINK, "table": BYTES_PER_FULL_LINK, "gal": BYTES_PER_FIELD}
    needed = per_link.get(kind, 3 * BYTES_PER_FIELD) * (weights._matrix.nnz + 2 * weights.n)
    if path.stat().st_size + needed > memory_limit():
        warn(
            f"{path.name} was written, but may be too large to read with this machine's memory. "
            "A .mat file needs less.",
            DataWarning,
        )


def _ids_as_text(weights: SpatialWeights, kind: str) -> list[str]:
    """The ids as text, if the format can give them back."""
    labels = [str(label) for label in weights.ids]
    if kind == "mtx":
        if weights._labelled:
            warn(
                "A MatrixMarket file has no place for ids. Give ids= when you read it, or write a .csv file.",
                DataWarning,
            )
        return labels
    if weights.ids.nlevels > 1 or len(set(labels)) < len(labels):
        raise SpatialEffError(
            "A file needs one distinct number or text for each unit. "
            "Relabel them with SpatialWeights(weights, ids=...)."
        )
    spaced = kind in _READERS  # these separate their fields by spaces
    unfit = [
        text
        for text in labels
        if not text.isprintable() or not text or text != text.strip() or (spaced and " " in text)
    ]
    if unfit:
        raise SpatialEffError(
            f"The {kind} format cannot hold the ids {first_few(unfit)}. "
            "Only CSV and .mat files allow spaces within "
            "an id; or relabel the units with SpatialWeights(weights, ids=...)."
        )
    return labels


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise SpatialEffError(f"path must be the name of a file; got a {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def _format_of(path: Path, format: str | None) -> str:
    if format is not None:
        return check_choice("format", format, _FORMATS)
    if path.suffix.lower() not in _BY_SUFFIX:
        raise SpatialEffError(
            f"The suffix of {path.name} is not that of a known weights format. Give format= as one of "
            f"{first_few(_FORMATS, 10)}. Export Stata's .stswm with 'spmatrix export', and save a "
            "spreadsheet as CSV."
        )
    return _BY_SUFFIX[path.suffix.lower()]


def _format_from_content(file: TextFile) -> str:
    first = next(file.records())[1]
    if first[0].lower() == BANNER:
        return "mtx"
    return "stata" if looks_like_stata(file) else geoda_format(file) or "csv"


def _refuse_unused(kind: str, **options: Any) -> None:
    for keyword, value in options.items():
        if value is not None:
            raise SpatialEffError(f"{keyword} does not apply to the {kind} format. Leave it out.")
