"""`particle_filter`, the hand-written policy of BDRIS-Probe-v0, and how it is tuned."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bdris_gym import ProbeSetting
from bdris_gym.envs import ProbeCoding
from bdris_gym.physics import MAX_REPEATS, gaussians, seeded_states

from ...play.cache import tuning
from ...play.rule import Rule, State
from ...play.task import Task
from .belief import drawn, pattern, picked, posterior
from .site import LEVEL, Site, V, learn_site, steering, wrapped


@dataclass(frozen=True)
class ParticleFilter(Rule):
    site: Site
    particles: int = 256
    panel_effort: float = 1.8
    direct_effort: float = 0.5
    idle_effort: float = 1.0
    direct_probes: float = 2
    ring: float = 0.35
    jitter: float = 0.04
    lost: float = 0.003
    patience: float = 0.3
    urgency: float = 1.0
    fewest: float = 3
    explore: float = 0.3
    keep: float = 0.3

    @functools.cached_property
    def coding(self) -> ProbeCoding:
        return ProbeCoding(self.site.scenario, self.site.bs_beam)

    def start(self, observations: np.ndarray, seeds: Sequence[int]) -> State:
        generators = [np.random.default_rng([seed, 1]) for seed in seeds]
        known = self.site.motion.users
        users = [known[:, rng.integers(known.shape[1], size=self.particles)] for rng in generators]
        random = seeded_states(np.array([rng.bit_generator.random_raw(3) for rng in generators]))
        states = np.tile(self.site.blockage.shares, (len(seeds), 1))
        return np.array(users), states, np.zeros(len(seeds), bool), random

    def act(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        users, states, was_on, random = state
        random, site = random.copy(), self.site
        fresh = self.particles // 16
        weights = np.full(
            (len(users), self.particles), (1 - self.lost) / (self.particles - fresh), np.float32
        )
        weights[:, -fresh:] = self.lost / fresh
        found = posterior(site, users, weights, states, self.coding.observed(observations))
        data = self._data(found, was_on)

        normal = gaussians(random, (len(users), 3, self.particles))
        uniform = np.exp(-(abs(normal[:, 2]) ** 2)) * 0.999999
        motion = site.motion
        which = (uniform * motion.users.shape[1]).astype(int)
        users = picked(users, drawn(found.weights, self.particles - fresh, uniform[:, -1:]))
        surprises = motion.surprises[:, which[:, :-fresh]].swapaxes(0, 1)
        widths = np.array([2 / site.shape[0], 2 / site.shape[1], 1 / len(site.feed), 1], np.float32)
        shake = normal[:, :2].view(np.float32).reshape(len(users), 4, -1)[..., :-fresh]
        users = motion.moved(users, surprises + self.jitter * widths[:, None] * shake)
        users = np.concatenate([users, motion.users[:, which[:, -fresh:]].swapaxes(0, 1)], axis=2)
        states = (found.states[:, None] @ site.blockage.transitions)[:, 0]
        luck = np.exp(-(abs(gaussians(random, (len(users), 4))) ** 2)) * 0.999999
        probes, repeats = self._probes(users[..., :-fresh], states, found.towards, data.on, luck)
        return self.coding.action(data, probes, repeats), (users, states, data.on, random)

    def _data(self, found, was_on):
        site, scenario = self.site, self.site.scenario
        panel, cross, direct = (
            found.moments[:, 0, 0].real,
            found.moments[:, 1:, 0],
            found.moments[:, 1:, 1:],
        )
        feed = site.feed
        off_beam, off = _principal(direct)
        on_beam = (
            site.bs_beam + off_beam * np.exp(-1j * np.angle((off_beam * feed).sum(axis=1)))[:, None]
        )
        for _ in range(2):
            turn = np.exp(1j * np.angle((cross * on_beam).sum(1) * (on_beam * feed).sum(1).conj()))
            both = (cross * turn.conj()[:, None])[:, :, None] * feed.conj()
            both = both + both.conj().swapaxes(1, 2)
            on_beam, on = _principal(
                direct + both + panel[:, None, None] * np.outer(feed, feed.conj())
            )
        lead = np.log2((1 + on) / (1 + off)) - scenario.on_cost
        is_on = (lead > self.patience * scenario.switch_cost * np.where(was_on, -1, 1)) & (
            self.panel_effort > 0
        )
        beam = np.where(is_on[:, None], on_beam, off_beam)
        return ProbeSetting(beam, is_on, *found.towards.T, np.angle(turn))

    def _probes(self, users, states, towards, is_on, luck):
        site, scenario = self.site, self.site.scenario
        count, antennas, blockage = scenario.num_probes, scenario.num_antennas, site.blockage
        panel = np.exp(2 * users[:, LEVEL].mean(axis=1, dtype=float))
        direct = (states * (blockage.ray + antennas * blockage.scatter)).sum(axis=1)
        both = np.sqrt(panel * direct) / 2
        snr = panel + direct + 2 * both
        worth = scenario.coherence_symbols / ((1 + snr) * np.log2(1 + snr + 1e-9))
        sure = (pattern(site, towards[..., None], users)[:, 0] ** 2).mean(axis=1)
        for_panel = self.panel_effort * np.sqrt(
            worth * (1 + both / panel + self.keep * direct / panel)
        )
        for_panel *= np.where(is_on, 1, self.idle_effort) * ((1.02 - sure) / 0.15) ** (
            self.urgency / 2
        )
        for_direct = self.direct_effort * np.sqrt(worth * (1 + both / direct))
        most = min(int(self.direct_probes), antennas, count - (self.panel_effort > 0))
        directs = np.full((len(users), 1), most)
        panels = np.clip(
            for_panel[:, None] + luck[:, :1], self.fewest * (self.panel_effort > 0), count - directs
        ).astype(int)
        slot = np.arange(count)
        on = slot >= directs
        place = slot - directs
        repeats = np.where(
            on,
            (place < panels) * (for_panel[:, None] / panels.clip(1)).clip(1),
            (for_direct[:, None] / directs.clip(1)).clip(1),
        )
        repeats = np.floor(repeats + luck[:, 1:2]).clip(0, MAX_REPEATS)
        which = (
            ((place + luck[:, 2:3]) / panels.clip(1) % 1 * users.shape[2])
            .astype(int)
            .clip(max=users.shape[2] - 1)
        )
        aims = np.take_along_axis(users[:, :3], which[:, None], axis=2)
        off = wrapped(aims[:, :2] - towards[..., None])
        near = pattern(site, towards[..., None], aims) > 0.5
        aims[:, :2] -= (1 - self.explore) * off * near
        angle = 2 * np.pi * (place / panels.clip(1) + luck[:, 3:])
        ux = wrapped(aims[:, 0] + self.ring * 2 / site.shape[0] * np.cos(angle))
        uy = wrapped(aims[:, 1] + self.ring * 2 / site.shape[1] * np.sin(angle))
        phase = 2 * np.pi * place * (panels // 2) / panels.clip(1)
        beams = steering(antennas, aims[:, V, :1] + (2 * slot - directs + 1) / antennas)
        return ProbeSetting(
            np.where(on[..., None], site.bs_beam, beams), on, ux, uy, phase
        ), repeats


def _principal(moments):
    """The beam w that makes E|c·w|² largest, given E[c·cᴴ], and that power."""
    powers, vectors = np.linalg.eigh(moments)
    return vectors[..., -1].conj(), powers[:, -1].clip(0)


@tuning
def tune_particle_filter(task: Task) -> ParticleFilter:
    return ParticleFilter(learn_site(task.scenario))
