"""`l1`: the Laplace likelihood, log|S| − n log s − Σ|uᵢ|/s, whose score is a step function.

Le Cam's steps stall at its kinks, short of the peak. A primal–dual interior-point method (Mehrotra
1992; Portnoy and Koenker 1997 for median regression) damps each step by the distance to the kinks.
"""

from functools import cached_property

import numpy as np

from ..._distributions.sample import central_density
from ..._typing import Array
from ..covariance.forms import ModelForms
from ..covariance.matrices import inverse, is_positive, sandwich
from ..model.point import Point
from ..scores.base import StepRule
from ..scores.smooth import sign_anchor
from .base import Step, per_theta
from .likelihood import Likelihood, pooled

_GAP = 1e-7  # the log-likelihood that may be left ungained
_MOST_ITERATIONS = 100
_FITTED = 1e-5  # a smaller residual is one that the fit has put at zero


class LeastAbsolute(Likelihood):
    rule = StepRule(tolerance=1e-5, halvings=0)
    located = False  # the intercept estimates the errors' median under any law

    def _with_scale(self, coefficients: Array) -> Array:
        return np.append(coefficients, np.log(np.abs(self.point(coefficients).innovations).mean()))

    def begin(self, preliminary: Array) -> Array:
        """The law that is most likely for the preliminary residuals: their median and mean deviation."""
        return self._with_scale(self.point(preliminary).at_median())

    @per_theta
    def objective(self, theta: Array) -> float:
        scale = self._scale(theta)
        fit = np.abs(self.point(theta).innovations).sum() / scale + self.problem.n * np.log(2 * scale)
        return float(self._jacobian.value(theta) - fit)

    def collapsed(self, theta: Array) -> bool:
        return False  # the scale is the mean absolute residual

    def step(self, theta: Array) -> Step:
        if self._one_step:
            return super().step(theta)
        peak, solved = self._peak
        gain = max(self.objective(peak) - self.objective(theta), 0.0)
        return Step(peak - theta, float(np.sqrt(2 * gain)) if solved else np.inf)

    @cached_property
    def _peak(self) -> tuple[Array, bool]:
        """The maximum, and whether it was reached. It is where, with regressors Z and η(θ) = u⁺ − u⁻,

            Z'a = s tr A,    u⁺(1 − a) = u⁻(1 + a) = 0,    u⁺, u⁻ ≥ 0,    |a| ≤ 1,    s = mean|η|.

        `parts` holds u⁺ and u⁻, and `slacks` holds 1 − a and 1 + a. Both stay positive on the way.
        """
        problem, n, spatial = self.problem, self.problem.n, self.problem.parameters.spatial
        b, sides = self._start.copy(), np.array([[1.0], [-1.0]])
        u, Z, mismatch = Point(problem, b).innovations, problem.regressors, np.zeros(1)
        parts, slacks = np.maximum(sides * u, 0) + 0.25 * np.abs(u).mean(), np.ones((2, n))
        for _ in range(_MOST_ITERATIONS):
            scale, gap = float(np.abs(parts[0] - parts[1]).mean()), float(np.vdot(parts, slacks))
            ratios = parts / slacks
            weights = 1 / (ratios[0] + ratios[1])
            if problem.parts:  # η is then not linear in θ, and a step leaves it apart from u⁺ − u⁻
                point = Point(problem, b)
                Z, mismatch = point.regressors, point.innovations - (parts[0] - parts[1])
            matrix, balance = (Z.T * weights) @ Z, (slacks[1] - 1) @ Z
            balance[spatial] -= scale * self._jacobian.traces(b)
            matrix[spatial, spatial] += scale * self._jacobian.trace_squares(b).clip(0.0)
            if problem.parts and is_positive(matrix / 2 + (bend := point.curvature(slacks[1] - 1))):
                matrix += bend
            # The ridge matters where the peak is a flat face, as the median of an even count is.
            solver = np.linalg.inv(matrix + 1e-14 * np.trace(matrix) * np.eye(len(b)))
            solved = gap + np.abs(mismatch).sum() + abs(balance @ solver @ balance) < _GAP * scale
            if solved:
                break
            aim = -parts
            for correcting in (False, True):
                pull = aim[1] - aim[0] + mismatch
                move = solver @ (balance + (weights * pull) @ Z)
                slack_moves = sides * (weights * (Z @ move - pull))
                part_moves = aim - ratios * slack_moves
                # One share for both, which keeps them positive: with log|S|, unequal shares can cycle.
                share = 0.995 / max(-(part_moves / parts).min(), -(slack_moves / slacks).min(), 0.995)
                if not correcting:
                    left = np.vdot(parts + share * part_moves, slacks + share * slack_moves) / gap
                    aim += (left**3 * gap / (2 * n) - share * part_moves * slack_moves) / slacks
            while not problem.contains(b + share * move) and share > 0:
                share /= 2
            if share == 0:
                break
            b += share * move
            parts += share * part_moves
            slacks += share * slack_moves
        return self._with_scale(b), bool(solved)

    def _unit_scores(self, theta: Array) -> tuple[Array, Array, Array]:
        x = self.point(theta).innovations / self._scale(theta)
        # A residual that is zero by construction has a sign, but says nothing of the density.
        fitted = np.abs(x) < _FITTED
        signs, slopes = np.where(x < 0, -1.0, 1.0), sign_anchor(x).derivatives
        slopes[fitted] = slopes[~fitted].mean()
        return (
            np.array([signs, np.abs(x) - 1]),
            np.array([slopes, signs * ~fitted]),
            np.array([[np.abs(x).sum()]]),
        )

    def iid_covariance(self, theta: Array, vce: str) -> Array:
        """Under any law, g = (sign x, |x| − 1) has the slope [[2f(0), E sign x], [E sign x, E|x|]]."""
        if vce == "eim":
            return np.pad(inverse(self.information(theta)), (0, 1))
        scale = self._scale(theta)
        x = self.point(theta).innovations / scale
        signs, size = np.sign(x) * (np.abs(x) > _GAP), np.abs(x)
        density = central_density(x, min(self._model.stop, int(np.count_nonzero(size < _FITTED))))
        slope = np.array([[2 * density, signs.mean()], [signs.mean(), size.mean()]])
        variance = np.cov(signs, size, bias=True)
        variance[0, 0] = 1.0  # a residual that is zero by construction stands for an error with a sign
        forms = ModelForms(self._operators(theta), observed_about=0.0)
        return np.pad(sandwich(pooled(forms, scale, slope), pooled(forms, scale, variance)), (0, 1))
