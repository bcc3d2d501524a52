"""Better estimates of one kind of link from noisy ones, fitted to observations alone.

Links are (T, count, length), each at unit mean power with its error included, as they are observed.
"""

import math
from typing import Any, NamedTuple

import numpy as np

_DIRECTIONS = 4096  # about so many are told apart, unless that is under 2 or over 8 for a beamwidth
_JUMPS = 0.002  # the chance that a ray turns up anywhere else in the next block
_PRIOR_VALUES = 2**22  # of the spectra from which the directions of a site are learned


class Linear(NamedTuple):
    """Linear MMSE, from the mean and the covariance of all links of its kind together."""

    noise: float  # the error's share of the observed power
    mean: np.ndarray  # (L,)
    axes: np.ndarray  # (K, L) the directions that vary more than the rest
    variances: np.ndarray  # (K,)
    rest: float  # the variance along every other direction

    def __call__(self, links: np.ndarray, evidence: Any) -> tuple[np.ndarray, Any]:
        """Estimates of the (T, count, length) links. It keeps no evidence."""
        seen = links.reshape(len(links), -1)
        off, size = seen - self.mean, len(self.mean)
        along = off @ self.axes.conj().T
        across = off - along @ self.axes
        # A block that is unlike the fitting set, as elsewhere in a file, gets a wider prior.
        surprise = np.sum(abs(along) ** 2 / self.variances, axis=1, keepdims=True)
        surprise += np.sum(abs(across) ** 2, axis=1, keepdims=True) / self.rest
        noise = self.noise / np.maximum(surprise / size - 3 / math.sqrt(size), 1)
        errors = noise * (along / self.variances @ self.axes + across / self.rest)
        return links - errors.reshape(links.shape), evidence


def fit_linear(links: np.ndarray, noise: float) -> Linear:
    seen = links.reshape(len(links), -1)
    count, size = seen.shape
    mean = seen.mean(axis=0)
    _, values, axes = np.linalg.svd(seen - mean, full_matrices=False)
    variances = values**2 / count
    # Sampling alone spreads equal variances up to this factor (Marchenko and Pastur).
    edge, kept = (1 + math.sqrt(size / count)) ** 2, 0
    while True:
        rest = max(variances[kept:].sum() / (size - kept), noise)
        if variances[kept] <= edge * rest or kept == len(variances) - 1:
            return Linear(noise, mean, axes[:kept], variances[:kept], rest)
        kept += 1


class Rays(NamedTuple):
    """Takes a link for a `number` of rays, in any phases, plus white scattering.

    A ray is a mean over directions, each weighted by the chance that it is the true one, and the
    next is sought in what it leaves. A user moves slowly, so the evidence for a direction only
    fades from one block to the next, by the factor `memory`. With `drift` it also spreads to the
    neighbouring directions, since a user soon walks out of the narrow beam of a long panel.
    """

    noise: float  # the error's share of the observed power
    shape: tuple[int, int]  # of the array
    strength: float  # the share of the observed power that looks like a single ray
    log_prior: np.ndarray  # that a ray comes from each direction of a grid
    memory: float = 0.0
    number: int = 1
    drift: float = 0.0  # the deviation of a direction's cosine from one block to the next

    @property
    def share(self) -> float:
        """Of the observed power, in each ray. Several look like one of √number times that."""
        return min(self.strength / self.number**0.5, (1 - max(self.noise, 1e-4)) / self.number)

    def __call__(self, links: np.ndarray, evidence: Any) -> tuple[np.ndarray, Any]:
        """The estimates, and the evidence for the next block. That of an episode's first is 0."""
        from scipy import fft  # slow to import

        rest, gathered = links, []
        for ray in range(self.number):
            turn, height = self._weigh(rest)
            gathered.append(height + (self._carried(evidence[:, ray]) if np.ndim(evidence) else 0))
            found = fft.ifft2(self._chances(gathered[-1]) * turn, norm="forward")
            found = found[..., : self.shape[0], : self.shape[1]].reshape(links.shape)
            rest = rest - math.sqrt(self.share) * found
        return links - rest * self.noise / (1 - self.number * self.share), np.stack(
            gathered, axis=1
        )

    def _carried(self, evidence: np.ndarray) -> np.ndarray:
        """What is left of the last block's evidence in this one."""
        if not self.drift:
            return self.memory * evidence
        from scipy import ndimage

        odds = np.exp(evidence - evidence.max(axis=(2, 3), keepdims=True))
        widths = [0, 0, *(self.drift * cells / 2 for cells in self.log_prior.shape)]
        odds = ndimage.gaussian_filter(odds, widths, mode="wrap")
        return self.memory * np.log(odds + _JUMPS * odds.mean(axis=(2, 3), keepdims=True))

    def _weigh(self, links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each direction, the likeliest phase of a ray from there, and the evidence for it.

        An uncertain phase does not shrink the ray, since the BS's precoder makes up for any.
        """
        from scipy import fft

        arrays = links.reshape(*links.shape[:2], *self.shape).astype(np.complex64)
        match = fft.fft2(arrays, self.log_prior.shape)
        match *= 2 * math.sqrt(self.share) / (1 - self.share)
        # The likelihood is the Bessel function I₀(|match|), and this is close to its logarithm.
        height = np.sqrt(match.real**2 + match.imag**2 + 4)
        return match / (abs(match) + 1e-30), height

    def _chances(self, evidence: np.ndarray) -> np.ndarray:
        odds = evidence + self.log_prior
        odds = np.exp(np.maximum(odds - odds.max(axis=(2, 3), keepdims=True), -40))
        return odds / odds.sum(axis=(2, 3), keepdims=True)

    def learned(self, links: np.ndarray) -> "Rays":
        """With the prior moved towards where these links come from (a step of EM)."""
        chances = self._chances(self._weigh(links)[1]).mean(axis=(0, 1))
        return self._replace(log_prior=np.log(chances + 0.01 / chances.size))


def fit_rays(links: np.ndarray, noise: float, shapes: list[tuple[int, int]]) -> Rays:
    """For a uniform array, of the shape in which rays stand out most."""
    some = links[: max(_PRIOR_VALUES // (4 * _DIRECTIONS * links.shape[1]), 1)]

    def peak(shape: tuple[int, int]) -> float:
        spectra = np.fft.fft2(some.reshape(*some.shape[:2], *shape), [3 * side for side in shape])
        return abs(spectra).max(axis=(2, 3)).mean()

    shape = max(shapes, key=peak)
    arrays = links.reshape(*links.shape[:2], *(shape if shape[0] > 1 else shape[::-1]))
    # Neighbours' products add up only as far as they are one ray.
    products = (arrays[:, :, 1:] * arrays[:, :, :-1].conj()).reshape(*links.shape[:2], -1)
    pairs = products.shape[2]
    crossed = abs(products.sum(axis=2)) ** 2 - np.sum(abs(products) ** 2, axis=2)
    strength = math.sqrt(max(crossed.mean() / max(pairs * (pairs - 1), 1), 0))
    finer = np.clip(round((_DIRECTIONS / math.prod(shape)) ** 0.5), 2, 8)
    grid = [finer * side if side > 1 else 1 for side in shape]
    # Far below the noise the measure fails, and a link is taken to be at least a little like a ray.
    rays = Rays(noise, shape, max(strength, (1 - noise) / 4), np.zeros(grid, np.float32))
    for _ in range(3):
        rays = rays.learned(links[: max(_PRIOR_VALUES // (links.shape[1] * math.prod(grid)), 1)])
    return rays


Estimator = Linear | Rays
