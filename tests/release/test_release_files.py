"""Weights files that the first release wrote open, whole."""

import numpy as np
import pytest
from release.weights_files import FILES, FOLDER

from spatialeff import spmatrix


@pytest.mark.parametrize("name", FILES)
def test_a_released_file_gives_back_its_values_ids_and_islands(name):
    format, matrix, ids = FILES[name]
    for w in (spmatrix.read(FOLDER / name), spmatrix.read(FOLDER / name, format=format)):
        np.testing.assert_array_equal(w.sparse.toarray(), matrix)
        assert list(w.ids) == (ids or list(range(len(matrix))))


def test_every_file_is_read():
    assert {path.name for path in FOLDER.iterdir()} == set(FILES)
