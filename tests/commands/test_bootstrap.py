"""The residual bootstrap."""

import sys

import numpy as np
import pytest
from estimator_support import ESTIMATORS, sample
from numpy.testing import assert_allclose

from spatialeff import SpatialEffError, spregress
from spatialeff._estimators import run

FORMULA = "y ~ x1 + x2"
FRAME, W = sample(200)


def boot(reps=60, **options):
    return spregress(FORMULA, FRAME, W, vce="bootstrap", reps=reps, progress=False, **options)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_near_the_analytic_errors(name):
    analytic, fit = spregress(FORMULA, FRAME, W, **ESTIMATORS[name]), boot(**ESTIMATORS[name])
    assert fit.params.equals(analytic.params)
    assert np.abs(np.log(fit.bse / analytic.bse)).max() < 0.45  # 60 draws leave an error of 0.09
    assert "bootstrap" in str(fit)


def test_matches_the_sandwich_with_an_error_lag():
    analytic, fit = spregress(FORMULA, FRAME, W, errorlag=W), boot(400, errorlag=W)
    assert_allclose(fit.bse, analytic.bse, rtol=0.2)
    assert_allclose(fit.error_params, analytic.error_params, rtol=0.2)


def test_seeded_and_independent_of_the_workers():
    assert boot().bse.equals(boot(n_jobs=2).bse)
    assert not boot().bse.equals(boot(seed=1).bse)


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"), [(True, None, True), (True, False, False), (False, True, False)]
)
def test_a_bar_is_for_terminals_only(capsys, monkeypatch, terminal, progress, shown):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    spregress(FORMULA, FRAME, W, vce="bootstrap", reps=5, progress=progress)
    assert ("Bootstrap" in capsys.readouterr().err) == shown


@pytest.mark.parametrize("period", [4, 1])
def test_failures_are_counted(monkeypatch, period):
    calls, original = [], run._refit

    def sometimes(specification, problem):
        calls.append(1)
        if len(calls) % period == 0:
            raise SpatialEffError("no luck")
        return original(specification, problem)

    monkeypatch.setattr(run, "_refit", sometimes)
    if period == 1:
        with pytest.raises(SpatialEffError, match="20 of 20 bootstrap replications failed"):
            boot(20)
    else:
        assert "5 more failed" in " ".join(str(boot(20)).split())
