"""Exact diag G, tr G² and tr G'G, with no n × n array.

When S is block tridiagonal, every off-diagonal block of its inverse is a product of small matrices,
and their squares can be summed by one recursion from the last block to the first.

With Vᵢ = Wᵢᵢ + λWᵢ,ᵢ₋₁Aᵢ₋₁, the pivots are Δᵢ = I − λVᵢ; Aᵢ = Δᵢ⁻¹Wᵢ,ᵢ₊₁ and Bᵢ = Wᵢ₊₁,ᵢΔᵢ⁻¹.
With Zᵢ = I + λGᵢᵢ, the diagonal block of S⁻¹,

    Gᵢᵢ = Δᵢ⁻¹Vᵢ + λAᵢZᵢ₊₁Bᵢ,   Gᵢ,ᵢ₊₁ = AᵢZᵢ₊₁,   Gᵢ₊₁,ᵢ = Zᵢ₊₁Bᵢ,

and further out Gᵢⱼ = λAᵢGᵢ₊₁,ⱼ and Gⱼᵢ = λGⱼ,ᵢ₊₁Bᵢ.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._parallel import with_progress
from .._typing import Array
from .blocks import Layout, Strip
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


def _single(block: Array) -> Array:
    """In single precision. Entries far from the diagonal are raised, lest their products underflow slowly."""
    result = block.astype(np.float32)
    result += np.float32(1e-10)
    return result


class _Swept(NamedTuple):
    """The blocks of one chain that determine G, from the first to the last. With Aᵢ and Bᵢ goes Zᵢ₊₁."""

    lam: float
    g: list[Array]
    a: list[Array]
    z: list[Array]
    b: list[Array]


def _inner(first: _Swept, second: _Swept) -> Array:
    """Σ tr GᵢᵢHᵢᵢ and Σ tr Gᵢᵢ'Hᵢᵢ, where G is the first's and H the second's."""
    pairs = zip(first.g, second.g, strict=True)
    return np.sum([(np.vdot(_t(g), h), np.vdot(g, h)) for g, h in pairs], axis=0, dtype=float)


def _forwards(steps: Iterable[tuple[Array, Array, Array, Array]], both: float) -> float:
    """Σ tr Q'KP over the steps (L, R, P, Q), where K becomes L(I + both·K)R at each."""
    total, carried = 0.0, None
    for left, right, p, q in steps:
        if carried is not None:
            carried = carried @ right
            carried *= both
            carried += right
        carried = left @ (right if carried is None else carried)
        total += float(np.vdot(carried @ p, q))
    return total


def _cross(first: _Swept, second: _Swept) -> float:
    """Σ tr GᵢⱼHⱼᵢ over j > i."""
    return _forwards(zip(second.b, first.a, first.z, map(_t, second.z), strict=True), first.lam * second.lam)


def _upper(first: _Swept, second: _Swept) -> float:
    """Σ tr GᵢⱼHᵢⱼ' over j > i."""
    return _forwards(zip(map(_t, second.a), first.a, first.z, second.z, strict=True), first.lam * second.lam)


def _lower(first: _Swept, second: _Swept) -> float:
    """Σ tr Gⱼᵢ'Hⱼᵢ over j > i. It runs backwards: BLAS is slow with only its second factor transposed."""
    total, carried = 0.0, None
    for z, b, other_z, other_b in reversed(list(zip(first.z, first.b, second.z, second.b, strict=True))):
        middle = _t(z) @ other_z.copy()  # NumPy's own way with Z'Z is slower
        if carried is not None:
            carried *= first.lam * second.lam
            middle += carried
        middle = middle @ other_b
        total += float(np.vdot(b, middle))
        carried = _t(b) @ middle
    return total


class Sweep(NamedTuple):
    """G at one λ, as the blocks of each chain."""

    layout: Layout
    chains: list[_Swept]

    def diagonal(self) -> Array:
        parts = [block.diagonal(0, -2, -1).ravel() for chain in self.chains for block in chain.g]
        return np.concatenate(parts, dtype=float)[self.layout.slots]

    def summary(self) -> Summary:
        sums = [(_cross, self, self), (_upper, self, self), (_lower, self, self), (_inner, self, self)]
        cross, upper, lower, (square, gram) = self._summed(sums)
        return Summary.exact(self.diagonal(), square + 2 * cross, gram + upper + lower)

    def products(self, other: "Sweep") -> tuple[float, float]:
        """tr GH and tr G'H, where H is the G of the same W at another λ."""
        sums = [(_cross, other, self), *((kind, self, other) for kind in (_cross, _upper, _lower, _inner))]
        below, above, upper, lower, (product, gram) = self._summed(sums)
        return product + above + below, gram + upper + lower

    def _summed(self, sums: Sequence[tuple[Callable[[_Swept, _Swept], Any], "Sweep", "Sweep"]]) -> list[Any]:
        """Each kind of sum for its two sweeps, over all the chains."""

        def total(task: tuple[Callable[[_Swept, _Swept], Any], Sweep, Sweep]) -> Any:
            return sum(map(task[0], task[1].chains, task[2].chains))

        blocks = self.chains[0].g
        at_once = threads_for(4 * sum(block.shape[-1] ** 2 for block in blocks) / len(blocks))
        return list(with_progress(in_parallel(total, sums, at_once), "Summing", len(sums)))


class _Chain:
    """The factors of one chain of blocks."""

    def __init__(self, strips: list[Strip], lam: float) -> None:
        self._strips, self._lam = strips, lam
        self._steps: list[tuple[Array, Array, Array]] = []  # Δ⁻¹, V and A
        for strip in with_progress(strips, "Eliminating", len(strips)):
            v = strip.centre
            if self._steps:
                v = strip.left @ self._steps[-1][2]
                v *= lam
                v += strip.centre
            inverse = _inverse(strip.identity - lam * v)
            self._steps.append((inverse, v, inverse @ strip.right))

    def solve(self, slots: Array, transpose: bool) -> None:
        """In place, on an array with a row for each slot."""
        strips, lam = self._strips, self._lam
        x = [slots[strip.span].reshape(*strip.centre.shape[:-1], slots.shape[1]) for strip in strips]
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

    def sweep(self, keep: bool, single: bool) -> _Swept:
        strips, lam = self._strips, self._lam
        steps = self._steps.copy() if keep else self._steps
        found = _Swept(lam, [], [], [], [])
        for i in with_progress(reversed(range(len(strips))), "Substituting", len(strips)):
            inverse, v, a = map(_single, steps.pop()) if single else steps.pop()
            g = inverse @ v
            if found.g:
                z, b = lam * found.g[-1], strips[i + 1].left.astype(g.dtype, copy=False) @ inverse
                z.reshape(*z.shape[:-2], -1)[..., :: z.shape[-1] + 1] += 1
                far = a @ z @ b
                far *= lam
                g += far
                found.a.append(a)
                found.z.append(z)
                found.b.append(b)
            found.g.append(g)
        return _Swept(lam, found.g[::-1], found.a[::-1], found.z[::-1], found.b[::-1])


class Elimination:
    """S factorised block by block, with no pivoting between blocks."""

    def __init__(self, layout: Layout, lam: float) -> None:
        self._layout = layout
        self._chains = [_Chain(strips, lam) for strips in layout.chains]

    def solve(self, v: Array, transpose: bool) -> Array:
        chains, slots = self._layout
        flat = np.zeros((chains[-1][-1].span.stop, v.size // len(v)))
        flat[slots] = v.reshape(len(v), flat.shape[1])
        for chain in self._chains:
            chain.solve(flat, transpose)
        return flat[slots].reshape(v.shape)

    def sweep(self, keep: bool = True, single: bool = False) -> Sweep:
        """Substitute backwards. Unless `keep`, the factors are freed on the way, and solve no more.

        `single` precision gives six digits in two thirds of the time, if the weights are of ordinary size.
        """
        return Sweep(self._layout, [chain.sweep(keep, single) for chain in self._chains])

    def summary(self) -> Summary:
        return self.sweep().summary()
