"""Write panel_figures.json: spreg's random-effects fits and pooled LM tests of a simulated panel.

Run it where spreg is installed. The tests import `panel` from here.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from spatialeff import spmatrix


def panel(lam=0.3, rho=0.3, effects=1.0, periods=4, side=6, seed=5):
    """A frame sorted by period and unit, and rook weights. z does not vary over time."""
    rng, w = np.random.default_rng(seed), spmatrix.lattice(side, side, normalize="row")
    n, dense = w.n, w.sparse.toarray()
    x, noise = rng.standard_normal((2, n, periods))
    level, z, c = rng.standard_normal((3, n, 1))
    x, u = x + level, np.linalg.solve(np.eye(n) - rho * dense, noise)
    y = np.linalg.solve(np.eye(n) - lam * dense, 1 + x + z + effects * c + u)
    year, unit = np.divmod(np.arange(n * periods), n)
    return pd.DataFrame({"unit": unit, "year": year, "y": y.T.ravel(), "x": x.T.ravel(), "z": z[unit, 0]}), w


def ring(n=36):
    """Weights that are symmetric and have rows that sum to one."""
    return sum(np.roll(np.eye(n), shift, axis=1) for shift in (-6, -1, 1, 6)) / 4


if __name__ == "__main__":
    import spreg
    from libpysal.weights import full2W

    data, w = panel()
    y, x, dense = data[["y"]].to_numpy(), data[["x", "z"]].to_numpy(), w.sparse.toarray()
    lag = spreg.Panel_RE_Lag(y, x, full2W(dense))
    # Its error model takes the eigenvalues of R'R from those of M, which is exact only if M is symmetric.
    error = spreg.Panel_RE_Error(y, x, full2W(ring()))
    # The panel tests divide e'e by N − k. Those for a cross-section divide it by N, as here.
    pooled = spreg.LMtests(spreg.OLS(y, x), full2W(np.kron(np.eye(4), dense)))
    figures = {
        "spreg": spreg.__version__,
        "W": {"params": lag.betas[:4, 0].tolist(), "sigma2": float(np.squeeze(lag.sig2))},
        "errorlag": {"params": error.betas[:4, 0].tolist(), "sigma2": float(np.squeeze(error.sig2))},
        "LMtests": [float(getattr(pooled, name)[0]) for name in ("lml", "rlml", "lme", "rlme", "sarma")],
        "panel_LMerror": float(spreg.panel_LMerror(y, x, full2W(dense))[0]),
    }
    Path(__file__).with_name("panel_figures.json").write_text(json.dumps(figures, indent=1) + "\n")
