"""BDRIS-Beam-v0: its spec and its rules."""

import math
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode

from ..errors import InputError
from ..physics.links.channels import Links
from ..physics.links.loops.scaling import at_unit_power
from ..physics.links.streams import Stream, Streams
from ..physics.multi_user.reward import make_reward
from ..physics.panel.faults import Panel
from ..render.frames import FAR, NEAR
from ..worlds.idle import Idle
from ..worlds.scenarios import Scenario, ScenarioSource, load_without_memory
from ..worlds.sources import users_on_offer
from ..worlds.world import Episodes
from .base import check_gradient, check_keywords
from .game import Arrays, Game
from .layout import beam_layout, size_of
from .single import SingleEnv
from .vector import NativeVectorEnv


class BDRISBeamEnv(SingleEnv):
    """Set a BD-RIS's matrix Θ for the sum rate of U users, once in each coherence block.

    **The channels are known at no cost in pilots**, as is usual for this problem and unlike in the
    other envs. No action changes a later block, so train with γ = 0.

    ## Observation

    A flat float32 `Box`. Complex values are pairs of a real and an imaginary part.

    | Values  | Name        | Meaning                                                   |
    |---------|-------------|-----------------------------------------------------------|
    | U·N_T·2 | `h`         | the direct links, each user's scaled to unit mean power   |
    | M·N_T·2 | `H1`        | the feed, scaled likewise                                 |
    | U·M·2   | `h2`        | the access links, each user's scaled likewise             |
    | U       | `h_levels`  | log10 of each direct link's mean power, times p/σ²        |
    | 1       | `H1_level`  | log10 of the feed's mean power, times p/σ²                |
    | U       | `h2_levels` | log10 of each access link's mean power                    |

    Levels are clipped to ±70. `csi_error_db` adds Gaussian error of that relative power to each
    link before it is observed. Only with `precoder=action` does that reach the precoder too. The
    panel's own faults are not in the observation.

    ## Action

    A flat `Box(-1, 1)`, of which every point is feasible.

    With `wiring=full` it holds the (G, G_M, G_M, 2) real and imaginary parts of Θ's blocks. The env
    uses each block's nearest unitary matrix, and a zero block gives the identity. With `reciprocal`
    it uses the nearest symmetric one.

    With `band` or `stem` a block is (I + jX)⁻¹(I − jX), for a real symmetric X that is zero where
    two elements are not connected. The action holds one number a for each free entry, group by
    group and then row by row through the upper triangle, and the entry is tan(π·a/2).

    With `panel_mode=hybrid` a group of G_M elements has 2·G_M ports, which take the elements' place
    above. Port 2i is element i's face towards the BS, and port 2i + 1 its other face. The first
    `reflect_users` users then meet Θr = block[0::2, 0::2], and the others Θt = block[1::2, 0::2].
    With `transmit` or `reflect`, Θ serves one side, and is zero for the users on the other.

    With `precoder=action` it ends in the (N_T, U, 2) real and imaginary parts of the BS's precoder
    W, whose column u carries user u's stream. The env scales W to unit Frobenius norm, which is the
    full power, and takes a zero W for the identity. `action_layout` names `panel` and `precoder`.

    ## Reward

    Σ log2(1 + SINR) in bit/s/Hz. Row u of H is √(p/σ²)·(h2,uᴴ Θ H1 + h_uᴴ), and the BS knows H
    exactly. It precodes with Hᴴ(HHᴴ + U·I)⁻¹, scaled to unit Frobenius norm, and with
    `precoder=wmmse` it iterates weighted MMSE from there. With `user_antennas` above 1, the U rows
    are the antennas of one user, and the reward is the water-filled capacity of H.

    With `precoder=action` the BS knows nothing, and sends the action's W. User u then has the SINR
    |(HW)_uu|² / (1 + Σ_{v≠u} |(HW)_uv|²), and one user with several antennas log2 det(I + HWWᴴHᴴ).

    ## Episode end

    `truncated` after `episode_blocks` steps; never `terminated`. A seed fixes the channels, and
    gives the first user those that it gives in the other envs, unless `reflect_users` moves it.

    ## Info

    `throughput` (the reward) and `user_rates` (users,); `throughput_off` and `user_rates_off`, with
    the panel OFF, and under `precoder=action` with WMMSE on the observed links; and, where they are
    known, `los` (users,) and `position` (users, 3).

    With `gradient=True`, also `gradient`: the derivative of the reward in the action, of the
    action's shape and type. It knows the true channels and the panel's faults, so it is a training
    signal and never an input. It passes straight through the rounding of `phase_bits`.

    ## Arguments

    `scenario` and its keys, `render_mode`, `part` and the options of `reset`, as in
    `BDRISSwitchEnv`, and `gradient`. The default scenario is `multi_user`. Of a channel file or a
    world, all users are served unless `num_users` or `user_antennas` says otherwise.
    """

    def __init__(
        self,
        scenario: ScenarioSource = None,
        *,
        render_mode: str | None = None,
        part: str = "train",
        gradient: bool = False,
        **changes: Any,
    ) -> None:
        check_keywords(BDRISBeamEnv.__init__, changes)
        game = BeamGame(beam_scenario(scenario, **changes), part, None, 1, gradient)
        super().__init__(game, render_mode)


class BDRISBeamVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `BDRISBeamEnv`. `NativeVectorEnv` explains the other keywords."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = None,
        *,
        render_mode: str | None = None,
        part: str = "train",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        threads: int = 1,
        gradient: bool = False,
        **changes: Any,
    ) -> None:
        check_keywords(BDRISBeamVectorEnv.__init__, changes)
        game = BeamGame(beam_scenario(scenario, **changes), part, num_envs, threads, gradient)
        super().__init__(game, render_mode, autoreset_mode, max_episode_steps)


def beam_scenario(scenario: ScenarioSource, /, **changes: Any) -> Scenario:
    """`load_scenario`, from `multi_user` by default, with all the users of a file or a world."""
    loaded = load_without_memory("multi_user" if scenario is None else scenario, changes)
    if loaded.is_modelled or "num_users" in loaded.model_fields_set or loaded.user_antennas > 1:
        return loaded
    return loaded.replace(num_users=users_on_offer(loaded) - loaded.user)


def tunable_parts(scenario: Scenario) -> int:
    """How many real numbers set the panel. For a reciprocal one, these are its impedances."""
    return make_reward(scenario).wiring.parts


MAX_VALUES = 2**17  # in an observation, and in an action
LEVEL_RANGE = 70.0

_CHUNK_VALUES = 15_000
_MAX_GRADIENT = 1e30  # within single precision


class BeamGame(Game):
    id = "BDRIS-Beam-v0"
    plain: ClassVar = {"throughput": float, "throughput_off": float}
    default_scenario = "multi_user"

    def __init__(
        self, scenario: Scenario, part: str, num_envs: int | None, threads: int, gradient: bool
    ) -> None:
        self._gradient, self._reward = check_gradient(gradient), make_reward(scenario)
        shapes = _link_shapes(scenario)
        gains = sum(map(math.prod, shapes))
        self.layout = beam_layout(scenario)
        seen, asked = size_of(self.layout), self._reward.action_size
        panel = self._reward.wiring.size
        self.action_layout = {"panel": slice(0, panel)}
        self.action_layout |= {"precoder": slice(panel, asked)} if scenario.takes_precoder else {}
        _check(scenario, seen, asked)
        super().__init__(scenario, part, num_envs, threads)
        self._panel = Panel(scenario)
        # No entry of a link with unit mean power is above the root of its length.
        reach = [np.full(2 * count * length, 1.001 * math.sqrt(length)) for count, length in shapes]
        high = np.concatenate([*reach, np.full(seen - 2 * gains, LEVEL_RANGE)]).astype(np.float32)
        self.observation_space = spaces.Box(-high, high)
        self.action_space = spaces.Box(-1, 1, (asked,), np.float32)
        stored = 4 * seen + 8 * gains * scenario.faces + 33 * scenario.num_users + 8
        self.plan_chunks(seen, stored, _CHUNK_VALUES * (4 if num_envs is None else 1))

    def idle_keys(self) -> Idle:
        scenario = self.scenario
        of_pilots = ("coherence_symbols", "variance_estimator", "normalized_pfa", "ris_codebook")
        of_states = ("on_cost", "switch_cost", "ue_memory")
        idle: Idle = {
            (*of_pilots, "steered_oversampling", "num_probes", *of_states): (
                "nothing in BDRIS-Beam-v0, which sends no pilots and never switches. Leave it out."
            )
        }
        ports = scenario.group_size * scenario.faces
        if scenario.wiring == "full" or ports <= 2:
            idle["wiring_degree",] = (
                "nothing unless wiring is band or stem, in groups of 3 or more. Set those too."
            )
        if scenario.wiring != "full" or ports == 1:
            idle["reciprocal",] = "nothing, since this panel is always reciprocal. Leave it out."
        if scenario.num_users == 1 and not scenario.takes_precoder:
            idle["precoder",] = "nothing for one user, who meets no interference. Leave it out."
        return idle

    def simulate(self, episodes: Episodes, streams: Streams, count: int) -> Arrays:
        links, scale = episodes.links(count), np.float32(self.scenario.pilot_amplitude)
        fixed = links.H1.strides[0] == 0  # such a feed is worked on, and kept, only once
        links = links._replace(H1=np.array(links.H1[:1])) if fixed else links
        scaled = Links(scale * links.h, scale * links.H1, links.h2)
        observation = self._observation(links, streams)
        rates_off = self._rates_off(scaled, observation)
        on = self._panel.applied(scaled, self._panel.phase_errors)
        arrays = {"observation": observation, "h": on.h, "h2": on.h2}
        arrays |= {"user_rates_off": rates_off, "throughput_off": rates_off.sum(axis=1)}
        if fixed:
            self._fixed_feed = on.H1
        else:
            arrays["H1"] = on.H1
        for name, values in (("los", links.los), ("position", links.position)):
            if values is not None:  # a user with several antennas is where its first one is
                arrays[name] = values[:, : self.scenario.num_users]
        return arrays

    def play(self, action: Any) -> tuple[Any, dict[str, Any]]:
        h, h2 = self.chunk["h"][:, self.row], self.chunk["h2"][:, self.row]
        H1 = self.chunk["H1"][:, self.row] if "H1" in self.chunk else self._fixed_feed
        outcome = self._reward.paid(Links(h, H1, h2), np.asarray(action).reshape(len(h), -1))
        rates = outcome.served.rates[self.envs]
        total = np.add.reduce(rates, axis=-1)
        off = self.chunk["user_rates_off"][self.envs, self.row].copy()
        info = {"throughput": total.copy(), "user_rates": rates, "user_rates_off": off}
        if self._gradient:
            gradient = outcome.gradient()[self.envs]
            info["gradient"] = gradient.clip(-_MAX_GRADIENT, _MAX_GRADIENT).astype(np.float32)
        return total, info

    def sketch(self, observation: np.ndarray) -> dict[str, Any]:
        users, near = self.scenario.num_users, self.scenario.reflect_users
        sides = [NEAR] * near + [FAR] * (users - near) if self.scenario.has_sides else None
        return {"user_rates": [0.0] * users, "sides": sides}

    def _rates_off(self, links: Links, observations: np.ndarray) -> np.ndarray:
        def channel(links: Links) -> np.ndarray:
            H = links.h.conj().astype(complex)
            return H + self._panel.leaked(links) if self._panel.leakage else H

        scenario, reward = self.scenario, self._reward
        if not scenario.takes_precoder or scenario.csi_error_db is None:
            return reward.precoder(channel(links)).rates
        asked = reward.precoding(channel(observed_links(observations, scenario)))
        return reward.under(channel(links), reward.sent(asked)[0])[0].rates

    def _observation(self, links: Links, streams: Streams) -> np.ndarray:
        scenario, blocks = self.scenario, len(links.h)
        runs = [links.h, links.H1.reshape(len(links.H1), 1, -1), links.h2]
        if scenario.csi_error_db is not None:
            edges = np.cumsum([run[0].size for run in runs])
            errors = np.split(
                streams.normal(Stream.CSI_ERROR, (blocks, edges[2])), edges[:2], axis=1
            )
            for index, (run, error) in enumerate(zip(runs, errors, strict=True)):
                power = np.mean(abs(run.astype(complex)) ** 2, axis=2, keepdims=True)
                spread = np.sqrt(power * 10 ** (scenario.csi_error_db / 10)).astype(np.float32)
                runs[index] = run + spread * error.reshape(blocks, *run.shape[1:])
        units, levels = [], []
        for run, snr in zip(runs, [scenario.pilot_amplitude**2] * 2 + [1], strict=True):
            unit, power = at_unit_power(run)
            units.append(unit.reshape(len(run), -1))
            levels.append(np.log10(power * snr + 1e-200).clip(-LEVEL_RANGE, LEVEL_RANGE))
        columns = [np.broadcast_to(part, (blocks, part.shape[1])) for part in units + levels]
        return np.concatenate(columns, axis=1, dtype=np.float32)


def observed_links(observations: np.ndarray, scenario: Scenario) -> Links:
    """The links that (T, size) observations show, with h and H1 scaled by √(p/σ²)."""
    layout, count = beam_layout(scenario), len(observations)

    def link(name: str, level: str, shape: tuple[int, int]) -> np.ndarray:
        gains = np.ascontiguousarray(observations[:, layout[name]], float).view(complex)
        amplitudes = 10 ** (observations[:, layout[level]].astype(float).reshape(count, -1, 1) / 2)
        return gains.reshape(count, *shape) * amplitudes

    levels = {"h": "h_levels", "H1": "H1_level", "h2": "h2_levels"}
    h, H1, h2 = map(link, levels, levels.values(), _link_shapes(scenario))
    return Links(h, H1.reshape(len(H1), scenario.num_elements, -1), h2)


def _link_shapes(scenario: Scenario) -> list[tuple[int, int]]:
    """For each kind of link: how many are scaled apart, and the length of each."""
    users = scenario.num_receivers
    antennas, elements = scenario.num_antennas, scenario.num_elements
    return [(users, antennas), (1, elements * antennas), (users, elements)]


def _check(scenario: Scenario, seen: int, asked: int) -> None:
    if max(seen, asked) > MAX_VALUES:
        raise InputError(
            f"An observation would hold {seen:,} values and an action {asked:,}, but the limit of "
            f"each is {MAX_VALUES:,}. Lower num_elements, group_size, num_antennas or num_users."
        )
    if scenario.diagonal_only and scenario.group_size > 1:
        raise InputError(
            "phase_bits and min_amplitude describe an element's own phase shifter, but in groups "
            f"of {scenario.group_size} no element has a phase of its own. Set group_size=1."
        )
    if scenario.reflect_users > scenario.num_users:
        raise InputError(
            f"reflect_users is {scenario.reflect_users}, but num_users is {scenario.num_users}, "
            "and it counts those of them who are on the BS's side. Lower reflect_users."
        )
