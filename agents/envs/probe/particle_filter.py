"""`particle_filter`, the hand-written policy of BDRIS-Probe-v0, and how it is tuned."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from gymnasium import spaces

from bdris_gym import ProbeSetting
from bdris_gym.envs import ProbeCoding
from bdris_gym.physics import MAX_REPEATS, array_factor, gaussians, seeded_states

from ...play.cache import tuning
from ...play.rule import Rule, State
from ...play.task import Task
from ..tuner import Tuner, search
from .belief import Belief, Estimate, drawn, updated
from .doppler import Doppler
from .site import AIM, LEVEL, STEP, Site, V, learn_site, steering, wrapped

# One particle in so many is drawn afresh in each block. Together they have the weight _LOST.
_FRESH, _LOST = 16, 0.015
_RING = 0.37  # beam widths from the believed direction, where a pilot changes most with it
_TUNING_BLOCKS, _TUNING_STEPS, _TUNING_PARTICLES = 200, 10_000, 128


@dataclass(frozen=True)
class ParticleFilter(Rule):
    """Tracks both paths, and pays for pilots as far as they are worth the symbols.

    Its state is the particles, the chances of the direct path's states, whether the last data went
    by the panel, and each episode's random generator.
    """

    site: Site
    particles: int = 256
    jitter: float = 1.0  # scales how far a particle strays from the learned motion
    panel_effort: float = 1.0  # scales the pilots of the panel's path. At 0 the panel rests.
    direct_effort: float = 1.0  # and those of the direct path
    idle_effort: float = 1.0  # scales the panel's again, after data that did not go by it
    sweep_share: float = 0.6  # of the probes, which measure the direct path's scattering
    patience: float = 0.3  # the share of `switch_cost` that a switch must earn in its first block

    @functools.cached_property
    def coding(self) -> ProbeCoding:
        return ProbeCoding(self.site.scenario, self.site.bs_beam)

    @functools.cached_property
    def action_space(self) -> spaces.Box:
        return spaces.Box(-1, 1, (self.coding.size,), np.float32)

    def start(self, observations: np.ndarray, seeds: Sequence[int]) -> State:
        generators = [np.random.default_rng([seed, 1]) for seed in seeds]  # not the env's
        users = [rng.choice(self.site.motion.users, self.particles) for rng in generators]
        random = seeded_states(np.array([rng.bit_generator.random_raw(3) for rng in generators]))
        states = np.tile(self.site.blockage.shares, (len(seeds), 1))
        return (
            np.array(users),
            states,
            np.zeros(len(seeds), bool),
            random,
            *Doppler.unknown(len(seeds)),
        )

    def act(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        users, states, was_on, random, *doppler = state
        site, random, fresh = self.site, random.copy(), self.particles // _FRESH
        luck = np.angle(gaussians(random, (len(users), 7))).T.astype(float) / (2 * np.pi) % 1
        kept = self.particles - fresh
        weights = np.repeat(np.float32([(1 - _LOST) / kept, _LOST / fresh]), [kept, fresh])
        prior = Belief(users, np.tile(weights, (len(users), 1)), states, Doppler(*doppler))

        belief, estimate = updated(site, prior, self.coding.observed(observations))
        data = self._data(estimate, was_on)
        users = site.motion.moved(drawn(users, belief.weights, kept, luck[0]), self.jitter, luck[1])
        states = (belief.states[:, None] @ site.blockage.transitions)[:, 0]
        probes, repeats = self._probes(users[:, ::4], states, data, luck[3:, :, None])
        users = np.hstack([users, site.motion.newcomers(fresh, luck[2])])
        return self.coding.action(data, probes, repeats), (
            users,
            states,
            data.on,
            random,
            *belief.doppler.predicted(site.steadiness),
        )

    def _data(self, estimate: Estimate, was_on: np.ndarray) -> ProbeSetting:
        scenario = self.site.scenario
        (off_beam, off_power), (on_beam, on_power), phase = best_beams(estimate, self.site.feed)
        lead = np.log2((1 + on_power) / (1 + off_power)) - scenario.on_cost
        on = lead > self.patience * scenario.switch_cost * np.where(was_on, -1, 1)
        on &= self.panel_effort > 0
        ux, uy = estimate.aim.T
        return ProbeSetting(np.where(on[:, None], on_beam, off_beam), on, ux, uy, phase)

    def _probes(
        self, users: np.ndarray, states: np.ndarray, data: ProbeSetting, luck: np.ndarray
    ) -> tuple[ProbeSetting, np.ndarray]:
        """The first have the panel OFF and orthogonal beams. The rest form a ring, with w0."""
        site, slots = self.site, np.arange(self.site.scenario.num_probes)
        aim = (
            np.stack([data.ux, data.uy], axis=1)[:, None]
            + users[..., STEP].mean(axis=1)[:, None, AIM]
        )
        served = array_factor(site.shape, aim, users)[:, 0] ** 2
        beams, each, spokes, each_spoke = self._budget(users, states, served, data.on, luck[0])
        spoke = slots - beams
        repeats = np.where(spoke < 0, each, each_spoke * (spoke < spokes))

        # Each spoke draws a particle. It starts there if the aim misses that, and else at the aim.
        share = spoke / np.maximum(spokes, 1)
        rows = np.arange(len(users))[:, None]
        own = ((share + luck[1]) * users.shape[1]).astype(int) % users.shape[1]
        hubs = np.where(served[rows, own, None] > 0.25, aim, users[rows, own, AIM])
        turn = 2 * np.pi * (share + luck[2])
        ring = _RING * np.dstack([np.cos(turn), np.sin(turn)]) * 2 / site.shape
        ux, uy = np.moveaxis(wrapped(hubs + ring), 2, 0)
        # Phases that alternate sum to zero, so the direct path drops out.
        phase = 2 * np.pi * share * (spokes // 2)

        antennas = len(site.feed)
        fan = steering(antennas, users[rows, own[:, :1], V] + (2 * slots + 1 - beams) / antennas)
        beam = np.where(spoke[..., None] < 0, fan, site.bs_beam)
        repeats = np.minimum(np.floor(repeats + luck[3]), MAX_REPEATS)
        return ProbeSetting(beam, spoke >= 0, ux, uy, phase), repeats

    def _budget(
        self,
        users: np.ndarray,
        states: np.ndarray,
        served: np.ndarray,
        is_on: np.ndarray,
        luck: np.ndarray,
    ) -> tuple[np.ndarray, ...]:
        """(E, 1) how many probes the direct path gets and their repeats, and then the panel's.

        A symbol costs its share of the expected rate. A path is worth its share of the received
        power. What n pilots leave of that unused falls as a power of n times its SNR.
        """
        scenario, (ray, scatter, shares, _) = self.site.scenario, self.site.blockage
        symbols, antennas, count = (
            scenario.coherence_symbols,
            len(self.site.feed),
            scenario.num_probes,
        )

        def mean(values: np.ndarray, chances: np.ndarray = states) -> np.ndarray:
            return (chances * values).sum(axis=1, keepdims=True)

        panel = np.exp(2 * users[..., LEVEL].mean(axis=1, dtype=float, keepdims=True))
        direct, in_phase = ray + antennas * scatter, np.sqrt(panel * ray) / 2
        received = 1 + panel + direct + 2 * in_phase
        price = mean(np.log2(received + 1e-9)) / symbols

        # The direction is also wanted for later blocks, and the more so the less sure it is.
        worth = mean((panel + in_phase) / received, (states + shares) / 2)
        doubt = 1.02 - served.mean(axis=1, keepdims=True)
        for_panel = 5.6 * (worth / price / panel**0.7) ** (1 / 1.7) * doubt**0.7
        effort = self.panel_effort * np.where(is_on, 1, self.idle_effort)[:, None]
        for_panel = effort * np.maximum(for_panel - 1 / panel, 0)
        for_panel /= 1 + for_panel / symbols
        for_ray = 0.1 * np.sqrt(mean((direct + in_phase) / received) / mean(direct) / price)
        for_ray = self.direct_effort * np.maximum(
            for_ray - 0.2 / direct.max(), min(symbols / 200, 1)
        )

        # Scattering is new in each block, so more beams must pay for themselves at once.
        faint, slope = mean(scatter) + 1e-30, mean(scatter / received) / math.log(2)
        for_scatter = np.maximum(np.sqrt(slope / faint / price) - 1 / faint, 1)
        sweeps = slope / (1 + 1 / (for_scatter * faint)) > price * for_scatter
        rests = self.panel_effort == 0
        most = min(antennas, count if rests else round(self.sweep_share * count))
        beams = np.where(sweeps, most, min(most, 2))
        each = np.where(sweeps, np.maximum(for_ray, for_scatter), for_ray)

        fewest = np.maximum(
            effort * symbols / 200, (effort > 0) * np.maximum(3, effort * count * doubt)
        )
        spokes = np.minimum(np.maximum(for_panel + luck, fewest), count - beams).astype(int)
        return beams, each, spokes, np.maximum(for_panel / np.maximum(spokes, 1), 1)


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
    antennas = scenario.num_antennas
    cost = (
        1 + antennas * scenario.num_elements / 4000 + (antennas**2 + scenario.num_probes**2) / 500
    )
    tuner = Tuner(short, int(np.clip(_TUNING_STEPS / cost / blocks, 4, min(2 * blocks + 2, 100))))
    # The agreed beam of a user's world may depend on the length of its episodes.
    plain = ParticleFilter(site if short == task else learn_site(short.scenario), _TUNING_PARTICLES)

    @functools.cache
    def rewards(rule: ParticleFilter) -> np.ndarray:
        return tuner.play(rule, "reward")[0].mean(axis=0)

    def lead(rule: ParticleFilter, over: ParticleFilter) -> float:
        leads = rewards(rule) - rewards(over)
        return float(leads.mean() - leads.std(ddof=1) / math.sqrt(len(leads)))

    efforts = [0.12, 0.25, 0.5, 1, 2, 4, 8]
    candidates = {"panel_effort": efforts, "direct_effort": [0, 0.15, 0.4, 1, 2.5, 6]}
    candidates["jitter"] = [0.1, 0.4, 1, 2, 4]
    if antennas > 2:
        candidates["sweep_share"] = [0.25, 0.6, 0.75]
    if scenario.on_cost or scenario.switch_cost:
        candidates["idle_effort"] = [0.1, 0.4, 1]
    if scenario.switch_cost:
        candidates["patience"] = [0.01, 0.1, 0.3, 0.8]
    # Where pilots cost more than they give, no small step may lead to leaving them out.
    resting = replace(plain, panel_effort=0.0)
    best = max(plain, resting, replace(resting, direct_effort=0.0), key=lambda r: rewards(r).mean())
    for name, values in candidates.items():
        best = search(best, {name: values}, functools.partial(lead, over=best), give_up=0, passes=1)
    return replace(best, site=site, particles=ParticleFilter.particles)
