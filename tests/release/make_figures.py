"""Record what the first release computes, in figures.json, and the files that it writes, in weights/.

    python tests/release/make_figures.py

The release is taken from git, so the working tree's code plays no part. Run this only to add a case.
A result that is corrected on purpose goes in `CORRECTED`, in test_release_figures.py.
"""

import io
import json
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np

RELEASE = "ccdeb08"
HERE = Path(__file__).resolve().parent


def compact(values):
    """A flat list with 11 significant digits, and null for NaN."""
    values = np.ravel(values)
    if values.dtype.kind in "Ub":
        return values.tolist()
    return [None if np.isnan(value) else float(f"{value:.11g}") for value in values.astype(float)]


def record(folder):
    sys.path[:0] = [folder, str(HERE.parent)]
    from release.cases import CASES
    from release.weights_files import FILES, FOLDER

    from spatialeff import spmatrix

    assert Path(spmatrix.__file__).is_relative_to(folder)
    lines = []
    for name, case in CASES.items():
        figures = {quantity: compact(values) for quantity, values in case.run().items()}
        lines.append(f"{json.dumps(name)}:{json.dumps(figures, separators=(',', ':'))}")
    (HERE / "figures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

    FOLDER.mkdir(exist_ok=True)
    for name, (format, matrix, ids) in FILES.items():
        if not (FOLDER / name).exists():  # a .mat file holds the time of writing, so it would always change
            spmatrix.write(spmatrix.SpatialWeights(matrix, ids=ids), FOLDER / name, format=format)


if __name__ == "__main__":
    archive = subprocess.check_output(["git", "archive", "--format=zip", RELEASE], cwd=HERE.parents[1])
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        record(folder)
