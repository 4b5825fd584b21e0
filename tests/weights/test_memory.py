"""Limits on memory are found, and files are read within them."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.io

from spatialeff import DataWarning, SpatialEffError, _limits, spmatrix


@pytest.fixture
def limit(monkeypatch):
    return lambda nbytes: monkeypatch.setattr(_limits, "_fixed_limits", lambda: [(nbytes, "a test's")])


@pytest.mark.parametrize(
    ("membership", "files", "caps"),
    [
        ("0::/\n", {"memory.max": "500\n"}, [500]),
        ("0::/slurm/job\n", {"slurm/job/memory.max": "max\n", "slurm/memory.max": "700\n"}, [700]),
        ("5:cpu:/a\n4:memory:/job\n0::/\n", {"memory/job/memory.limit_in_bytes": "300\n"}, [300]),
        ("4:memory:/docker/abc\n", {"memory/memory.limit_in_bytes": "200\n"}, [200]),
        ("", {}, []),
    ],
)
def test_both_kinds_of_control_group(tmp_path, membership, files, caps):
    files = {"proc/self/cgroup": membership} | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(_limits._cgroup_caps(tmp_path)) == caps


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")
def test_ulimit_is_respected_whenever_it_is_set():
    code = """
import resource, numpy, spatialeff
points = numpy.random.default_rng(0).random((9_000, 2))
spatialeff.spmatrix.idistance(points[:9])
for kind, cap in (resource.RLIMIT_DATA, 3 * 10**9), (resource.RLIMIT_AS, 2 * 10**9):
    resource.setrlimit(kind, (cap, cap))
    try:
        spatialeff.spmatrix.idistance(points)
    except spatialeff.SpatialEffError as error:
        print(error)
"""
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "ulimit -d" in said and "ulimit -v" in said


def peak_of_reading(path):
    tracemalloc.start()
    try:
        return spmatrix.read(path), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("name", "format"), [("w.txt", "stata"), ("w.csv", "table")])
def test_a_full_file_needs_little_more_than_its_size(tmp_path, limit, name, format):
    w = spmatrix.lattice(25, 40)
    limit(3_000_000)  # the file has two million bytes
    spmatrix.write(w, tmp_path / name, format=format)
    back, peak = peak_of_reading(tmp_path / name)
    assert (back.sparse != w.sparse).nnz == 0
    assert peak < 8 * w.n**2  # a dense matrix of floats


def test_write_says_when_read_would_refuse(tmp_path, limit):
    w = spmatrix.lattice(20, 20)
    limit(300_000)
    with pytest.warns(DataWarning, match=r"A \.mat file needs less"):
        spmatrix.write(w, tmp_path / "w.csv")
    with pytest.raises(SpatialEffError, match=r"sparse \.mat file"):
        spmatrix.read(tmp_path / "w.csv")
    spmatrix.write(w, tmp_path / "w.mat")
    assert (spmatrix.read(tmp_path / "w.mat").sparse != w.sparse).nnz == 0


def test_a_full_matlab_matrix_of_bytes_is_not_turned_into_floats(tmp_path, limit):
    n = 2000
    scipy.io.savemat(tmp_path / "w.mat", {"W": np.eye(n, k=1, dtype=np.uint8)}, do_compression=True)
    w, peak = peak_of_reading(tmp_path / "w.mat")
    assert w.sparse.nnz == w.sparse.diagonal(1).sum() == n - 1
    assert peak < 4 * n**2
    limit(n**2 // 2)
    with pytest.raises(SpatialEffError, match=r"Unpacking w\.mat needs"):
        spmatrix.read(tmp_path / "w.mat")
