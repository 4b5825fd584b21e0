"""`python -m spatialeff`: fit the Boston house-price model as we recommend, and set it beside QML."""

import io
import sys

from . import compare, datasets, sarnp, spregress

_FORMULA = "log(CMEDV) ~ CRIM + I(NOX**2) + I(RM**2) + log(DIS) + PTRATIO + log(LSTAT)"
_INTRODUCTION = f"""\
House values in Boston. The errors have unequal variances, and neighbours'
errors are correlated, so the fit allows for both:

df, w = datasets.load("boston")
model = "{_FORMULA}"
sarnp(model, df, w, score="spline", errorlag=w, heteroskedastic=True, cluster="TOWN")"""


def _main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a console without Greek letters
    df, w = datasets.load("boston")
    spline = sarnp(_FORMULA, df, w, score="spline", errorlag=w, heteroskedastic=True, cluster="TOWN")
    qml = spregress(_FORMULA, df, w, errorlag=w, heteroskedastic=True, cluster="TOWN")
    print(_INTRODUCTION, spline, compare({"QML": qml, "Spline": spline}, drop="Intercept"), sep="\n\n\n")


if __name__ == "__main__":
    _main()
