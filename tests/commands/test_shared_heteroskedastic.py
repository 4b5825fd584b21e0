"""Which columns of compare_estimators a shared heteroskedastic= reaches."""

import pytest

from spatialeff import compare_estimators, datasets, spregress

DATA, W = datasets.load("columbus")
F = "CRIME ~ INC + HOVAL"


def test_beside_2sls_the_other_columns_keep_their_numbers_and_a_note_says_so():
    table = compare_estimators(F, DATA, W, est=["qml", "gmm", "2sls"], heteroskedastic=True)
    assert table.fits["qml"].tidy().equals(spregress(F, DATA, W).tidy())
    assert table.fits["2sls"].tidy().equals(spregress(F, DATA, W, est="2sls", heteroskedastic=True).tidy())
    text = " ".join(str(table).split())
    assert "went to 2SLS alone, and not to qml." in text
    assert "est={'qml': {'est': 'qml', 'heteroskedastic': True}, ...}" in text


@pytest.mark.parametrize(
    "keywords",
    [
        {"est": {"qml": {"est": "qml", "heteroskedastic": True}, "wil": "wil", "2sls": "2sls"}},
        {"est": ["qml", "wil", "2sls"], "vce": "hc3"},
        {"est": ["qml", "wil", "2sls"], "cluster": "id"},
        {"est": ["qml", "wil"]},
    ],
)
def test_otherwise_it_reaches_all(keywords):
    table = compare_estimators(F, DATA, W, heteroskedastic=True, **keywords)
    assert all(fit._fitted.estimate.specification.heteroskedastic for fit in table.fits.values())
    assert "2SLS alone" not in str(table)
