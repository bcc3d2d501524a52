"""What `particle_filter` believes, and how a block's pilots change that.

Probe k, with the beam w and the common phase φ, gives

    y = α·e^{jφ}·(feed·w)·array_factor(its aim − (ux, uy)) + β·ray(v)·w + scattering + noise.

The particles are users, as in site.py. The gains α and β are Rician and integrate out: β has a new
phase in each block, and doppler.py follows that of α. Each path is weighed in its turn, with the
other as Gaussian noise. If the direct path's scattering persists, a Kalman filter follows it.
"""

from typing import NamedTuple

import numpy as np

from bdris_gym import ObservedProbes
from bdris_gym.physics import adjoint, array_factor, matched_filter

from .doppler import Doppler, concentration, log_i0
from .site import AIM, LEVEL, Site, V, steering, wrapped

_FADING = 0.15  # the share of a ray's power that is taken to be Rayleigh
_MISFIT = 0.003  # the share of a pilot's power that the model is taken to miss
_ROUNDING = 1e-5  # of the paths' powers, which keeps every covariance positive definite
_FINE = 12  # directions of the direct path in a beam's width
_CANDIDATES, _SAMPLE = 8, 64  # directions for the data, and the particles that judge them


class Scattering(NamedTuple):
    """Of the direct path, as a part of the row hᴴ."""

    mean: np.ndarray  # (E, N_T)
    spread: np.ndarray  # (E, N_T, N_T) its covariance, over the scattered power at one antenna

    @classmethod
    def unknown(cls, episodes: int, antennas: int) -> "Scattering":
        spread = np.tile(np.eye(antennas, dtype=complex), (episodes, 1, 1))
        return cls(np.zeros((episodes, antennas), complex), spread)

    def predicted(self, persistence: float) -> "Scattering":
        fresh = (1 - persistence**2) * np.eye(self.mean.shape[1])
        return Scattering(persistence * self.mean, persistence**2 * self.spread + fresh)


class Belief(NamedTuple):
    users: np.ndarray  # (E, P, 12) the particles
    weights: np.ndarray  # (E, P)
    states: np.ndarray  # (E, S) the chances of the direct path's states
    doppler: Doppler
    scattering: Scattering


class Estimate(NamedTuple):
    """Of this block's channel: the panel's gain g if it is steered to `aim`, and the row hᴴ."""

    aim: np.ndarray  # (E, 2)
    panel: np.ndarray  # (E,) the mean of |g|²
    cross: np.ndarray  # (E, N_T) the mean of hᴴ·conj(g)
    direct: np.ndarray  # (E, N_T, N_T) the mean of hᴴ's outer product with its conjugate


def updated(site: Site, prior: Belief, seen: ObservedProbes) -> tuple[Belief, Estimate]:
    """Bayes' rule, and then the linear estimate of the channel under the new belief."""
    pilots, sent, repeats = seen
    beams, aims = sent.beam * (repeats > 0)[..., None], np.stack([sent.ux, sent.uy], axis=2)
    fed = (beams * site.feed).sum(axis=2)
    lit = sent.on * np.exp(1j * sent.phase_rad) * fed
    pairs = lit[:, :, None] * lit[:, None].conj()
    # Each coordinate in one run of memory, which makes all that follows quicker.
    points = np.ascontiguousarray(prior.users[..., :4].swapaxes(1, 2)).swapaxes(1, 2)
    amplitudes = np.exp(points[:, None, :, LEVEL])
    by_panel = array_factor(site.shape, aims, points) * amplitudes  # (E, K, P)

    def of_panel(weights: np.ndarray) -> np.ndarray:
        return pairs * ((by_panel * weights[:, None]) @ by_panel.swapaxes(1, 2))

    # The covariance of what neither a particle nor the direct path explains.
    power = (prior.weights * amplitudes[:, 0] ** 2).sum(axis=1)[:, None, None]
    stray = np.where(sent.on, site.roughness, site.leakage) * abs(fed) ** 2 * power[:, 0]
    alone = 1 / np.maximum(repeats, 1) + stray + _MISFIT * abs(pilots) ** 2
    alone += _ROUNDING * (power[:, 0] + site.blockage.ray.max())
    noise = alone[:, None] * np.eye(len(alone.T))
    noise = noise + site.scatter * power * pairs * array_factor(site.shape, aims, aims)

    # The direct path is weighed, and then the panel's.
    (known, spread), doppler = prior.scattering, prior.doppler
    pilots, with_scattering = pilots - (beams @ known[..., None])[..., 0], spread @ adjoint(beams)
    weights, states, of_ray = _direct_path(
        site, prior, pilots, beams, beams @ with_scattering, noise + of_panel(prior.weights)
    )
    scattered = (states * site.blockage.scatter).sum(axis=1)[:, None, None]
    direct = of_ray + scattered * spread
    with_direct = direct @ adjoint(beams)
    noise = noise + beams @ with_direct
    responses = lit[..., None].astype(np.complex64) * by_panel
    foreseen = concentration(doppler.mean)[:, None, None]
    odds, evidence = likelihood(pilots, noise[:, None], responses, np.ones(1), foreseen)
    weights = _normalised(weights * odds[:, 0]).astype(np.float32)
    heard = (weights * evidence[:, 0]).sum(axis=1)

    # The LMMSE estimate of (g, hᴴ). Only g has a mean, which the Doppler shift foretold.
    aim = _best_aim(site, points, weights)
    there = array_factor(site.shape, aim, points) * amplitudes
    with_panel = (there * weights[:, None]) @ by_panel.swapaxes(1, 2)
    with_panel = with_panel + site.scatter * power * array_factor(site.shape, aim, aims)
    phasor = np.sqrt(1 - _FADING) * doppler.mean[:, None, None]
    expected_gain = phasor * (there @ weights[..., None])
    expected = phasor * lit[..., None] * (by_panel @ weights[..., None])
    with_panel = with_panel * lit[:, None].conj() - expected_gain * adjoint(expected)
    with_pilots = np.hstack([with_panel, with_direct])
    of_pilots = noise + of_panel(weights) - expected * adjoint(expected)
    gain = adjoint(np.linalg.solve(of_pilots, adjoint(with_pilots)))
    mean = gain @ (pilots[..., None] - expected)
    mean[:, :1] += expected_gain
    mean[:, 1:, 0] += known
    kalman = scattered * adjoint(np.linalg.solve(of_pilots, adjoint(with_scattering)))
    known = known + (kalman @ (pilots[..., None] - expected))[..., 0]
    spread = spread - kalman @ adjoint(with_scattering)
    scattering = Scattering(known, (spread + adjoint(spread)) / 2)
    belief = Belief(prior.users, weights, states, doppler.updated(heard), scattering)
    learned = mean * adjoint(mean) - gain @ adjoint(with_pilots)
    panel = (weights * there[:, 0] ** 2).sum(axis=1) + site.scatter * power[:, 0, 0]
    panel = panel - abs(expected_gain[:, 0, 0]) ** 2
    moments = panel + learned[:, 0, 0].real, learned[:, 1:, 0], direct + learned[:, 1:, 1:]
    return belief, Estimate(aim[:, 0], *moments)


def likelihood(
    pilots: np.ndarray,
    noise: np.ndarray,
    responses: np.ndarray,
    powers: np.ndarray,
    foreseen: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """(E, S, P) the density of (E, K) pilots, up to a factor for each episode, and their κ.

    They are one of the (E, K, P) responses times a Rician gain of unknown phase, plus noise. Each
    of S states has its own mean power of that gain, and its (E, S, K, K) covariance of the noise.
    `foreseen` is the κ of the phase before these pilots, as in doppler.py.
    """
    matched, energy, misfit = matched_filter(pilots, noise, responses)
    powers = powers[:, None].astype(np.float32)
    matched, energy = np.sqrt(powers) * matched, powers * energy
    damping = 1 / (1 + _FADING * energy)
    evidence = 2 * (1 - _FADING) ** 0.5 * damping * matched
    logs = (_FADING * abs(matched) ** 2 - (1 - _FADING) * energy) * damping + np.log(damping)
    logs += log_i0(abs(evidence + foreseen) ** 2)
    logs -= (misfit - misfit.min(axis=1, keepdims=True))[..., None].astype(np.float32)
    return np.exp(np.maximum(logs - logs.max(axis=(1, 2), keepdims=True), -40)), evidence


def drawn(users: np.ndarray, weights: np.ndarray, count: int, offsets: np.ndarray) -> np.ndarray:
    """(E, count, …) of each episode's users, by systematic sampling from (E,) offsets in [0, 1)."""
    ends = weights.cumsum(axis=1, dtype=float)
    ends = np.minimum((ends / ends[:, -1:] * count + offsets[:, None]).astype(int), count)
    rows = np.arange(weights.size).repeat(np.diff(ends, prepend=0).ravel())
    return users.reshape(weights.size, -1).take(rows, axis=0).reshape(len(users), count, -1)


def _direct_path(
    site: Site,
    prior: Belief,
    pilots: np.ndarray,
    beams: np.ndarray,
    of_scattering: np.ndarray,
    noise: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights and the states once that path is weighed, and its ray's covariance in hᴴ."""
    (users, weights, states, *_), (ray, scatter, *_) = prior, site.blockage
    antennas = np.arange(len(site.feed))
    count = _FINE * len(antennas)  # Particles in one cell of this grid share their likelihood.
    rays = steering(len(antennas), np.arange(count) * 2 / count).conj()
    cells = np.rint(users[..., V] * (count / 2)).astype(int) % count
    cells += count * np.arange(len(users))[:, None]
    in_cells = np.bincount(cells.ravel(), weights.ravel(), len(users) * count).reshape(-1, 1, count)

    noise = noise[:, None] + scatter[:, None, None] * of_scattering[:, None]
    odds = states[..., None] * likelihood(pilots, noise, beams @ rays.T, ray)[0]
    joint = odds * in_cells
    joint /= joint.sum(axis=(1, 2), keepdims=True)
    weights, states = _normalised(weights * odds.sum(axis=1).take(cells)), joint.sum(axis=2)

    # A line array's covariance depends only on how far two antennas are apart.
    lags = ((ray @ joint)[:, None] @ (rays * rays[:, :1].conj()))[:, 0]
    lags = np.hstack([lags, lags[:, :0:-1].conj()])
    return weights, states, lags.take(antennas[:, None] - antennas, axis=1)


def _best_aim(site: Site, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(E, 1, 2) the best of a few particles, moved to the middle of those in its beam."""
    sample = drawn(points[..., AIM], weights, _SAMPLE, np.full(len(points), 0.5))
    candidates = sample[:, :: _SAMPLE // _CANDIDATES]
    best = (array_factor(site.shape, candidates, sample) ** 2).sum(axis=2).argmax(axis=1)
    aim = candidates[np.arange(len(best)), best, None]
    for _ in range(2):
        near = _normalised(weights[:, None] * abs(array_factor(site.shape, aim, points)))
        aim = wrapped(aim + near @ wrapped(points[..., AIM] - aim))
    return aim


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=-1, keepdims=True)
