"""How the elements of each group are connected, and so what Θ an action stands for.

A wiring never has to form Θ. It multiplies rows by it, and carries a gradient in that product back
to the action. Arrays of actions are (T, size).
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...jit.compiled import compiled
from .unitary import adjoint, nearest_unitary

# From the gradient in a step's result to the gradient in its action.
Pullback = Callable[[np.ndarray], np.ndarray]

MAX_ACTION = 1 - 1e-5  # keeps tan(π·a/2) finite
# Singular values under this share of a block's largest count as zero. It is well above the
# rounding that a network in single precision leaves.
_RANK_TOLERANCE = 1e-4
_BATCH_VALUES = 2**20


@dataclass(frozen=True)
class Dense:
    """All elements of a group are connected. A block is the polar factor of the action's."""

    groups: int
    group_size: int
    reciprocal: bool
    settled: bool = False  # its actions come from `settle`, and so are their own polar factors

    @property
    def size(self) -> int:
        return 2 * self.groups * self.group_size**2

    @property
    def parts(self) -> int:
        n = self.group_size
        return self.groups * (n * (n + 1) // 2 if self.reciprocal else n**2)

    def reflect(self, actions: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, Pullback]:
        """(T, U, M) rows·Θ."""
        asked = self.blocks(actions)
        panels = asked if self.settled else nearest_unitary(asked, self.reciprocal)
        reflected = times(rows, panels)

        def pull(gradient: np.ndarray) -> np.ndarray:
            if self.settled:
                return self.actions(self._allowed(_tangent(panels, rows, reflected, gradient)))
            slope = adjoint(by_group(rows, self.groups)) @ by_group(gradient, self.groups)
            return self.actions(self._allowed(_through_polar(self._allowed(asked), panels, slope)))

        return reflected, pull

    def settle(self, actions: np.ndarray) -> np.ndarray:
        """Actions for the same panels that lie within ±1."""
        return self.actions(nearest_unitary(self.blocks(actions), self.reciprocal))

    def blocks(self, actions: np.ndarray) -> np.ndarray:
        shape = (len(actions), self.groups, self.group_size, self.group_size)
        return np.ascontiguousarray(actions, float).view(complex).reshape(shape)

    def actions(self, blocks: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(blocks, complex).reshape(len(blocks), -1).view(float)

    def of_phases(self, phases: np.ndarray) -> np.ndarray:
        """The actions for Θ = diag(exp(j·phases))."""
        return self.of_blocks(np.exp(1j * phases)[..., None, None])

    def of_blocks(self, smaller: np.ndarray) -> np.ndarray:
        """The actions for the panel that has the (T, count, m, m) `smaller` blocks."""
        size, count = smaller.shape[-1], self.group_size // smaller.shape[-1]
        stacked = smaller.reshape(len(smaller), self.groups, count, size, 1, size)
        return self.actions(stacked * np.eye(count)[:, None, :, None])

    def _allowed(self, blocks: np.ndarray) -> np.ndarray:
        return (blocks + blocks.swapaxes(2, 3)) / 2 if self.reciprocal else blocks


def _through_polar(asked: np.ndarray, panels: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The gradient in A = UΣVᴴ, from the `slope` G in its polar factor Θ = UVᴴ.

    With K = UᴴGV, it is U·[(K − Kᴴ)_ij/(σ_i + σ_j)]·Vᴴ. Where both values are zero, Θ jumps with A
    and has no derivative. There K itself is given: a step along it completes Θ in the best way.
    """
    values, V = np.linalg.eigh(adjoint(panels) @ asked)
    U = panels @ V
    K = adjoint(U) @ slope @ V
    sums, largest = values[..., None] + values[..., None, :], values[..., -1:, None]
    scale = np.where(largest > 0, np.maximum(largest, 1e-12), 1)
    null = sums <= _RANK_TOLERANCE * scale
    return U @ (np.where(null, K, K - adjoint(K)) / np.where(null, scale, sums)) @ adjoint(V)


@dataclass(frozen=True)
class Sparse:
    """A band or a stem. A block is (I + jX)⁻¹(I − jX), and each free entry of X is tan(π·a/2)."""

    groups: int
    group_size: int
    degree: int
    stem: bool = False
    reciprocal = True

    @functools.cached_property
    def pattern(self) -> np.ndarray:
        """(n, n) true where X may differ from zero."""
        i, j = np.indices((self.group_size, self.group_size))
        connected = np.minimum(i, j) < self.degree if self.stem else abs(i - j) <= self.degree
        return connected | (i == j)

    @functools.cached_property
    def entries(self) -> np.ndarray:
        """(2, P) the row and the column of a group's free entries, in the action's order."""
        return np.array(np.nonzero(np.triu(self.pattern)), order="C")

    @property
    def size(self) -> int:
        return self.groups * self.entries.shape[1]

    @property
    def parts(self) -> int:
        return self.size

    def reflect(self, actions: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, Pullback]:
        """(T, U, M) rows·Θ. With Z = (I + jX)⁻¹, Θ is 2Z − I, and dΘ is −2j·Z·dX·Z."""
        X = np.tan(math.pi / 2 * actions.clip(-MAX_ACTION, MAX_ACTION))
        solve = self.solver(X)
        left = solve(rows)

        def pull(gradient: np.ndarray) -> np.ndarray:
            in_X = _pair(self.entries, left, solve(gradient.conj()), self.groups)
            return in_X * (math.pi / 2) * (1 + X**2)

        return 2 * left - rows, pull

    def solver(self, X: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """What multiplies (T, U, M) rows by (I + jX)⁻¹, for the (T, size) free entries of X."""
        # Each element is connected to a run of earlier ones, which are all connected in turn.
        first = self.pattern.argmax(axis=1)
        factors = _factorise(X.reshape(len(X), self.groups, -1), self.entries, first, self._width)
        return lambda rows: _solve(factors, first, np.array(rows, complex, order="C"))

    def settle(self, actions: np.ndarray) -> np.ndarray:
        """Actions for the same panels within ±1, rounded as an env's are: large entries feel it."""
        return (actions - 2 * np.rint(actions / 2)).astype(np.float32).astype(float)

    def of_phases(self, phases: np.ndarray) -> np.ndarray:
        """The actions for Θ = diag(exp(j·phases))."""
        actions = np.zeros((len(phases), self.size))
        actions[:, np.tile(np.equal(*self.entries), self.groups)] = self.settle(-phases / math.pi)
        return actions

    def sending(self, x: np.ndarray, y: np.ndarray, ridge: float = 1e-13) -> np.ndarray:
        """The actions whose Θ sends each of the (T, U, M) vectors x to its y, as nearly as it can.

        They solve jX(x + y) = x − y by least squares, which is exact from degree 2U − 1 on.
        `ridge` weighs the squares of X's entries against those of the errors.
        """
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        batch = max(_BATCH_VALUES // (self.size * self.group_size), 1)
        if len(x) > batch:
            cuts = [slice(first, first + batch) for first in range(0, len(x), batch)]
            return np.vstack([self.sending(x[cut], y[cut], ridge) for cut in cuts])
        # All blocks are one sparse system, with an equation for each (t, u, element).
        equation = np.arange(x.size).reshape(*x.shape[:2], self.groups, -1)
        unknown = np.arange(len(x) * self.size).reshape(len(x), -1).repeat(x.shape[1], 0).ravel()
        total, shape = 1j * (x + y).reshape(equation.shape), (x.size, len(x) * self.size)
        i, j = self.entries
        A = sparse.csc_array((total[..., j].ravel(), (equation[..., i].ravel(), unknown)), shape)
        mirrored = (total[..., i] * (i != j)).ravel()
        A += sparse.csc_array((mirrored, (equation[..., j].ravel(), unknown)), shape)
        normal = (A.conj().T @ A).real + ridge * sparse.eye_array(shape[1])
        X = spsolve(normal.tocsc(), (A.conj().T @ (x - y).ravel()).real)
        return self.settle(np.arctan(X).reshape(len(x), -1) / (math.pi / 2))

    @property
    def _width(self) -> int:
        return min(self.degree, self.group_size - 1)


@dataclass(frozen=True)
class Phases:
    """A diagonal panel as an optimiser sees it: the action is the elements' phases, in radians."""

    def reflect(self, actions: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, Pullback]:
        turned = rows * np.exp(1j * actions)[:, None]
        return turned, lambda gradient: (gradient * turned.conj()).imag.sum(axis=1)

    def settle(self, actions: np.ndarray) -> np.ndarray:
        return actions


Wiring = Dense | Sparse


def make_wiring(elements: int, group_size: int, kind: str, degree: int, reciprocal: bool) -> Wiring:
    if kind == "full":
        return Dense(elements // group_size, group_size, reciprocal)
    return Sparse(elements // group_size, group_size, degree, kind == "stem")


def by_group(rows: np.ndarray, groups: int) -> np.ndarray:
    """(T, G, U, n) from (T, U, M)."""
    return rows.reshape(*rows.shape[:2], groups, -1).swapaxes(1, 2)


@compiled
def times(rows: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """(T, U, G·n) rows times the block-diagonal matrices of (T or 1, G, n, m) blocks."""
    _, groups, height, width = blocks.shape
    product = np.empty((len(rows), rows.shape[1], groups * width), np.complex128)
    for t in range(len(rows)):
        matrix = blocks[min(t, len(blocks) - 1)]
        for u in range(rows.shape[1]):
            for group in range(groups):
                for j in range(width):
                    total = 0j
                    for i in range(height):
                        at = np.uint64(group * height + i)  # unsigned, so it needs no check of sign
                        total += np.complex128(rows[t, u, at]) * matrix[group, i, j]
                    product[t, u, group * width + j] = total
    return product


@compiled
def _tangent(
    panels: np.ndarray, rows: np.ndarray, reflected: np.ndarray, gradient: np.ndarray
) -> np.ndarray:
    """`_through_polar` where every σ is 1: (G − ΘGᴴΘ)/2, for the slope G = rowsᴴ·gradient."""
    _, groups, size, _ = panels.shape
    tangent = np.zeros(panels.shape, np.complex128)
    for t, u, group in np.ndindex(len(rows), rows.shape[1], groups):
        start = np.uint64(group * size)
        for i in range(np.uint64(size)):
            ahead, back = rows[t, u, start + i].conjugate() * 0.5, 0j
            for j in range(np.uint64(size)):
                back += panels[t, group, i, j] * gradient[t, u, start + j].conjugate()
            back *= 0.5
            for j in range(np.uint64(size)):
                at = start + j
                tangent[t, group, i, j] += ahead * gradient[t, u, at] - back * reflected[t, u, at]
    return tangent


@compiled
def _factorise(X: np.ndarray, entries: np.ndarray, first: np.ndarray, width: int) -> np.ndarray:
    """(T, M, width + 1) I + jX as LᵀDL. Eliminating the last element first fills in no zero.

    Row i holds L's entries from column first[i] on, and 1/D last. No pivot has a real part under 1.
    """
    size = len(first)
    factors = np.zeros((len(X), X.shape[1] * size, width + 1), np.complex128)
    for t, group in np.ndindex(X.shape[:2]):
        F = factors[t, group * size : (group + 1) * size]
        for entry in range(entries.shape[1]):
            j, i = entries[0, entry], entries[1, entry]
            F[i, width if i == j else j - first[i]] = (i == j) + 1j * X[t, group, entry]
        for i in range(size - 1, -1, -1):
            F[i, width] = 1 / F[i, width]
            for a in range(min(i, width) - 1, -1, -1):
                j, share = first[i] + a, F[i, a] * F[i, width]
                F[j, width] -= share * F[i, a]
                for b in range(a):
                    F[j, first[i] + b - first[j]] -= share * F[i, b]
                F[i, a] = share
    return factors


@compiled
def _solve(factors: np.ndarray, first: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Multiplies (T, U, M) rows by (LᵀDL)⁻¹, in place."""
    size, width = len(first), factors.shape[2] - 1
    for t, u in np.ndindex(rows.shape[:2]):
        for start in range(0, rows.shape[2], size):
            for i in range(size - 1, -1, -1):
                value = rows[t, u, start + i]
                for a in range(min(i, width)):
                    rows[t, u, start + first[i] + a] -= factors[t, start + i, a] * value
            for i in range(size):
                value = rows[t, u, start + i] * factors[t, start + i, width]
                for a in range(min(i, width)):
                    value -= factors[t, start + i, a] * rows[t, u, start + first[i] + a]
                rows[t, u, start + i] = value
    return rows


@compiled
def _pair(entries: np.ndarray, left: np.ndarray, right: np.ndarray, groups: int) -> np.ndarray:
    """(T, size) the gradient of 2·Im Σ_u left_u·X·right_uᵀ in the free entries of X."""
    size, count = left.shape[2] // groups, entries.shape[1]
    gradient = np.zeros((len(left), groups * count))
    for t, u, group in np.ndindex(*left.shape[:2], groups):
        for entry in range(count):
            i, j = group * size + entries[0, entry], group * size + entries[1, entry]
            both = left[t, u, i] * right[t, u, j] + left[t, u, j] * right[t, u, i]
            gradient[t, group * count + entry] += both.imag * (1 + (i != j))
    return gradient
