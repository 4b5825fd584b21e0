"""Exact diag G, tr G² and tr G'G, with no n × n array.

When S is block tridiagonal, every off-diagonal block of its inverse is a product of small matrices,
and their squares can be summed by one recursion from the last block to the first.

With Vᵢ = Wᵢᵢ + λWᵢ,ᵢ₋₁Aᵢ₋₁, the pivots are Δᵢ = I − λVᵢ; Aᵢ = Δᵢ⁻¹Wᵢ,ᵢ₊₁ and Bᵢ = Wᵢ₊₁,ᵢΔᵢ⁻¹.
With Zᵢ = I + λGᵢᵢ, the diagonal block of S⁻¹,

    Gᵢᵢ = Δᵢ⁻¹Vᵢ + λAᵢZᵢ₊₁Bᵢ,   Gᵢ,ᵢ₊₁ = AᵢZᵢ₊₁,   Gᵢ₊₁,ᵢ = Zᵢ₊₁Bᵢ,

and further out Gᵢⱼ = λAᵢGᵢ₊₁,ⱼ and Gⱼᵢ = λGⱼ,ᵢ₊₁Bᵢ.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._parallel import with_progress
from .._typing import Array
from .blocks import Layout
from .summary import Summary
from .threads import in_parallel, threads_for


def _t(blocks: Array) -> Array:
    return blocks.swapaxes(-1, -2)


def _inverse(blocks: Array) -> Array:
    if blocks.ndim == 2:
        lu, pivots, _ = lapack.dgetrf(blocks.T, overwrite_a=True)
        return lapack.dgetri(lu, pivots, lwork=32 * len(lu), overwrite_lu=True)[0].T
    try:
        return np.linalg.inv(blocks)
    except np.linalg.LinAlgError:  # possible only without dominance, where the result is checked
        return np.full_like(blocks, np.nan)


class Sweep(NamedTuple):
    """The blocks that determine G, from the last to the first. With Aᵢ and Bᵢ goes Zᵢ₊₁."""

    layout: Layout
    lam: float
    g: list[Array]
    a: list[Array]
    z: list[Array]
    b: list[Array]

    def transposed(self) -> "Sweep":
        """The same for G'."""
        g, a, z, b = ([_t(block) for block in blocks] for blocks in (self.g, self.b, self.z, self.a))
        return Sweep(self.layout, self.lam, g, a, z, b)

    def diagonal(self) -> Array:
        parts = [block.diagonal(0, -2, -1) for block in reversed(self.g)]
        return np.concatenate(parts, axis=-1).ravel()[self.layout.slots]

    def summary(self) -> Summary:
        other = self.transposed()
        cross, upper, lower = _outer_sums([(self, self), (self, other), (other, self)])
        square, gram = _inner_sum(self, other) + 2 * cross, _inner_sum(self, self) + upper + lower
        return Summary.exact(self.diagonal(), square, gram)

    def products(self, other: "Sweep") -> tuple[float, float]:
        """tr GH and tr G'H, where H is the G of the same W at another λ."""
        turned = other.transposed()
        sums = _outer_sums([(self, other), (other, self), (self, turned), (turned, self)])
        return _inner_sum(self, turned) + sums[0] + sums[1], _inner_sum(self, other) + sums[2] + sums[3]


def _inner_sum(first: Sweep, second: Sweep) -> float:
    """Σ tr Gᵢᵢ'Hᵢᵢ."""
    return float(sum(map(np.vdot, first.g, second.g)))


def _outer_sum(pair: tuple[Sweep, Sweep]) -> float:
    """Σ tr GᵢⱼHⱼᵢ over j > i."""
    first, second = pair
    total, both, carried = 0.0, first.lam * second.lam, None
    steps = zip(first.a, first.z, second.z, second.b, first.layout.strips[-2::-1], strict=True)
    for a, z, other_z, b, strip in steps:
        middle = z @ other_z
        if carried is not None:
            carried *= both
            middle += carried
        carried = a @ middle @ b
        total += np.vdot(strip.identity, carried)
    return float(total)


def _outer_sums(pairs: list[tuple[Sweep, Sweep]]) -> list[float]:
    blocks = pairs[0][0].g
    at_once = threads_for(8 * sum(block.size for block in blocks) / len(blocks))
    return list(with_progress(in_parallel(_outer_sum, pairs, at_once), "Summing", len(pairs)))


class Elimination:
    """S factorised block by block, with no pivoting between blocks."""

    def __init__(self, layout: Layout, lam: float) -> None:
        self._layout, self._lam = layout, lam
        self._steps: list[tuple[Array, Array, Array]] = []  # Δ⁻¹, V and A
        for strip in with_progress(layout.strips, "Eliminating", len(layout.strips)):
            v = strip.centre
            if self._steps:
                v = strip.left @ self._steps[-1][2]
                v *= lam
                v += strip.centre
            inverse = _inverse(strip.identity - lam * v)
            self._steps.append((inverse, v, inverse @ strip.right))

    def solve(self, v: Array, transpose: bool) -> Array:
        (strips, shape, slots), lam = self._layout, self._lam
        columns = v.size // len(v)
        flat = np.zeros((math.prod(shape), columns))
        flat[slots] = v.reshape(len(v), columns)
        lanes = flat.reshape(*shape, columns)
        x = [lanes[..., strip.span, :] for strip in strips]
        if transpose:
            for i, (_, _, a) in enumerate(self._steps[:-1]):
                x[i + 1] += lam * (_t(a) @ x[i])
            for i in reversed(range(len(x))):
                x[i][...] = _t(self._steps[i][0]) @ x[i]
                if i:
                    x[i - 1] += lam * (_t(strips[i].left) @ x[i])
        else:
            for i, (inverse, _, _) in enumerate(self._steps):
                x[i][...] = inverse @ (x[i] + lam * (strips[i].left @ x[i - 1]) if i else x[i])
            for i in reversed(range(len(x) - 1)):
                x[i] += lam * (self._steps[i][2] @ x[i + 1])
        return flat[slots].reshape(v.shape)

    def sweep(self, keep: bool = True) -> Sweep:
        """Substitute backwards. Unless `keep`, the factors are freed on the way, and solve no more."""
        strips, lam = self._layout.strips, self._lam
        steps = self._steps.copy() if keep else self._steps
        found = Sweep(self._layout, lam, [], [], [], [])
        for i in with_progress(reversed(range(len(strips))), "Substituting", len(strips)):
            inverse, v, a = steps.pop()
            g = inverse @ v
            if found.g:
                z, b = lam * found.g[-1], strips[i + 1].left @ inverse
                z += strips[i + 1].identity
                g += lam * (a @ z @ b)
                found.a.append(a)
                found.z.append(z)
                found.b.append(b)
            found.g.append(g)
        return found

    def summary(self) -> Summary:
        return self.sweep().summary()
