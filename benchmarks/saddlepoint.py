"""Accuracy and speed of saddlepoint inference, and the size of panel that spxtregress fits.

    python benchmarks/saddlepoint.py                # every table of docs/saddlepoint.md and docs/panels.md
    python benchmarks/saddlepoint.py size speed     # some of: pure, sarar, size, longer, speed

All data are simulated. Samples are drawn as the Lee–Yu transformation leaves them, and fitted many at a time
by code that shares nothing with the package; tests/saddlepoint checks that the two fits agree.
"""

import sys
import time

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.linalg import helmert
from scipy.special import ndtri

from spatialeff import spmatrix, spxtregress
from spatialeff._postestimation.saddlepoint.score import Score
from spatialeff._postestimation.saddlepoint.setting import Setting
from spatialeff._postestimation.saddlepoint.statistic import saddlepoint_statistic

LATTICES = ("rook", "queen", "queen torus")
METHODS = ("saddlepoint", "edgeworth", "normal")
LEVELS = np.array([0.001, 0.01, 0.05])
CHUNK = 20_000


class Design:
    """A 4 × 6 lattice with row-normalised W = M, and fixed standard normal regressors with slopes of 1."""

    def __init__(self, lattice, periods, k, seed=0):
        kind, torus = lattice.split()[0], "torus" in lattice
        self.W = spmatrix.lattice(4, 6, kind=kind, torus=torus, normalize="row").sparse.toarray()
        self.rng = np.random.default_rng([seed, LATTICES.index(lattice), k])
        self.X = self.rng.standard_normal((k, periods - 1, 24))
        self.k, self.names = k, [f"x{j + 1}" for j in range(k)]
        spectrum = np.linalg.eigvals(self.W).real
        # An angle from 0 to π covers the parameter space, most finely near its ends.
        angles = np.linspace(0, np.pi, 4902)[1:-1]
        low, high = 1 / spectrum.min(), 1 / spectrum.max()
        fine = low + (high - low) * (1 - np.cos(angles)) / 2
        self.log_determinant = CubicSpline(fine, np.log(1 - np.outer(fine, spectrum)).mean(axis=1))
        self.grid = fine[49::100]

    def draw(self, lam, rho, runs):
        """Transformed responses, (runs, T − 1, n)."""
        spread, spill = (np.linalg.inv(np.eye(24) - value * self.W).T for value in (rho, lam))
        return (self.X.sum(axis=0) + self.rng.standard_normal((runs, *self.X.shape[1:])) @ spread) @ spill

    def fit(self, y, error, lag=True):
        """The package's own fit to one sample, put back into T periods."""
        back = helmert(len(y) + 1).T
        columns = {
            name: (back @ values).ravel()
            for name, values in zip(["y", *self.names], [y, *self.X], strict=True)
        }
        index = pd.MultiIndex.from_product([range(len(back)), range(24)]).swaplevel()
        formula = "y ~ " + (" + ".join(self.names) or "1")
        weights = {"W": self.W if lag else None, "errorlag": self.W if error else None}
        return spxtregress(formula, pd.DataFrame(columns, index), **weights)

    def fit_many(self, y, lag, error):
        """Rows of (β, λ, ρ, σ²), with 0 for a parameter left out, and log-likelihoods up to a constant."""
        runs, size = len(y), y[0].size
        lags = np.stack([y, y @ self.W.T, y @ (self.W @ self.W).T], axis=1).reshape(runs, 3, size)
        x, wx = self.X.reshape(self.k, size), (self.X @ self.W.T).reshape(self.k, size)
        yy, yx, ywx = lags @ lags.transpose(0, 2, 1), lags @ x.T, lags @ wx.T

        def profile(rho, steps):
            """Regress the filtered y and Wy on the filtered X, then find λ from a grid by Newton's method."""
            r = np.reshape(rho, (-1, 1, 1))
            cross = yx[:, :2] - r * (yx[:, 1:] + ywx[:, :2]) + r**2 * ywx[:, 1:]
            slopes = cross @ np.linalg.inv(x @ x.T - r * (x @ wx.T + wx @ x.T) + r**2 * wx @ wx.T)
            gram = yy[:, :2, :2] - r * (yy[:, :2, 1:] + yy[:, 1:, :2]) + r**2 * yy[:, 1:, 1:]
            (a, b), (_, c) = (gram - slopes @ cross.transpose(0, 2, 1)).transpose(1, 2, 0)
            lam = np.zeros(runs)
            if lag:
                powers = np.vander(self.grid, 3).T * np.exp(-2 * self.log_determinant(self.grid))
                lam, low, high = self._cell((np.column_stack([c, -2 * b, a]) @ powers).argmin(axis=1))
                for _ in range(steps):
                    squares = a - 2 * lam * b + lam**2 * c
                    slope = (lam * c - b) / squares
                    bend = self.log_determinant(lam, 2) - c / squares + 2 * slope**2
                    lam = np.clip(lam + (self.log_determinant(lam, 1) - slope) / abs(bend), low, high)
            squares = a - 2 * lam * b + lam**2 * c
            height = self.log_determinant(lam) + self.log_determinant(rho) - np.log(squares) / 2
            return height, slopes[:, 0] - lam[:, None] * slopes[:, 1], lam, squares / size

        rho = np.zeros(runs)
        if error:
            rho, low, high = self._cell(np.argmax([profile(value, 2)[0] for value in self.grid], axis=0))
            for _ in range(4):
                left, middle, right = (profile(rho + shift, 3)[0] for shift in (-1e-4, 0, 1e-4))
                rho = np.clip(rho + 1e-4 * (right - left) / 2 / abs(left - 2 * middle + right), low, high)
        height, beta, lam, variance = profile(rho, 5)
        return np.column_stack([beta, lam, rho, variance]), size * height

    def _cell(self, best):
        """A point of the grid and its two neighbours."""
        return (self.grid[np.clip(best + shift, 0, len(self.grid) - 1)] for shift in (0, -1, 1))

    def simulate(self, lam, rho, runs):
        """Estimates from many samples. A `rho` of None is the model with no error lag."""
        sizes = np.diff([*range(0, runs, CHUNK), runs])
        return np.vstack(
            [self.fit_many(self.draw(lam, rho or 0, n), True, rho is not None)[0] for n in sizes]
        )


def tail_ratios(law, estimates, levels=LEVELS):
    """Approximate over simulated probability, at simulated quantiles from the far left to the far right."""
    left, right = np.quantile(estimates, [levels, 1 - levels])
    return np.concatenate([law.cdf(left) / levels, (law.sf(right) / levels)[::-1]])


def tails(lattice, periods, k, rho, runs, levels=LEVELS):
    """`tail_ratios` for λ = 0.2 and for ρ, by each method."""
    design = Design(lattice, periods, k)
    truth = dict.fromkeys(design.names, 1.0) | {"lambda": 0.2} | ({} if rho is None else {"rho": rho})
    fit = design.fit(design.draw(0.2, rho or 0, 1)[0], rho is not None)
    estimates = design.simulate(0.2, rho, runs)
    rows = {
        (term, method): tail_ratios(
            fit.sampling_distribution(term, method=method, at=truth | {"sigma2": 1}), estimates[:, j], levels
        )
        for j, term in enumerate(truth)
        for method in METHODS
        if j >= k
    }
    columns = [f"left {p:.1%}" for p in levels] + [f"right {p:.1%}" for p in levels[::-1]]
    return pd.DataFrame(rows, columns).T.rename_axis(["estimator", "method"])


def signed_roots(design, lam, rho, runs):
    """The signed roots of the saddlepoint, Wald and likelihood-ratio statistics for λ = 0, one row a run."""
    y, k = design.draw(lam, rho, runs), design.k
    model = Setting(design.fit(y[0], True)._fitted).model
    (free, high), (restricted, low) = design.fit_many(y, True, True), design.fit_many(y, False, True)
    saddlepoint = [
        saddlepoint_statistic(model, *pair, [k]).value for pair in zip(free, restricted, strict=True)
    ]
    wald = [each[k] ** 2 / np.sum(Score(model, each).axes[k] ** 2) for each in free]
    statistics = np.column_stack([saddlepoint, wald, np.maximum(2 * (high - low), 0)])
    return np.sign(free[:, [k]]) * np.sqrt(statistics), y


def rejections(lattice, k, rho, runs, power_runs):
    """Percentages of 5% tests that reject λ = 0: when it is true, on each side alone, and when λ = 0.3."""
    design = Design(lattice, 5, k)
    design.rng = np.random.default_rng([1, LATTICES.index(lattice), k, round(100 * rho)])
    null, other = signed_roots(design, 0.0, rho, runs)[0], signed_roots(design, 0.3, rho, power_runs)[0]
    size, power = ((np.abs(roots) > ndtri(0.975)).mean(axis=0) for roots in (null, other))
    sides = [(side * null[:, 0] > ndtri(0.95)).mean() for side in (-1, 1)]
    names = [f"{what} {test}" for what in ("size", "power") for test in ("saddlepoint", "Wald", "LR")]
    return 100 * pd.Series([*size, *power, *sides], [*names, "size, less", "size, greater"])


def seconds(call, repeats=5):
    """The median processor time of a call."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        call()
        times.append(time.process_time() - started)
    return np.median(times)


def pure_table():
    """Pure lag model, T = 2, λ = 0.2: approximate over simulated tail probability, 4,000,000 samples."""
    tables = {lattice: tails(lattice, 2, 0, None, 4_000_000).loc["lambda"] for lattice in LATTICES}
    return pd.concat(tables, names=["lattice"]).round(2)


def sarar_table():
    """SARAR, T = 5, λ = 0.2, ρ = 0.5: approximate over simulated tail probability, 300,000 samples."""
    tables = {(k, lattice): tails(lattice, 5, k, 0.5, 300_000) for k in (4, 1) for lattice in LATTICES}
    return pd.concat(tables, names=["regressors", "lattice"]).round(2)


def size_table():
    """SARAR, T = 5: % of 5% tests that reject λ = 0, in 2,000 runs at λ = 0 and 400 at λ = 0.3."""
    cases = [(k, lattice, rho) for k in (4, 1) for lattice in LATTICES[:2] for rho in (0.25, 0.5, 0.75)]
    rows = {(k, lattice, rho): rejections(lattice, k, rho, 2000, 400) for k, lattice, rho in cases}
    return pd.DataFrame(rows).T.rename_axis(["regressors", "lattice", "rho"]).round(2)


def longer_table():
    """The case of `size_table` that rejects most, carried on to 10,000 runs."""
    return rejections("queen", 4, 0.75, 10_000, 1).filter(like="size").to_frame("% rejected").round(2)


def speed_table():
    """Seconds for one call on a fit with n = 24, queen weights and four regressors."""
    grid, rows = np.linspace(-0.5, 0.9, 100), {}
    for name, periods, error in (
        ("lag, T = 2", 2, False),
        ("lag, T = 10", 10, False),
        ("SARAR, T = 5", 5, True),
        ("SARAR, T = 40", 40, True),
    ):
        design = Design("queen", periods, 4)
        fit = design.fit(design.draw(0.2, 0.5 * error, 1)[0], error)
        rows[name] = {
            "test": seconds(lambda fit=fit: fit.saddlepoint_test({"lambda": 0})),
            "100-point density": seconds(lambda fit=fit: fit.sampling_distribution("lambda").pdf(grid)),
            "interval": seconds(lambda fit=fit: fit.saddlepoint_interval("lambda")),
        }
    return pd.DataFrame(rows).T.rename_axis("model").round(3)


TABLES = {
    "pure": pure_table,
    "sarar": sarar_table,
    "size": size_table,
    "longer": longer_table,
    "speed": speed_table,
}

if __name__ == "__main__":
    chosen = sys.argv[1:] or list(TABLES)
    if not set(chosen) <= set(TABLES):
        sys.exit(__doc__)
    for name in chosen:
        print(
            f"\n{TABLES[name].__doc__}\n\n{TABLES[name]().reset_index().to_markdown(index=False)}", flush=True
        )
