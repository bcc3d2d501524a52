"""What a tracker asks about many rays at once. The loops over rays vectorise."""

import math

import numpy as np

from ....jit.compiled import compiled, inner

# Taylor coefficients in x², highest first, of sin(πx)/x.
_SIN = tuple(
    np.float32((-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1))
    for n in range(5, -1, -1)
)


def array_factor(shape: tuple[int, int], aims: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """(E, K, P) the mean of exp(jπ·(a·Δux + b·Δuy)) over a panel, with a and b from its centre.

    Δ is one of K aims less one of P rays. They are (E, K or P, 2 or more), and begin with ux, uy.
    """
    factors = np.empty((len(aims), aims.shape[1], rays.shape[1]), np.float32)
    aims, rays = (np.ascontiguousarray(u[..., :2].swapaxes(1, 2), np.float32) for u in (aims, rays))
    _array_factor(np.float32(shape[0]), np.float32(shape[1]), aims, rays, factors)
    return factors


@compiled
def _array_factor(
    rows: np.float32, columns: np.float32, aims: np.ndarray, rays: np.ndarray, factors: np.ndarray
) -> None:
    for episode in range(len(aims)):
        for aim in range(aims.shape[2]):
            ux, uy = aims[episode, 0, aim], aims[episode, 1, aim]
            for ray in range(rays.shape[2]):
                along_x = _dirichlet(rows, ux - rays[episode, 0, ray])
                factors[episode, aim, ray] = along_x * _dirichlet(
                    columns, uy - rays[episode, 1, ray]
                )


@inner
def _dirichlet(count: np.float32, offset: np.float32) -> np.float32:
    f = np.float32
    laps = np.rint(f(0.5) * offset)
    half = f(0.5) * offset - laps + f(1e-20)
    return _sign(laps * (count - f(1))) * _sin_pi(count * half) / (count * _sin_pi(half))


@inner
def _sin_pi(x: np.float32) -> np.float32:
    """The C library's sine takes one number at a time."""
    whole, total = np.rint(x), np.float32(0)
    rest = x - whole
    for term in _SIN:
        total = total * (rest * rest) + term
    return _sign(whole) * rest * total


@inner
def _sign(whole: np.float32) -> np.float32:
    """(−1)^whole."""
    f = np.float32
    return f(1) - f(2) * abs(whole - f(2) * np.rint(f(0.5) * whole))


def matched_filter(
    pilots: np.ndarray, noise: np.ndarray, responses: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(E, S, P) aᴴC⁻¹y and aᴴC⁻¹a, and (E, S) yᴴC⁻¹y + log det C.

    The pilots y are (E, K). Their noise has one of (E, S, K, K) covariances C, and a is one of the
    P columns of the (E, K, P) responses.
    """
    episodes, states, count, _ = noise.shape
    matched = np.empty((episodes, states, responses.shape[2]), np.complex64)
    energy, misfit = np.empty(matched.shape, np.float32), np.empty((episodes, states))
    work = np.empty((2, count + 1, responses.shape[2]), np.float32)
    # With the pilots as a last row, the Cholesky factor's last row is their whitened conjugate.
    lower = np.empty((episodes, states, count + 1, count), complex)
    lower[:, :, :count], lower[:, :, count] = noise, pilots[:, None].conj()
    responses = np.ascontiguousarray(responses, np.complex64)
    _matched_filter(lower, responses, work[0], work[1], matched, energy, misfit)
    return matched, energy, misfit


@compiled
def _matched_filter(
    lower: np.ndarray,
    responses: np.ndarray,
    re: np.ndarray,
    im: np.ndarray,
    matched: np.ndarray,
    energy: np.ndarray,
    misfit: np.ndarray,
) -> None:
    count, rays, f = responses.shape[1], responses.shape[2], np.float32
    for episode in range(len(lower)):
        for state in range(lower.shape[1]):
            factor, total = lower[episode, state], energy[episode, state]
            misfit[episode, state] = _cholesky(factor)
            for ray in range(rays):
                re[count, ray] = im[count, ray] = total[ray] = 0
            for k in range(count):  # forward substitution
                row_re, row_im, given = re[k], im[k], responses[episode, k]
                for ray in range(rays):
                    row_re[ray], row_im[ray] = given[ray].real, given[ray].imag
                for j in range(k):
                    _add(row_re, row_im, -factor[k, j], re[j], im[j])
                scale = f(1 / factor[k, k].real)
                for ray in range(rays):
                    row_re[ray] *= scale
                    row_im[ray] *= scale
                    total[ray] += row_re[ray] * row_re[ray] + row_im[ray] * row_im[ray]
                _add(re[count], im[count], factor[count, k], row_re, row_im)
            for ray in range(rays):
                matched[episode, state, ray] = complex(re[count, ray], -im[count, ray])


@inner
def _add(re: np.ndarray, im: np.ndarray, times: complex, x: np.ndarray, y: np.ndarray) -> None:
    a, b = np.float32(times.real), np.float32(times.imag)
    for ray in range(len(re)):
        re[ray] += a * x[ray] - b * y[ray]
        im[ray] += a * y[ray] + b * x[ray]


@inner
def _cholesky(matrix: np.ndarray) -> float:
    """In place of a (K + 1, K) matrix. It gives log det C plus the last row's squared norm."""
    count, total = matrix.shape[1], 0.0
    for column in range(count):
        for row in range(column, count + 1):
            for j in range(column):
                matrix[row, column] -= matrix[row, j] * matrix[column, j].conjugate()
        pivot = matrix[column, column].real
        for row in range(column, count + 1):
            matrix[row, column] *= 1 / math.sqrt(pivot)
        total += math.log(pivot) + matrix[count, column].real ** 2 + matrix[count, column].imag ** 2
    return total
