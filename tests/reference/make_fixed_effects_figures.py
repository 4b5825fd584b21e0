"""Write fixed_effects_figures.json: pyfixest's and linearmodels' fits of simulated panels without weights.

Run it where both are installed. The tests import `panel` and `CASES` from here.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

# The keywords of spxtregress, and the same fixed effects for pyfixest.
CASES = {
    "individual": ({"cluster": "unit"}, "unit"),
    "time": ({"effects": "time", "cluster": "unit"}, "year"),
    "twoways": ({"effects": "twoways", "cluster": "unit"}, "unit + year"),
    "nested in coarser clusters": ({"effects": "twoways", "cluster": "region"}, "unit + year"),
    "not nested": ({"cluster": "sector"}, "unit"),
    "a third factor": ({"effects": "twoways", "absorb": "sector", "cluster": "unit"}, "unit + year + sector"),
}


def panel(balanced):
    """70 units in 35 regions over 6 years. A row's sector is drawn afresh. No level has a single row."""
    rng = np.random.default_rng(14)
    unit, year = np.divmod(np.arange(420), 6)
    x1, x2, noise = rng.standard_normal((3, 420))
    level = rng.standard_normal(70)[unit]
    y = x1 - 0.5 * x2 + level + 0.2 * year + noise * np.exp(0.4 * x1) + 0.3 * level * x2
    columns = {"unit": unit, "year": year, "region": unit // 2, "sector": rng.integers(32, size=420)}
    data = pd.DataFrame(columns | {"y": y, "x1": x1 + level, "x2": x2})
    return data if balanced else data[(rng.random(420) > 0.25) | (year < 2)]


def figures():
    import linearmodels
    import pyfixest

    fits = {}
    for balanced in (True, False):
        data = panel(balanced)
        for name, (keywords, effects) in CASES.items():
            fit = pyfixest.feols(f"y ~ x1 + x2 | {effects}", data, vcov={"CRV1": keywords["cluster"]})
            found = {"pyfixest": {"params": fit.coef().tolist(), "bse": fit.se().tolist()}}
            if "absorb" not in keywords:
                long = data.set_index(["unit", "year"], drop=False)
                model = linearmodels.PanelOLS(
                    long["y"],
                    long[["x1", "x2"]],
                    entity_effects="unit" in effects,
                    time_effects="year" in effects,
                )
                # Without its small-sample factor, which counts the effects otherwise than Stata and fixest.
                other = model.fit(
                    cov_type="clustered",
                    clusters=long[keywords["cluster"]],
                    debiased=False,
                    auto_df=False,
                    count_effects=False,
                )
                found["linearmodels"] = {
                    "params": other.params.tolist(),
                    "plain_bse": other.std_errors.tolist(),
                }
            fits[f"{name}, {'balanced' if balanced else 'unbalanced'}"] = found
    versions = {"pyfixest": pyfixest.__version__, "linearmodels": linearmodels.__version__}
    return {"versions": versions, "fits": fits}


if __name__ == "__main__":
    Path(__file__).with_name("fixed_effects_figures.json").write_text(json.dumps(figures(), indent=1) + "\n")
