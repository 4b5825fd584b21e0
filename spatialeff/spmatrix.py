"""Build, read and write spatial weights.

The builders normalise spectrally unless told otherwise, as Stata's do. `read` keeps the file's values.

Examples
--------
>>> from spatialeff import spmatrix
>>> spmatrix.lattice(5, 5)
<SpatialWeights: 25 units, 80 links, 0 islands; normalisation: spectral>
"""

from ._weights import SpatialWeights
from ._weights.builders.adjacency import contiguity, lattice
from ._weights.builders.distance import idistance, knn
from ._weights.builders.flows import flows
from ._weights.builders.kernel import kernel
from ._weights.files.formats import read, write

__all__ = ["SpatialWeights", "contiguity", "flows", "idistance", "kernel", "knn", "lattice", "read", "write"]
