"""The weights that the release wrote to the files in weights/, and the files' names."""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent / "weights"

# The third and the last unit are islands. The fourth is a neighbour, but has none.
VALUES = np.array(
    [
        [0, 1 / 3, 0, 1e-12, 0.1 + 0.2, 0],
        [2, 0, 0, 0, 1234.5, 0],
        [0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0],
        [1e17, 0.5, 0, 7, 0, 0],
        [0, 0, 0, 0, 0, 0],
    ]
)
IDS = {
    "unlabelled": None,
    "integers": [30, -7, 0, 2**53 + 1, 1, 12],
    "zero_padded": ["01001", "1001", "007", "10", "00", "2"],
    "text": ["Zürich", "東京", "NA", "1e3", "O'Brien", "a,b"],
    "spaced": ["New York", 'the "Hub"', "a;b", "from", "#1, east", "nan"],
}
_SUFFIXES = {
    "gal": "gal",
    "gwt": "gwt",
    "stata": "txt",
    "mtx": "mtx",
    "mat": "mat",
    "csv": "csv",
    "edges": "edges.csv",
    "table": "table.csv",
}


def _holds(format, ids):
    if format == "mtx":
        return ids == "unlabelled"
    return ids != "spaced" or format in ("mat", "csv", "edges", "table")


# For each file's name: its format, its matrix and its ids. A GAL file holds links but no values.
FILES = {
    f"{name}.{suffix}": (format, 1.0 * (VALUES != 0) if format == "gal" else VALUES, ids)
    for name, ids in IDS.items()
    for format, suffix in _SUFFIXES.items()
    if _holds(format, name)
}
