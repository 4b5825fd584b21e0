"""Responses with so many equal values that their errors have no density.

Coefficients near zero turn equal responses into equal residuals, and an estimator that fits a density takes
that spike for a precise fit. Rounding that leaves many values does no harm. The limits come from
simulation: see "Tied responses" in docs/rank-and-sign.md.
"""

from typing import NamedTuple

import numpy as np

from .._distributions.sample import tied_share
from .._typing import Array

_FEWEST = 5  # equal values that are more than a coincidence
_COARSE = 0.25  # the share of the commonest value
_ATOM, _SMALL_ATOM = 0.1, 0.05  # the share of a value that stands out, or is the least or the greatest
_STANDS_OUT = 3  # times as common as the values next to it
_MANY_PAIRS = 0.02  # the share of tied pairs

_REMEDY = "est='qml' with heteroskedastic=True gives the linear effects on the response as it was recorded."
_NO_OTHER_MODEL = " This package has no Tobit, probit or count model."


class Ties(NamedTuple):
    text: str
    fatal: bool  # whether the estimates themselves are lost


def heavy_ties(y: Array) -> Ties | None:
    """What to tell the user of an estimator that needs a density; None if the ties are harmless."""
    values, counts = np.unique(y, return_counts=True)
    if len(values) == len(y):
        return None
    shares, pairs = np.where(counts >= _FEWEST, counts / len(y), 0.0), tied_share(y)
    atoms = shares.copy()
    atoms[1:-1] *= counts[1:-1] >= _STANDS_OUT * np.maximum(counts[:-2], counts[2:])

    def share_of(found: Array) -> str:
        return f"{found.max():.0%} of its values are {values[found.argmax()]:.6g}"

    if shares.max() >= _COARSE or atoms.max() >= _ATOM:
        fact, fatal = share_of(shares if shares.max() >= _COARSE else atoms), True
    elif pairs >= _MANY_PAIRS and values[0] == 0 and shares.any() and (values == np.round(values)).all():
        fact, fatal = f"it is a count, and {pairs:.0%} of all pairs are equal", True
    elif pairs >= _MANY_PAIRS:
        fact, fatal = f"{pairs:.0%} of all pairs are equal", False
    elif atoms.max() >= _SMALL_ATOM:
        fact, fatal = share_of(atoms), False
    else:
        return None
    verdict = (
        "This estimator needs errors with a density, which counts, binary and censored responses lack. "
        "Its estimates can shrink to zero with tiny standard errors, so the fit does not count as converged."
        if fatal
        else "That is harmless if it comes from rounding. With counts or censoring, this estimator's "
        "coefficients may be too near zero, and its standard errors too small."
    )
    return Ties(f"The response is heavily tied: {fact}. {verdict} {_REMEDY}{_NO_OTHER_MODEL * fatal}", fatal)
