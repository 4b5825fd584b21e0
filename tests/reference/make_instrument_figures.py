"""Write instrument_figures.json: spreg's and linearmodels' fits with endogenous regressors, on Boston."""

import contextlib
import io
import json
from pathlib import Path

import linearmodels
import numpy as np
import spreg
from libpysal.weights import WSP
from linearmodels.iv import IV2SLS, IVGMM
from scipy import linalg, sparse

from spatialeff import datasets

frame, weights = datasets.load("boston")
frame = frame.assign(town=frame["TOWN"].factorize()[0])
figures = {}
formula = "CMEDV ~ 1 + RM + [LSTAT ~ AGE + INDUS + CRIM]"
for kind, options in {"unadjusted": {}, "robust": {}, "clustered": {"clusters": frame["town"]}}.items():
    fit = IV2SLS.from_formula(formula, frame).fit(cov_type=kind, debiased=kind == "clustered", **options)
    gmm = IVGMM.from_formula(formula, frame, weight_type=kind, **options).fit()
    first = fit.first_stage.diagnostics.loc["LSTAT"]
    figures[kind] = {
        "params": fit.params.tolist(),
        "bse": fit.std_errors.tolist(),
        "overid": (fit.sargan if kind == "unadjusted" else gmm.j_stat).stat,
        "partial_r2": first["partial.rsquared"],
        "first_stage": first["f.stat"],
    }

# Among groups of two sizes, W³ is a combination of lower powers, so spreg's instruments span ours.
blocks = linalg.block_diag(*((1 - np.eye(m)) / (m - 1) for m in [4] * 50 + [6] * 51))
w, groups = (WSP(sparse.csr_matrix(matrix)).to_W() for matrix in (weights.sparse, blocks))
y, x, endogenous, q = (
    frame[c].to_numpy(float) for c in (["CMEDV"], ["RM"], ["LSTAT"], ["AGE", "INDUS", "CRIM"])
)
with contextlib.redirect_stdout(io.StringIO()):
    fits = {
        "GM_Lag": spreg.GM_Lag(y, x, endogenous, q, w=w, w_lags=2),
        "GM_Lag white": spreg.GM_Lag(y, x, endogenous, q, w=w, w_lags=2, robust="white"),
        "GM_Combo_Het": spreg.GM_Combo_Het(y, x, endogenous, q, w=groups, w_lags=2),
    }
for name, fit in fits.items():
    figures[name] = {"params": fit.betas.ravel().tolist(), "bse": np.ravel(fit.std_err).tolist()}
versions = {"spreg": spreg.__version__, "linearmodels": linearmodels.__version__}
text = json.dumps({"versions": versions, "fits": figures}, indent=1)
Path(__file__).with_name("instrument_figures.json").write_text(text + "\n")
