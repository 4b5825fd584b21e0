"""Without weights, against the committed figures of pyfixest and linearmodels."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spatialeff import spregress, spxtregress

FOLDER = Path(__file__).parents[1] / "reference"
SOURCE = runpy.run_path(str(FOLDER / "make_fixed_effects_figures.py"))
FIGURES = json.loads((FOLDER / "fixed_effects_figures.json").read_text())["fits"]


@pytest.mark.parametrize("shape", ["balanced", "unbalanced"])
@pytest.mark.parametrize("name", SOURCE["CASES"])
def test_estimates_and_clustered_errors(name, shape):
    data, (keywords, effects) = SOURCE["panel"](shape == "balanced"), SOURCE["CASES"][name]
    peers, cluster = FIGURES[f"{name}, {shape}"], keywords["cluster"]
    panel = spxtregress("y ~ x1 + x2", data, id="unit", time="year", vce="cr1", **keywords)
    pooled = spregress("y ~ x1 + x2", data, absorb=effects, cluster=cluster, vce="cr1")
    for fit in (panel, pooled):
        assert_allclose(fit.params, peers["pyfixest"]["params"], rtol=1e-6)
        assert_allclose(fit.bse, peers["pyfixest"]["bse"], rtol=1e-6)
    if "linearmodels" in peers:
        n, clusters = len(data), data[cluster].nunique()
        crossing = [f for f in effects.split(" + ") if data.groupby(f)[cluster].nunique().max() > 1]
        spent = 1 + sum(data[factor].nunique() - 1 for factor in crossing)
        factor = np.sqrt(clusters / (clusters - 1) * (n - 1) / (n - 2 - spent))
        assert_allclose(panel.params, peers["linearmodels"]["params"], rtol=1e-6)
        assert_allclose(panel.bse / factor, peers["linearmodels"]["plain_bse"], rtol=1e-6)
