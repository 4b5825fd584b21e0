"""Whether the residuals' spread varies from unit to unit, and how much that matters.

The loss log(1 + e²) is regressed on a line and a V in one variable at a time: each regressor, their fitted
sum Xβ, and the length of the unit's row of W. The loss is capped, so nR² is near χ² under any law.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._distributions.sample import density_at_zero, quantile
from .._typing import Array
from .residual_sample import ResidualSample

NEIGHBOURS, FITTED = "the number of neighbours", "the fitted values"
_FURTHEST = 2.5  # standard deviations; a variable is clipped there, so that no few rows carry the test
_WILD = 3.0  # a residual beyond this many of its own σ counts as that many
_TESTED = 2.0  # the test clips residuals there, or a few outliers in one group would reject
_SCALE_STEPS = 3
_MOST_DRIVERS = 8


class UnequalVariances(NamedTuple):
    pvalue: float  # the smallest, times the number of variables
    drivers: tuple[str, ...]  # the variables that reject, the strongest first
    ratio: float  # the 95th percentile of σ over the 5th
    error_term: str  # whose standard error moves most
    error_ratio: float  # its least-squares standard error with these σ, over that with equal ones
    slope_term: str  # whose slopes of the mean and of the median differ most
    slope_gap: float  # by this many standard errors; 0 unless the errors are clearly skewed


def _variables(sample: ResidualSample) -> Iterator[tuple[str, Array]]:
    design = sample.fitted.design
    own = [(design.names[j], sample.regressors[:, j]) for j in sample.varying]
    yield from own
    if len(own) > 1:
        slopes = dict(zip(design.names, sample.fitted.beta, strict=True))
        yield FITTED, np.asarray(sum(slopes[name] * column for name, column in own))
    if (weights := sample.weights) is not None:
        lengths = sample.squared_weights @ np.ones(weights.shape[0])
        logs = np.log(np.maximum(lengths, lengths[lengths > 0].min(initial=np.inf) / 2)).round(6)
        counts = np.diff(weights.indptr) + np.bincount(weights.indices, minlength=len(lengths))
        for values in (logs, counts.astype(float)):
            values = np.tile(values, design.repeats)[sample.rows]
            if np.isfinite(values).all() and not sample.is_rare(values):
                yield NEIGHBOURS, values


def _shapes(x: Array) -> list[Array]:
    """A line and, unless x has two values, a V: orthonormal, and of mean zero."""
    x = x - x.mean()
    if not (sd := np.sqrt(x @ x / len(x))):
        return []
    line = x.clip(-_FURTHEST * sd, _FURTHEST * sd)
    vee = np.abs(line)
    line -= line.mean()
    line /= np.sqrt(line @ line)
    vee -= vee.mean()
    vee -= (vee @ line) * line
    length = np.sqrt(vee @ vee)
    return [line, vee / length] if length > 1e-6 * sd * np.sqrt(len(x)) else [line]


def _loss(e: Array) -> Array:
    loss = np.log1p(e * e)
    return loss - loss.mean()


def _pvalue(sample: ResidualSample, shapes: list[Array], loss: Array) -> float:
    """The score test. Among dependent units, its variance is no less than that of their sums."""
    scores = np.array([shape @ loss for shape in shapes])
    statistic = sample.n * (scores @ scores) / (loss @ loss)
    if sample.members is not None:
        sums = np.array([sample.members @ (shape * loss) for shape in shapes])
        sums -= sums.mean(axis=1, keepdims=True)
        statistic = min(statistic, scores @ np.linalg.pinv(sums @ sums.T) @ scores)
    return float(chdtrc(len(shapes), statistic))


def unequal_variances(sample: ResidualSample, level: float) -> UnequalVariances | None:
    """None unless equal variances are rejected at this level."""
    e = sample.centred / np.sqrt(1 - sample.leverage.clip(max=0.9))
    loss = _loss(e.clip(-_TESTED, _TESTED))
    if not loss @ loss > 1e-12:
        return None
    count, rejected = 0, []
    for name, x in _variables(sample):
        if shapes := _shapes(x):
            count += 1
            if (pvalue := _pvalue(sample, shapes, loss)) < level:
                rejected.append((pvalue, name, shapes))
    rejected = sorted((test for test in rejected if test[0] * count < level), key=lambda test: test[0])
    if not rejected:
        return None
    sigma = _scales(np.array([shape for *_, shapes in rejected[:_MOST_DRIVERS] for shape in shapes]), e)
    low, high = quantile(np.sort(sigma), np.array([0.05, 0.95]))
    drivers = tuple(dict.fromkeys(name for _, name, _ in rejected))
    return UnequalVariances(rejected[0][0] * count, drivers, high / low, *_consequences(sample, e, sigma))


def _scales(shapes: Array, e: Array) -> Array:
    """σ, with log σ linear in the shapes, by Newton's steps towards a loss that they no longer explain."""
    bread, log_sigma = np.linalg.pinv(shapes @ shapes.T, 1e-6, hermitian=True), np.zeros(len(e))
    for _ in range(_SCALE_STEPS):
        standard = e * np.exp(-log_sigma)
        slope = 2 - 2 * np.mean(1 / (1 + standard * standard))
        log_sigma += (bread @ (shapes @ _loss(standard)) / slope @ shapes).clip(-2, 2)
    return np.exp(log_sigma)


def _consequences(sample: ResidualSample, e: Array, sigma: Array) -> tuple[str, float, str, float]:
    """What these σ do to a least-squares standard error, and how far they part the mean from the median.

    With ε = ση, the mean of y less its median is σ times that of η, so their slopes differ by those of this.
    """
    fitted, basis, n = sample.fitted, sample.basis, sample.n
    design = fitted.design
    slopes = sample.varying
    if not slopes:
        return "", 1.0, "", 0.0
    rows = np.linalg.pinv(basis.T @ sample.X / n, 1e-14)[slopes]  # a slope of y is its row times basis'y/n
    variances = np.minimum(e * e, (_WILD * sigma) ** 2)  # as in White's errors, but for outliers
    meat = (basis.T * variances) @ basis / variances.sum()
    ratios = np.sqrt(np.sum(rows @ meat * rows, axis=1) / np.sum(rows * rows, axis=1))
    gaps = rows @ (sigma @ basis) / n * _skew(sample.centred / sigma) * sample.unit
    gaps = np.abs(gaps) / np.sqrt(np.diag(fitted.estimate.cov)[slopes])
    worst, widest = np.abs(np.log(ratios)).argmax(), gaps.argmax()
    return design.names[slopes[worst]], ratios[worst], design.names[slopes[widest]], gaps[widest]


def _skew(e: Array) -> float:
    """The mean less the median, if that is over three of its standard errors; else 0."""
    e = np.sort(e)
    e -= e[len(e) // 2]
    influence = e - np.sign(e) / (2 * density_at_zero(e))
    return float(e.mean()) if abs(e.mean()) > 3 * influence.std() / np.sqrt(len(e)) else 0.0
