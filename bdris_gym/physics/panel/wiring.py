"""How the elements of each group are connected, and so what Θ an action stands for.

A wiring never has to form Θ. It multiplies rows by it, and carries a gradient in that product back
to the action. Arrays of actions are (T, size).
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .loops.wiring import (
    fit_susceptances,
    inverse_times,
    susceptance_gradient,
    times,
    unitary_gradient,
)
from .unitary import adjoint, nearest_unitary

# From the gradient in a step's result to the gradient in its action.
Pullback = Callable[[np.ndarray], np.ndarray]

MAX_ACTION = 1 - 1e-5  # keeps tan(π·a/2) finite
# Singular values under this share of a block's largest count as zero. It is well above the
# rounding that a network in single precision leaves.
_RANK_TOLERANCE = 1e-4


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
            if self.settled:  # as below, where every σ is 1
                return self.actions(
                    self._allowed(unitary_gradient(panels, rows, reflected, gradient))
                )
            in_theta = adjoint(by_group(rows, self.groups)) @ by_group(gradient, self.groups)
            return self.actions(
                self._allowed(_through_polar(self._allowed(asked), panels, in_theta))
            )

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


def _through_polar(asked: np.ndarray, panels: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """The gradient in A = UΣVᴴ, from the `gradient` G in its polar factor Θ = UVᴴ.

    With K = UᴴGV, it is U·[(K − Kᴴ)_ij/(σ_i + σ_j)]·Vᴴ. Where both values are zero, Θ jumps with A
    and has no derivative. There K itself is given: a step along it completes Θ in the best way.
    """
    values, V = np.linalg.eigh(adjoint(panels) @ asked)
    U = panels @ V
    K = adjoint(U) @ gradient @ V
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
            in_X = susceptance_gradient(self.entries, left, solve(gradient.conj()), self.groups)
            return in_X * (math.pi / 2) * (1 + X**2)

        return 2 * left - rows, pull

    def solver(self, X: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """What multiplies (T, U, M) rows by (I + jX)⁻¹, for the (T, size) free entries of X."""
        width = min(self.degree, self.group_size - 1)
        return inverse_times(X.reshape(len(X), self.groups, -1), self.pattern, self.entries, width)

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
        X = fit_susceptances(self.entries, self.groups, 1j * (x + y), x - y, ridge)
        return self.settle(np.arctan(X) / (math.pi / 2))


@dataclass(frozen=True)
class Phases:
    """A diagonal panel as an optimiser sees it: the action is the elements' phases, in radians."""

    def reflect(self, actions: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, Pullback]:
        turned = rows * np.exp(1j * actions)[:, None]
        # NumPy moves a large temporary factor to the left, which rounds a complex product another
        # way. With it there already, a block's gradient does not depend on the size of its batch.
        return turned, lambda gradient: (turned.conj() * gradient).imag.sum(axis=1)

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
