"""`particle_filter`, the hand-written policy of BDRIS-Probe-v0, and how it is tuned."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from gymnasium import spaces

from bdris_gym import ProbeSetting
from bdris_gym.envs import ProbeCoding, size_of
from bdris_gym.physics import gaussians, seeded_states

from ...play.cache import tuning
from ...play.rule import Rule, State
from ...play.task import Task
from ..tuner import Tuner, search
from .belief import Belief, Estimate, Scattering, drawn, updated
from .doppler import Doppler
from .probes import Effort, Outlook, next_probes
from .site import AIM, STEP, Site, V, learn_site

# One particle in so many is drawn afresh in each block. Together they have the weight _LOST.
_FRESH, _LOST = 8, 0.015
_PERSISTS = 0.3  # the least correlation of the scattering at which following it is tried
_PROBED = 64  # the probes are designed for about so many of the particles
_TUNING_BLOCKS, _TUNING_STEPS, _TUNING_PARTICLES = 200, 10_000, 256


@dataclass(frozen=True)
class ParticleFilter(Rule):
    """Tracks both paths, and pays for pilots as far as they are worth the symbols.

    Its state is the particles, the chances of the direct path's states, whether the last data went
    by the panel, each episode's random generator, and the beliefs in the Doppler shift and in
    the direct path's scattering.
    """

    site: Site
    particles: int = 1024
    jitter: float = 1.0  # scales how far a particle strays from the learned motion
    panel_effort: float = 1.0  # scales the pilots of the panel's path. At 0 the panel rests.
    direct_effort: float = 1.0  # and those of the direct path
    idle_effort: float = 1.0  # scales the panel's again, after data that did not go by it
    fan_share: float = 0.6  # of the probes, at most, that measure the direct path
    scouting: float = 1.0  # of the panel's probes, at most, that look for a stronger user
    remembers: bool = False  # the direct path's scattering
    patience: float = 0.3  # the share of `switch_cost` that a switch must earn in its first block

    @functools.cached_property
    def coding(self) -> ProbeCoding:
        return ProbeCoding(self.site.scenario, self.site.bs_beam)

    @functools.cached_property
    def action_space(self) -> spaces.Box:
        return spaces.Box(-1, 1, (self.coding.size,), np.float32)

    @functools.cached_property
    def observation_space(self) -> spaces.Box:
        return spaces.Box(-np.inf, np.inf, (size_of(self.coding.layout),), np.float32)

    def start(self, observations: np.ndarray, seeds: Sequence[int]) -> State:
        generators = [np.random.default_rng([seed, 1]) for seed in seeds]  # not the env's
        users = np.array([rng.choice(self.site.motion.users, self.particles) for rng in generators])
        random = seeded_states(np.array([rng.bit_generator.random_raw(3) for rng in generators]))
        states = np.tile(self.site.blockage.shares, (len(seeds), 1))
        unknown = *Doppler.unknown(len(seeds)), *Scattering.unknown(len(seeds), len(self.site.feed))
        return users, states, np.zeros(len(seeds), bool), random, *unknown

    def act(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        users, states, was_on, random, *beliefs = state
        site, random, fresh = self.site, random.copy(), self.particles // _FRESH
        luck = np.angle(gaussians(random, (len(users), 7))).T.astype(float) / (2 * np.pi) % 1

        # This block: weigh the particles by its pilots, and send its data.
        weights = np.full(users.shape[:2], (1 - _LOST) / (self.particles - fresh), np.float32)
        weights[:, -fresh:] = _LOST / fresh
        prior = Belief(users, weights, states, Doppler(*beliefs[:2]), Scattering(*beliefs[2:]))
        belief, estimate = updated(site, prior, self.coding.observed(observations))
        data = self._data(estimate, was_on)

        # The next block: draw the particles again, move them, and probe where they are.
        users = drawn(users, belief.weights, self.particles - fresh, luck[0])
        users = site.motion.moved(users, self.jitter, luck[1])
        states = (belief.states[:, None] @ site.blockage.transitions)[:, 0]
        sample = np.ascontiguousarray(users[:, :: self.particles // _PROBED])
        aim = estimate.aim + sample[..., STEP].mean(axis=1)[:, AIM]
        newcomers = _in_line(site.motion.newcomers(fresh, luck[2]), sample)
        scattering = belief.scattering.predicted(site.blockage.persistence * self.remembers)
        spread = scattering.spread if self.remembers else None
        outlook = Outlook(sample, states, aim[:, None], newcomers, spread)
        probes, repeats = next_probes(site, outlook, self._effort(data.on), luck[3:, :, None])

        users = np.hstack([users, newcomers])
        doppler = belief.doppler.predicted(site.steadiness)
        following = users, states, data.on, random, *doppler, *scattering
        return self.coding.action(data, probes, repeats), following

    def _data(self, estimate: Estimate, was_on: np.ndarray) -> ProbeSetting:
        scenario = self.site.scenario
        (off_beam, off_power), (on_beam, on_power), phase = best_beams(estimate, self.site.feed)
        lead = np.log2((1 + on_power) / (1 + off_power)) - scenario.on_cost
        on = lead > self.patience * scenario.switch_cost * np.where(was_on, -1, 1)
        on &= self.panel_effort > 0
        ux, uy = estimate.aim.T
        return ProbeSetting(np.where(on[:, None], on_beam, off_beam), on, ux, uy, phase)

    def _effort(self, is_on: np.ndarray) -> Effort:
        scenario = self.site.scenario
        widest = round(scenario.num_probes * (self.fan_share if self.panel_effort else 1))
        panel = self.panel_effort * np.where(is_on, 1, self.idle_effort)[:, None]
        return Effort(panel, self.direct_effort, min(widest, scenario.num_antennas), self.scouting)


def _in_line(newcomers: np.ndarray, users: np.ndarray) -> np.ndarray:
    """Puts half of them in a user's row or column, since that is where its sidelobes lie."""
    for first, kept in enumerate(([0, V], [1, V])):
        some = newcomers[:, first::4]
        some[..., kept] = users[:, :: users.shape[1] // some.shape[1]][:, : some.shape[1], kept]
    return newcomers


Served = tuple[np.ndarray, np.ndarray]  # (E, N_T) beams, and the (E,) powers expected of them


def best_beams(estimate: Estimate, feed: np.ndarray) -> tuple[Served, Served, np.ndarray]:
    """The most power with the panel OFF and with it ON, and the panel's phase for the latter.

    Each beam is a principal eigenvector, by the power method. The phase follows it in each round.
    """
    _, panel, cross, direct = estimate

    def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return (first.conj() * second).sum(axis=-1, keepdims=True)

    def unit(rows: np.ndarray) -> np.ndarray:
        rows = rows + 1e-100
        return rows / np.sqrt(dot(rows, rows).real)

    row = direct[np.arange(len(direct)), :, np.einsum("enn->en", direct).real.argmax(axis=1)]
    for _ in range(3):
        off = unit(row)
        row = (direct @ off[..., None])[..., 0]
    off_power, panel = dot(off, row).real.clip(0), panel[:, None].clip(0)
    row = np.sqrt(off_power) * off * np.exp(1j * np.angle(dot(off, feed))) + np.sqrt(panel) * feed
    for _ in range(4):
        on = unit(row)
        crossed, fed = dot(cross, on), dot(feed, on)
        turn = np.exp(1j * np.angle(crossed.conj() * fed))
        row = (direct @ on[..., None])[..., 0] + cross * fed / turn
        row += feed * (turn * crossed + panel * fed)
    on_power = dot(on, row).real.clip(0)
    return (off.conj(), off_power[:, 0]), (on.conj(), on_power[:, 0]), np.angle(turn[:, 0])


@tuning
def tune_particle_filter(task: Task) -> ParticleFilter:
    """Coordinate search on a lighter filter, which counts a lead less its standard error."""
    scenario, site = task.scenario, learn_site(task.scenario)
    blocks = min(scenario.episode_blocks, _TUNING_BLOCKS)
    short = task.changed({"episode_blocks": blocks})
    antennas, probes = scenario.num_antennas, scenario.num_probes
    # Large arrays make a step slower, by about this factor, and so get fewer episodes.
    cost = 1 + antennas * scenario.num_elements / 4000 + (antennas**2 + probes**2) / 500
    tuner = Tuner(short, int(np.clip(_TUNING_STEPS / cost / blocks, 4, min(2 * blocks + 2, 100))))
    # The agreed beam of a user's world may depend on the length of its episodes.
    plain = ParticleFilter(site if short == task else learn_site(short.scenario), _TUNING_PARTICLES)

    @functools.cache
    def rewards(rule: ParticleFilter) -> np.ndarray:
        return tuner.play(rule, "reward")[0].mean(axis=0)

    def lead(rule: ParticleFilter, over: ParticleFilter) -> float:
        leads = rewards(rule) - rewards(over)
        return float(leads.mean() - leads.std(ddof=1) / math.sqrt(len(leads)))

    candidates = {
        "panel_effort": [0.12, 0.25, 0.5, 1, 2, 4, 8],
        "direct_effort": [0, 0.15, 0.4, 1, 2.5, 6],
        "scouting": [0, 0.4, 1],
        # A file's few walks are the very ones that the motion was fitted to, which flatters it.
        "jitter": [1, 2, 4] if scenario.channels else [0.1, 0.4, 1, 2, 4],
    }
    if antennas > 2:
        candidates["fan_share"] = [0.25, 0.6, 0.75, 0.9]
    if scenario.on_cost or scenario.switch_cost:
        candidates["idle_effort"] = [0.1, 0.4, 1]
    if scenario.switch_cost:
        candidates["patience"] = [0.01, 0.1, 0.3, 0.8]
    # Where pilots cost more than they give, no small step may lead to leaving them out.
    starts = [plain]
    if plain.site.blockage.persistence > _PERSISTS:
        starts += [replace(plain, site=each, remembers=True) for each in _readings(plain.site)]
    starts += [replace(each, panel_effort=0.0) for each in starts]
    starts.append(replace(plain, panel_effort=0.0, direct_effort=0.0))
    best = max(starts, key=lambda rule: rewards(rule).mean())
    for name, values in candidates.items():
        best = search(best, {name: values}, functools.partial(lead, over=best), give_up=0, passes=1)
    site = _readings(site)[best.site is not plain.site]
    return replace(best, site=site, particles=ParticleFilter.particles)


def _readings(site: Site) -> tuple[Site, Site]:
    return site, replace(site, blockage=site.blockage.without_ray())
