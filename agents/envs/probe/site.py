"""What `particle_filter` learns of a site, from the channels of its training part.

It takes each path for one ray with some scattering, and a user for a point that holds

    ux, uy   the direction in which the steered panel gives most
    v        the direction in which the BS's beam gives most, by the direct path
    level    the logarithm of the amplitude that the panel then gives

Amplitudes are in units of the noise's. No position, path loss or kind of walk is assumed.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bdris_gym import Scenario
from bdris_gym.physics import Channels, Panel, Streams
from bdris_gym.worlds import open_world

from ...play.episodes import TUNING
from ...play.task import tuning_length

AIM, V, LEVEL, DIRECTIONS, STEP = slice(2), 2, 3, slice(3), slice(4, 8)  # a user's columns
_STATES = 3  # of the direct path, from blocked to clear
_MEMORIES = (0.5, 0.9)  # of the running means of a user's steps
_WALKS, _BLOCKS, _VALUES = 150, 30_000, 2**23  # at most, and of H1 in all
_ROWS = 2**14  # of the tables that particles are drawn from
_TINY = 1e-12  # a power that no pilot could show
_HUGE = 1e24  # and one that single precision can still work with


class Motion(NamedTuple):
    """A user's next step is linear in its point and its recent steps, plus a surprise.

    A user is a row: its point, and then a running mean of its steps for each memory.
    """

    users: np.ndarray  # (n, 12) those of the training part, in random order
    advance: np.ndarray  # (12, 12) takes a user to the next block
    surprises: np.ndarray  # (n, 12) what that left unexplained there, such as a turn at a wall
    jitter: np.ndarray  # (n, 12) Gaussian steps, of about a user's own

    def moved(self, users: np.ndarray, jitter: float, luck: np.ndarray) -> np.ndarray:
        """(E, P, 12) users one block later. The (E,) `luck`, in [0, 1), picks their surprises."""
        count = users.shape[1]
        random = _run(self.surprises, count, luck) + jitter * _run(self.jitter, count, luck)
        users = users @ self.advance + random
        for column in range(V + 1):
            users[..., column] = wrapped(users[..., column])
        return users

    def newcomers(self, count: int, luck: np.ndarray) -> np.ndarray:
        """(E, count, 12) users of whom nothing has been seen."""
        return _run(self.users, count, luck)


class Blockage(NamedTuple):
    """The direct path is in one of S states, which form a Markov chain."""

    ray: np.ndarray  # (S,) the power of its ray
    scatter: np.ndarray  # (S,) the scattered power at each antenna
    power: np.ndarray  # (S,) that of both, at each antenna
    shares: np.ndarray  # (S,)
    transitions: np.ndarray  # (S, S) from the row's state to the column's
    persistence: float  # the correlation of its scattering from one block to the next

    def without_ray(self) -> "Blockage":
        """Scattering that persists has a strongest direction, which is easily taken for a ray."""
        return self._replace(ray=np.full_like(self.ray, _TINY), scatter=self.power)


@dataclass(frozen=True, eq=False)
class Site:
    scenario: Scenario
    bs_beam: np.ndarray
    feed: np.ndarray  # (N_T,) a beam w gives the panel the amplitude feed·w, which is 1 for w0
    motion: Motion
    blockage: Blockage
    steadiness: float  # the chance that the panel's path keeps its Doppler shift for a block
    # Each is a share of the power that the panel gives at its best.
    scatter: float  # what it gives in any direction
    roughness: float  # what its rounded phases and uneven amplitudes add to a pilot
    leakage: float  # what it gives when OFF

    @property
    def has_ray(self) -> bool:
        return bool(self.blockage.ray.max() > _TINY)

    @functools.cached_property
    def shape(self) -> tuple[int, int]:
        assert self.scenario.panel_shape
        return self.scenario.panel_shape


def learn_site(scenario: Scenario) -> Site:
    """From episodes on the tuning seeds, as a survey with the real panel would show them."""
    world, elements = open_world(scenario), scenario.num_elements
    blocks = max(min(tuning_length(scenario), world.episode_blocks), 2)
    walks = min(_BLOCKS, _VALUES // (elements * scenario.num_antennas)) // blocks
    seeds = TUNING + np.arange(np.clip(walks, 8, _WALKS))
    paths = [_paths(scenario, seed, blocks) for seed in np.array_split(seeds, 8)]
    direct, feeds, towards, gain, total = map(np.concatenate, zip(*paths, strict=True))

    peak, (kept, roughness) = _power(gain), _panel_losses(scenario)
    states = _states(np.log(_power(direct).sum(axis=-1) + _TINY))
    v = _strongest(direct[..., None])[0][..., 0]
    blockage = _blockage(direct, v, states)
    has_ray = blockage.ray >= np.minimum(2 * blockage.scatter, blockage.ray.max())
    level = np.log((kept * peak).clip(_TINY, _HUGE)) / 2
    points = np.dstack([towards, _bridged(v, has_ray[states]), level])

    assert scenario.panel_shape
    widths = np.divide([2, 2, 1, 1], [*scenario.panel_shape, scenario.num_antennas, 1])
    motion = _motion(points, widths, anywhere=scenario.ue_position is not None)
    fed = feeds @ world.bs_beam
    feed = np.tensordot(fed.conj(), feeds) / max(_power(fed).sum(), 1e-300)
    # What the strongest lobe does not hold spreads over all directions.
    in_ray = (peak.sum() + _TINY) / (elements * total.sum() + _TINY)
    scatter = max(1 / in_ray - 1, 0) / elements
    leakage = Panel(scenario).leakage ** 2 / elements
    bends = np.cos(np.diff(np.angle(gain), 2))  # 1 where the phase turns as it did before
    steadiness = float(np.clip(bends.sum() / max(bends.size, 1), 0, 0.995))
    return Site(
        scenario,
        world.bs_beam,
        feed,
        _widened(motion) if scenario.channels else motion,
        blockage,
        steadiness,
        scatter,
        roughness,
        leakage,
    )


def steering(count: int, directions: np.ndarray) -> np.ndarray:
    """(…, count) the beams of unit norm of a line array, with their phases from its centre."""
    places = np.arange(count) - (count - 1) / 2
    return np.exp(1j * np.pi * directions[..., None] * places) / np.sqrt(count)


def wrapped(directions: np.ndarray) -> np.ndarray:
    """An array of half a wavelength's spacing cannot tell direction cosines that differ by 2."""
    return directions - 2 * np.rint(directions / 2)


def _run(table: np.ndarray, count: int, luck: np.ndarray) -> np.ndarray:
    """(E, count, …) adjacent rows of a shuffled table, which are quicker to draw than any rows."""
    runs = np.lib.stride_tricks.sliding_window_view(table, (count, table.shape[1]))[:, 0]
    return runs[(luck * (len(runs) - 1)).astype(int)]


def _power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def _paths(scenario: Scenario, seeds: np.ndarray, blocks: int) -> tuple[np.ndarray, ...]:
    """(walks, blocks, …) the direct path, the feed, and the panel's direction, gain and power."""
    world, panel = open_world(scenario), Panel(scenario)
    episodes, undo = world.episodes(Streams(*seeds.tolist())), world.incoming_ray.conj()

    def measured(channels: Channels) -> list[np.ndarray]:
        assert channels.H1 is not None and scenario.panel_shape
        fed = panel.fed(channels.h1e.astype(complex)) * undo
        cascade = scenario.pilot_amplitude * channels.h2.conj() * fed
        return [
            scenario.pilot_amplitude * channels.h.conj().astype(complex),
            (undo @ channels.H1).astype(complex),
            *_strongest(cascade.reshape(-1, *scenario.panel_shape)),
            _power(cascade).sum(axis=1),
        ]

    at_once = max(2**19 // (len(seeds) * len(undo) * scenario.num_antennas), 1)
    counts = np.diff([*range(0, blocks, at_once), blocks])
    chunks = [measured(episodes.take(int(count), with_h1=True)) for count in counts]
    return tuple(
        np.hstack([part.reshape(len(seeds), -1, *part.shape[1:]) for part in parts])
        for parts in zip(*chunks, strict=True)
    )


def _strongest(gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (…, 2) directions that add up (…, rows, columns) gains best, and their sum there."""
    shape = gains.shape[-2:]
    grid = [2 * size if size > 1 else 1 for size in shape]
    coarse = _power(np.fft.ifft2(gains, grid)).reshape(*gains.shape[:-2], -1).argmax(axis=-1)
    towards = 2 * np.stack(np.unravel_index(coarse, grid), axis=-1) / grid
    for axis in (0, 1, 0, 1):  # Newton's method, with the curvature of a pure ray
        size, other = shape[axis], steering(shape[1 - axis], towards[..., 1 - axis])
        line = np.einsum("...ab,...a->...b" if axis else "...ab,...b->...a", gains, other)
        line *= steering(size, towards[..., axis])
        total, moment = line.sum(axis=-1), line @ (np.arange(size) - (size - 1) / 2)
        slope = (total * moment.conj()).imag / (_power(total) + 1e-300)
        step = 12 * slope / (np.pi * max(size**2 - 1, 1))
        towards[..., axis] += step.clip(-0.5 / size, 0.5 / size)
    return wrapped(towards), total * np.sqrt(shape[0] * shape[1])


def _panel_losses(scenario: Scenario) -> tuple[float, float]:
    """From the data sheet: the share of its power that a beam keeps, and `Site.roughness`."""
    asked = (np.arange(512) + 0.5) * 2 * np.pi / 512
    made = Panel(scenario).elements(asked)[0] * np.exp(-1j * asked)
    kept = float(_power(made.mean()))
    return kept, made.var() / kept / scenario.num_elements


def _states(levels: np.ndarray) -> np.ndarray:
    """The nearest of a few typical levels, which Lloyd's algorithm finds."""
    low, high = np.quantile(levels, [0.02, 0.98])
    centres = np.linspace(low, high, _STATES)
    for _ in range(10):
        states = np.digitize(levels, (centres[1:] + centres[:-1]) / 2)
        states = np.unique(states, return_inverse=True)[1].ravel().reshape(levels.shape)
        centres = np.bincount(states.ravel(), levels.ravel()) / np.bincount(states.ravel())
    return states


def _blockage(direct: np.ndarray, v: np.ndarray, states: np.ndarray) -> Blockage:
    antennas, sizes = direct.shape[-1], np.bincount(states.ravel())
    total = _power(direct).sum(axis=-1)
    # Scattering has a peak too. A ray is what also lies in the direction of the block before,
    # unless that block was in a weaker state.
    along = _power((direct[:, 1:] * steering(antennas, v[:, :-1])).sum(axis=-1))
    told = states[:, :-1] >= states[:, 1:]
    astray, among = (
        np.bincount(states[:, 1:][told], powers[told], len(sizes))
        for powers in (total[:, 1:] - along, total[:, 1:])
    )
    total = np.bincount(states.ravel(), total.ravel()) / sizes
    scatter = total * np.clip(astray / (among + _TINY) / max(antennas - 1, 1), 0, 1 / antennas)
    counts = np.ones((len(sizes), len(sizes)))  # so that no change is ruled out
    np.add.at(counts, (states[:, :-1], states[:, 1:]), 1)
    ray = (total - antennas * scatter).clip(_TINY, _HUGE)
    # A regression of each block on the one before, less what lies along that one's ray.
    beam, pair = steering(antennas, v[:, :-1]), np.stack([direct[:, :-1], direct[:, 1:]])
    pair /= np.sqrt(total + _TINY)[states[:, :-1], None]
    pair -= (antennas > 1) * (pair * beam).sum(axis=-1, keepdims=True) * beam.conj()
    slope = np.vdot(pair[0], pair[1]).real / (_power(pair[0]).sum() + _TINY)
    persistence = float(np.clip(slope, 0, 0.999))
    chain = sizes / sizes.sum(), counts / counts.sum(axis=1, keepdims=True)
    return Blockage(ray, scatter, total.clip(max=_HUGE) / antennas, *chain, persistence)


def _bridged(v: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The directions of walks, with straight lines across the blocks in which none is `seen`."""
    blocks, bridged = np.arange(v.shape[1]), np.zeros_like(v)
    for walk, known in enumerate(seen):
        if known.any():
            bridged[walk] = np.interp(blocks, blocks[known], np.unwrap(v[walk, known], period=2))
        else:
            bridged[walk] = v[seen][walk % seen.sum()]
    return wrapped(bridged)


def _motion(points: np.ndarray, widths: np.ndarray, anywhere: bool) -> Motion:
    """Least squares on (walks, blocks, 4) points, whose coordinates have beams of these widths.

    A receiver is not told where it stands. So with `anywhere`, nothing of the result depends on
    the points' directions, but only on how those change.
    """
    steps = np.diff(points, axis=1)
    steps[..., DIRECTIONS] = wrapped(steps[..., DIRECTIONS])
    # A step takes a user to user·kept + step·added.
    kept = np.repeat([1, *_MEMORIES], 4)
    added = np.kron([1, *np.subtract(1, _MEMORIES)], np.eye(4))
    walked = [np.hstack([points[:, 0], *[steps[:, :8].mean(axis=1)] * len(_MEMORIES)])]
    for step in steps.swapaxes(0, 1)[:-1]:
        walked.append(walked[-1] * kept + step @ added)
    users, steps = np.stack(walked, axis=1).reshape(-1, len(kept)), steps.reshape(-1, 4)
    users[:, DIRECTIONS] = wrapped(users[:, DIRECTIONS])
    centred, rng = users - users.mean(axis=0), np.random.default_rng(TUNING)
    if anywhere:
        centred[:, DIRECTIONS], users[:, DIRECTIONS] = 0, rng.uniform(-1, 1, (len(users), 3))
    slopes = np.linalg.solve(centred.T @ centred + 1e-3 * np.eye(len(kept)), centred.T @ steps)
    # Particles must stray further than users do, or too few would follow a turn.
    jitter = 0.025 * np.minimum(widths, 4 * users[:, :4].std(axis=0)) + 0.7 * users[:, STEP].std(
        axis=0
    )
    order = np.resize(rng.permutation(len(users)), _ROWS)
    parts = (
        users[order],
        np.diag(kept) + slopes @ added,
        (steps - users @ slopes)[order] @ added,
        rng.normal(0, jitter, (_ROWS, 4)) @ np.kron([1, 0.2, 0.05], np.eye(4)),
    )
    return Motion(*(part.astype(np.float32) for part in parts))


def _widened(motion: Motion) -> Motion:
    """A file holds few walks, and its other parts hold others. So some users may be anywhere."""
    users, rng = motion.users.copy(), np.random.default_rng(TUNING)
    for column, every in enumerate((3, 3, 2)):  # ux and uy together, and v apart from them
        users[::every, column] = rng.uniform(-1, 1, len(users[::every]))
    return motion._replace(users=users)
