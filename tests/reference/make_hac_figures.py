"""Write hac_figures.json: spreg's Conley errors on the Columbus data. Run it where spreg is installed."""

import contextlib
import io
import json
from pathlib import Path

import spreg
from libpysal.weights import WSP, Kernel
from scipy import sparse

from spatialeff import datasets

frame, weights = datasets.load("columbus")
w = WSP(sparse.csr_matrix(weights.sparse)).to_W()
y, x = frame[["CRIME"]].to_numpy(), frame[["INC", "HOVAL"]].to_numpy()
kernels = {
    "fixed": {"bandwidth": 4.0, "function": "triangular"},
    "adaptive": {"fixed": False, "k": 8, "function": "triangular"},
    "quadratic": {"bandwidth": 3.0, "function": "quadratic", "diagonal": True},
}
figures = {}
for name, keywords in kernels.items():
    with contextlib.redirect_stdout(io.StringIO()):
        kernel = Kernel(frame[["X", "Y"]].to_numpy(), **keywords)
        fit = spreg.GM_Lag(y, x, w=w, w_lags=2, robust="hac", gwk=kernel)
    figures[name] = {"kernel": keywords, "bse": fit.std_err.tolist()}
text = json.dumps({"version": spreg.__version__, "fits": figures}, indent=1)
Path(__file__).with_name("hac_figures.json").write_text(text + "\n")
