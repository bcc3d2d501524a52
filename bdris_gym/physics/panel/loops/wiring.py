"""Products with a block-diagonal Θ that is never formed, their gradients, and a fit of Θ."""

from collections.abc import Callable

import numpy as np

from ....jit.compiled import compiled

_BATCH_VALUES = 2**20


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
def unitary_gradient(
    panels: np.ndarray, rows: np.ndarray, reflected: np.ndarray, gradient: np.ndarray
) -> np.ndarray:
    """(G − ΘGᴴΘ)/2 for each block Θ, where G = rowsᴴ·gradient and `reflected` is rows·Θ."""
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


def inverse_times(
    X: np.ndarray, pattern: np.ndarray, entries: np.ndarray, width: int
) -> Callable[[np.ndarray], np.ndarray]:
    """What multiplies (T, U, M) rows by (I + jX)⁻¹, for the (T, G, P) free entries of X.

    Each element must be connected to a run of at most `width` earlier ones, which are all connected
    in turn. That is so of a band and of a stem.
    """
    first = pattern.argmax(axis=1)
    factors = _factorise(X, entries, first, width)
    return lambda rows: _solve(factors, first, np.array(rows, complex, order="C"))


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
def susceptance_gradient(
    entries: np.ndarray, left: np.ndarray, right: np.ndarray, groups: int
) -> np.ndarray:
    """(T, size) the gradient of 2·Im Σ_u left_u·X·right_uᵀ in the free entries of X."""
    size, count = left.shape[2] // groups, entries.shape[1]
    gradient = np.zeros((len(left), groups * count))
    for t, u, group in np.ndindex(*left.shape[:2], groups):
        for entry in range(count):
            i, j = group * size + entries[0, entry], group * size + entries[1, entry]
            both = left[t, u, i] * right[t, u, j] + left[t, u, j] * right[t, u, i]
            gradient[t, group * count + entry] += both.imag * (1 + (i != j))
    return gradient


def fit_susceptances(
    entries: np.ndarray, groups: int, a: np.ndarray, b: np.ndarray, ridge: float
) -> np.ndarray:
    """(T, size) the free entries x of X that minimise Σ_u ‖X·a_u − b_u‖² + ridge·‖x‖².

    All blocks of a batch are one sparse system, with an equation for each entry of the (T, U, M) b.
    """
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    size, (i, j) = groups * entries.shape[1], entries
    batch = max(_BATCH_VALUES // (entries.shape[1] * a.shape[2]), 1)
    if len(a) > batch:
        cuts = [slice(first, first + batch) for first in range(0, len(a), batch)]
        return np.vstack([fit_susceptances(entries, groups, a[cut], b[cut], ridge) for cut in cuts])
    equation = np.arange(a.size).reshape(*a.shape[:2], groups, -1)
    unknown = np.arange(len(a) * size).reshape(len(a), -1).repeat(a.shape[1], 0).ravel()
    a, shape = a.reshape(equation.shape), (a.size, len(a) * size)
    A = sparse.csc_array((a[..., j].ravel(), (equation[..., i].ravel(), unknown)), shape)
    mirrored = (a[..., i] * (i != j)).ravel()
    A += sparse.csc_array((mirrored, (equation[..., j].ravel(), unknown)), shape)
    normal = (A.conj().T @ A).real + ridge * sparse.eye_array(shape[1])
    # SciPy's own order of elimination depends on the whole batch, and so would a block's rounding.
    return spsolve(normal.tocsc(), (A.conj().T @ b.ravel()).real, "NATURAL").reshape(len(a), -1)
