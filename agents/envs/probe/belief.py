"""Bayes' rule for `particle_filter`: from a block's pilots to what they say of the channel.

Probe k gives  y_k = α·e^{jφ_k}·(feed·w_k)·pattern_k(ux, uy) + β·ray(v)·w_k + scattering + noise.
The gains α and β are complex Gaussian and new in each block, so they integrate out. Each path is
weighed in its turn, with the other as Gaussian noise of the covariance that is then believed.
"""

from typing import NamedTuple

import numpy as np

from bdris_gym import ObservedProbes
from bdris_gym.physics import adjoint

from .site import LEVEL, UX, UY, Site, V, steering, wrapped

_MISFIT = 0.003  # the share of a pilot's power that the model is taken to miss
_FINE = 12  # directions of the direct path in a beam's width
_CANDIDATES = 8  # directions for the data


class Posterior(NamedTuple):
    weights: np.ndarray  # (E, P) of the particles
    states: np.ndarray  # (E, S) the chances of the direct path's states
    towards: np.ndarray  # (E, 2) where to steer the panel
    moments: np.ndarray  # (E, 1 + N_T, 1 + N_T) E[x·xᴴ] for x = (the panel's gain there, hᴴ)


def posterior(
    site: Site, users: np.ndarray, weights: np.ndarray, states: np.ndarray, seen: ObservedProbes
) -> Posterior:
    """From the (E, 12, P) particles, their weights and the states' chances before the pilots."""
    pilots, sent, repeats = seen
    blockage, antennas, eye = site.blockage, len(site.feed), np.eye(pilots.shape[1])
    beams = sent.beam * (repeats > 0)[..., None]
    fed = beams @ site.feed
    lit = sent.on * np.exp(1j * sent.phase_rad) * fed
    aims = np.stack([sent.ux, sent.uy], axis=1).astype(np.float32)

    # What each particle would give, and the covariances of what no particle explains.
    amplitudes = np.exp(users[:, None, LEVEL])
    by_panel = pattern(site, aims, users) * amplitudes
    power = (weights * amplitudes[:, 0] ** 2).sum(axis=1)[:, None, None]
    pairs = lit[:, :, None] * lit[:, None].conj()
    stray = np.where(sent.on, site.roughness, site.leakage) * abs(fed) ** 2 * power[:, 0]
    noise = eye * (1 / np.maximum(repeats, 1) + stray + _MISFIT * abs(pilots) ** 2)[:, None]
    noise = noise + site.scatter * power * pairs * pattern(site, aims, aims)
    grid = np.arange(_FINE * antennas) * 2 / (_FINE * antennas)
    rays = steering(antennas, grid).conj()
    cells = np.rint(users[:, V] * (len(grid) / 2)).astype(int) % len(grid)
    cells += len(grid) * np.arange(len(cells))[:, None]

    def of_panel(weights: np.ndarray) -> np.ndarray:
        return pairs * ((by_panel * weights[:, None]) @ by_panel.swapaxes(1, 2))

    def spread(weights: np.ndarray) -> np.ndarray:
        return np.bincount(cells.ravel(), weights.ravel(), len(cells) * len(grid)).reshape(
            len(cells), -1
        )

    # The direct path, in each state and each direction of a grid.
    others = (noise + of_panel(weights))[:, None]
    others = others + blockage.scatter[:, None, None] * (beams @ adjoint(beams))[:, None]
    by_ray = (beams @ rays.T)[:, None]
    odds = _likelihood(pilots[:, None], others, by_ray, blockage.ray[:, None], axes=(1, 2))
    odds = odds * states[..., None]
    joint = _normalised(odds * spread(weights)[:, None], (1, 2))
    states = joint.sum(axis=2)
    weights = _normalised(weights * odds.sum(axis=1).take(cells), 1)
    lags = (blockage.ray @ joint)[:, None] @ (rays * rays[:, :1].conj())
    lags = np.concatenate([lags[:, 0], lags[:, 0, :0:-1].conj()], axis=1)
    direct = lags[:, np.subtract.outer(np.arange(antennas), np.arange(antennas))]
    direct += (states * blockage.scatter).sum(axis=1)[:, None, None] * np.eye(antennas)

    # The panel's path, for each particle.
    with_direct = direct @ adjoint(beams)
    others = noise + beams @ with_direct
    odds = _likelihood(pilots, others, lit[..., None] * by_panel, 1.0, axes=1)
    weights = _normalised(weights * odds, 1).astype(np.float32)

    # The linear estimate of the two paths' gains, and its error.
    towards = _best_direction(site, users, weights)
    there = pattern(site, towards, users) * amplitudes
    with_panel = (there * weights[:, None]) @ by_panel.swapaxes(1, 2)
    with_panel = with_panel + site.scatter * power * pattern(site, towards, aims)
    cross = np.concatenate([with_panel * lit[:, None].conj(), with_direct], axis=1)
    gain = adjoint(np.linalg.solve(others + of_panel(weights), adjoint(cross)))
    mean = gain @ pilots[..., None]
    moments = mean * adjoint(mean) - gain @ adjoint(cross)
    moments[:, 0, 0] += (weights * there[:, 0] ** 2).sum(axis=1) + site.scatter * power[:, 0, 0]
    moments[:, 1:, 1:] += direct
    return Posterior(weights, states, towards[..., 0], moments)


def pattern(site: Site, aims: np.ndarray, users: np.ndarray) -> np.ndarray:
    """(E, K, P) the share of its amplitude that a panel with each of K aims gives each of P users."""
    factors = []
    for axis, size in zip((UX, UY), site.shape, strict=True):
        angle = np.pi / 2 * aims[:, axis, :, None] - np.pi / 2 * users[:, axis, None, :]
        angle += 1e-20
        factors.append(np.sin(size * angle) / np.sin(angle))
    return (factors[0] * factors[1] / (site.shape[0] * site.shape[1])).clip(-1, 1)


def drawn(weights: np.ndarray, count: int, offsets: np.ndarray | float) -> np.ndarray:
    """(E, count) particles by systematic sampling, from (E, 1) offsets in [0, 1)."""
    ends = weights.cumsum(axis=1, dtype=float)
    ends = np.floor(ends / ends[:, -1:] * count + offsets).astype(int).clip(max=count)
    copies = np.diff(ends, prepend=0).ravel()
    return np.tile(np.arange(weights.shape[1]), len(weights)).repeat(copies).reshape(-1, count)


def picked(users: np.ndarray, which: np.ndarray) -> np.ndarray:
    return np.stack([each.take(chosen, axis=1) for each, chosen in zip(users, which, strict=True)])


def _best_direction(site: Site, users: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(E, 2, 1) the best of a few particles, moved to the middle of those in its beam."""
    sample = picked(users[:, :2], drawn(weights, 8 * _CANDIDATES, 0.5))
    candidates = sample[..., 4::8]
    best = (pattern(site, candidates, sample) ** 2).sum(axis=2).argmax(axis=1)
    towards = np.take_along_axis(candidates, best[:, None, None], axis=2)
    for _ in range(2):
        near = weights[:, None] * abs(pattern(site, towards, users))
        offsets = wrapped(users[:, :2] - towards) @ near.swapaxes(1, 2)
        towards = wrapped(towards + offsets / near.sum(axis=2, keepdims=True))
    return towards


def _likelihood(pilots, others, responses, power, axes):
    lower = np.linalg.cholesky(others)
    whiten = np.linalg.inv(lower)
    white, responses = whiten @ pilots[..., None], whiten @ responses
    energy = 1 + power * (responses.real**2 + responses.imag**2).sum(axis=-2)
    logs = power * abs(adjoint(white) @ responses)[..., 0, :] ** 2 / energy - np.log(energy)
    logs -= (abs(white) ** 2).sum(axis=-2)
    logs -= 2 * np.log(np.diagonal(lower, axis1=-2, axis2=-1).real).sum(axis=-1, keepdims=True)
    return np.exp((logs - logs.max(axis=axes, keepdims=True)).clip(-60))


def _normalised(values: np.ndarray, axes: int | tuple[int, ...]) -> np.ndarray:
    return values / values.sum(axis=axes, keepdims=True)
