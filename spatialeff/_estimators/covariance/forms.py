"""The covariance of linear-quadratic forms in independent errors. Every information matrix is one.

Each statistic is a sum of terms Σᵢ Lᵢ g(εᵢ), where L is a column of loadings and g a function of one
error, plus perhaps a quadratic form Σᵢ≠ⱼ aᵢPᵢⱼuⱼ, where P has a zero diagonal and a and u have mean
zero. The two kinds are uncorrelated. If a second statistic has (L̃, g̃) and (b, P̃, v), the covariance is

    Σ L'L̃ Cov(g, g̃)  +  E[ab] E[uv] tr P'P̃  +  E[av] E[bu] tr PP̃.

With itself a score gives its variance. With the errors' true score it gives its own expected slope.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..model.operators import Operators

# The functions of one error that the columns of `model_forms` multiply. Any further ones follow these.
SCORE, DIAGONAL, ROW_SUM = range(3)


@dataclass(frozen=True)
class Forms:
    """What the covariance of some statistics depends on, apart from the errors' law."""

    gram: Array  # L'L, over all the columns
    functions: Array  # for each column, the number of its g
    statistics: Array  # and of the statistic that it adds to
    quadratic: slice  # the statistics that have a quadratic form
    transposed_products: Array  # tr P'P̃ among those
    products: Array  # tr PP̃

    def covariance(self, moments: Array, ab_uv: float = 0.0, av_bu: float = 0.0) -> Array:
        """`moments` holds Cov(g, g̃) for each pair of functions."""
        terms = self.gram * moments[self.functions][:, self.functions]
        merge = self.statistics[:, None] == np.arange(self.statistics.max(initial=-1) + 1)
        result = merge.T @ terms @ merge
        result[self.quadratic, self.quadratic] += ab_uv * self.transposed_products + av_bu * self.products
        return result


class ModelForms:
    """The forms Σᵢ aᵢzᵢ + a'Aψ of a model's coefficients, for a score a and a function ψ of the error.

    Write ψ = μ + u. Then the columns are z, which a multiplies; diag A, which au multiplies; and A1, which
    μa multiplies.

    With `observed_about`, which is then μ, z takes in the other units' errors as they fell. That needs no
    solve. The term in tr P'P̃ is then part of z'z, and must be given no weight.
    """

    def __init__(
        self, operators: Operators, *, observed_about: float | None = None, mean_matters: bool = True
    ) -> None:
        point, traces = operators.point, operators.traces
        problem, where = point.problem, point.problem.parameters
        self.n, self._operators = problem.n, operators
        if observed_about is not None:
            own_error = operators.ready_diagonals * (point.innovations - observed_about)[:, None]
            spatial = point.regressors[:, where.spatial] - own_error
        else:
            spatial = operators.fixed_regressors
        row_sums = [operators.row_sums] if mean_matters and observed_about is None else []
        others = np.vstack([spatial.T, traces.diagonals.T, *(sums.T for sums in row_sums), np.ones(self.n)])
        exogenous = point.regressors[:, where.beta]
        own = exogenous.T @ exogenous if problem.parts else self.n * np.eye(problem.k)
        crossed = others @ exogenous
        gram = np.empty((problem.k + len(others),) * 2)
        gram[where.beta, where.beta], gram[problem.k :, problem.k :] = own, others @ others.T
        gram[problem.k :, where.beta], gram[where.beta, problem.k :] = crossed, crossed.T
        size, lags = where.coefficients.stop, np.arange(where.spatial.start, where.spatial.stop)
        diagonal = slice(size, size + len(lags))
        # Probes leave noise in a diagonal, and these totals are free of it.
        gram[diagonal, diagonal] = traces.diagonal_products
        gram[diagonal, -1] = gram[-1, diagonal] = traces.traces
        self._gram, self.means = gram, gram[-1, :size] / self.n
        kinds = [DIAGONAL, ROW_SUM][: 1 + len(row_sums)]
        self._functions = np.concatenate([np.full(size, SCORE), np.repeat(kinds, len(lags))])
        self._statistics = np.concatenate([np.arange(size), *[lags] * len(kinds)])

    def plain(self, plain_sums: int = 0) -> Forms:
        """The forms as they are, and then this many statistics Σᵢ g(εᵢ), such as a variance's score."""
        traces, count = self._operators.traces, len(self._functions)
        columns = np.minimum(np.arange(count + plain_sums), count)
        return Forms(
            self._gram[columns][:, columns],
            np.append(self._functions, ROW_SUM + 1 + np.arange(plain_sums)),
            np.append(self._statistics, len(self.means) + np.arange(plain_sums)),
            self._operators.point.problem.parameters.spatial,
            traces.symmetric_products - traces.products - traces.diagonal_products,
            traces.products - traces.diagonal_products,
        )

    def centred(self, off_diagonal: bool = True) -> Forms:
        """The forms with each column less its mean and, as ranks imply, each P less its mean entry."""
        forms, sums = self.plain(), self._gram[-1, :-1]
        forms = replace(forms, gram=forms.gram - np.outer(sums, sums) / self.n)
        if not off_diagonal:
            return forms
        total = self._operators.off_diagonal_sums
        mean = np.outer(total, total) / (self.n * (self.n - 1))
        return replace(
            forms, transposed_products=forms.transposed_products - mean, products=forms.products - mean
        )


class Moments(NamedTuple):
    """Expectations for scores (a, ψ) and (b, χ), with u = ψ − Eψ and v = χ − Eχ, and Ea = Eb = 0."""

    ab: float
    abv: float
    abu: float
    aubv: float
    uv: float
    au: float
    bv: float
    av: float
    bu: float
    mean_psi: float
    mean_chi: float


def sample_moments(a: Array, psi: Array, b: Array, chi: Array, weights: Array | None = None) -> Moments:
    """The moments as averages over units, or as a quadrature with the given weights."""
    w = np.full(len(a), 1 / len(a)) if weights is None else weights
    mean_psi, mean_chi = float(w @ psi), float(w @ chi)
    u, v, a, b = psi - mean_psi, chi - mean_chi, w * (a - w @ a), b - w @ b
    ab, wb = a * b, w * b
    products = ab.sum(), ab @ v, ab @ u, (ab * u) @ v, (w * u) @ v, a @ u, wb @ v, a @ v, wb @ u
    return Moments._make(map(float, (*products, mean_psi, mean_chi)))


def cross_information(forms: Forms, m: Moments) -> Array:
    """The covariance of a model's statistics with scores (a, ψ), in rows, and (b, χ), in columns."""
    moments = np.array(
        [
            [m.ab, m.abv, m.ab * m.mean_chi],
            [m.abu, m.aubv - m.au * m.bv, m.abu * m.mean_chi],
            [m.ab * m.mean_psi, m.abv * m.mean_psi, m.ab * m.mean_psi * m.mean_chi],
        ]
    )
    return forms.covariance(moments, m.ab * m.uv, m.av * m.bu)
