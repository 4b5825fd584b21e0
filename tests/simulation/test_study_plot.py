"""The plot of a study draws its table."""

import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_array_equal

from spatialeff import SpatialEffError, simulation


@pytest.fixture(scope="module")
def table():
    design = {"errors": ["normal", "laplace"], "n": [40, 60], "lam": [0.4, 0.0]}
    yield simulation.study(["qml", "gmm"], **design, reps=4, progress=False)
    pyplot.close("all")


def test_a_column_for_each_law_and_a_row_for_each_term_and_n(table):
    axes = simulation.plot(table, "rmse", drop="x1").axes
    assert [(ax.get_title(), ax.get_ylabel()) for ax in axes] == [
        ("normal", "lambda, n = 40"),
        ("laplace", ""),
        ("", "lambda, n = 60"),
        ("", ""),
    ]
    rows = table.query("errors == 'laplace' and n == 60 and term == 'lambda' and est == 'gmm'")
    assert_array_equal(axes[3].lines[1].get_xydata(), rows.sort_values("lam")[["lam", "rmse"]])


def test_one_lambda_is_drawn_against_n_and_one_n_against_the_estimators(table):
    one = table.query("lam == 0")
    assert list(simulation.plot(one).axes[0].lines[0].get_xdata()) == [40, 60]
    ax = simulation.plot(one.query("n == 40"), "coverage", alpha=0.1).axes[0]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["qml", "gmm"]
    assert ax.lines[-1].get_ydata()[0] == 0.9


def test_failures_are_mentioned(table):
    assert "failed" in simulation.plot(table.assign(failures=1), keep="x1").get_suptitle()


def test_bad_tables(table):
    for bad, message in [
        ([], "DataFrame"),
        (table.drop(columns="est"), "no column 'est'"),
        (table[:0], "no rows"),
        (pd.concat([table, table]), "one study at a time"),
    ]:
        with pytest.raises(SpatialEffError, match=message):
            simulation.plot(bad)
