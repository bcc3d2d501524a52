"""BDRIS-Probe-v0: its spec and its rules."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode

from ..errors import InputError
from ..physics.links.streams import Stream, Streams
from ..physics.one_user.beam_training import power, throughput
from ..physics.one_user.loops.steered import MAX_LEVEL, MAX_SLOPE, compressed_pilots
from ..physics.one_user.steered import SteeredLink, number_of_repeats, repeats_of, repeats_slope
from ..render.viewer import Moment
from ..settings.keys import BEAM_KEYS
from ..worlds.idle import Idle
from ..worlds.scenarios import Scenario, ScenarioSource
from ..worlds.world import Episodes
from .base import check_gradient, check_keywords
from .game import Arrays
from .layout import size_of
from .pilots import OneUserGame, floored_db
from .probe_coding import ProbeCoding
from .single import SingleEnv
from .track import track_scenario
from .vector import NativeVectorEnv


class BDRISProbeEnv(SingleEnv):
    """Design the pilots that steer a BD-RIS, and pay for each: active sensing.

    The world, the seeds, the faults and the costs are those of `BDRISTrackEnv`, but there is no
    Phase 1 and no codebook. A *setting* is any BS beam w, with the panel OFF or steered to a
    direction (ux, uy) with a common phase φ. A *probe* is a setting with 0 to 64 repeats. Each
    repeat costs one symbol, and the UE averages them, so a probe's pilot is

        y = √(p/σ²)·(h2ᴴ Θ H1 + hᴴ)·w + n/√repeats,

    or 0 with no repeats. The noise n is CN(0, 1), and belongs to the block and the probe. A block
    has K = `num_probes` probes, which were chosen in the block before, and then its data.

    **Feedback is one free, exact round in each block**: the agent learns the complex pilots before
    it sets the data's beam and panel. The paper feeds back only an index.

    ## Action

    A flat `Box(-1, 1)`, with the setting for this block's data and the probes of the next block.
    `probe_action` builds one from settings, and `action_layout` gives the place of each name.

    | Values | Name         | Meaning                                                          |
    |--------|--------------|------------------------------------------------------------------|
    | 1      | `on`         | the panel is ON if this is at least 0                            |
    | 2      | `direction`  | ux and uy                                                        |
    | 2      | `phase`      | c and s, with φ = arg(½ + c + js), so that the phase has no seam |
    | 1      | `beam_shift` | turns a copy of the agreed beam w0 by this direction cosine      |
    | 1      | `beam_mix`   | that copy has the share m = (1 + `beam_mix`)/2                   |
    | N_T·2  | `beam`       | the real and imaginary parts of z, which reaches every beam      |

    The same names follow with `probe_` before them, each with the values of all K probes, one probe
    after another. Last come the K `probe_repeats`: a gives (31^(1 + a) − 1)/15 repeats, rounded.

        w ∝ (1 − m)·w0 + m·w0 ⊙ exp(jπ·`beam_shift`·n) + 2·max|w0|·z
        Θ = exp(jφ)·diag(exp(jπ·(a·ux + b·uy)) ⊙ conj(incoming ray))

    Antenna n, row a and column b count from the centre of their array. w has unit norm, and is w0
    if the sum is zero. The zero action sends w0 through a panel that is steered to broadside, with
    two repeats of each probe. The env has w0 as `bs_beam`, and the ray as `incoming_ray`.

    ## Observation

    A flat float32 `Box`. `observed_probes` turns it back into pilots and settings.

    | Values        | Name      | Value                                                         |
    |---------------|-----------|---------------------------------------------------------------|
    | K·2           | `pilots`  | the real and imaginary part of each y·asinh(abs(y))/abs(y)    |
    | K·(2·N_T + 8) | `probe_…` | the last action's, with `probe_on` as ±1 and repeats rounded  |
    | 1             | `was_on`  | only with a `switch_cost`: 1 if the last block's data was ON  |

    An episode starts OFF, and its first block has no pilots.

    ## Reward

    (1 − pilots/Tc)·log2(1 + SNR) in bit/s/Hz, or 0 if the pilots fill the block, less `on_cost` if
    the data goes by the panel and `switch_cost` if it went the other way in the last block. The
    pilots are the repeats of this block's probes, so an action's probes are paid by the next step.

    ## Episode end and info

    As in `BDRISSwitchEnv`. `throughput_on` and `throughput_off` are what the data's setting gives
    with the panel in either state, after this block's pilots.

    With `gradient=True`, the `info` of each step also has these float32 derivatives, for an action
    of A values. They know the true channels, so they are a training signal and never an input.

    | Name                | Shape  | Derivative                                                    |
    |---------------------|--------|---------------------------------------------------------------|
    | `gradient`          | (A,)   | of this step's reward, in this step's action                  |
    | `pilots_gradient`   | (2, A) | of the `pilots` that this step returns, in this step's action |
    | `previous_gradient` | (A,)   | of this step's reward, in the action of the step before       |

    A pilot depends on its own probe alone, so column i of `pilots_gradient` is for the two parts of
    the pilot to whose probe value i belongs. The observation's copy of a value has the derivative
    1. What an action's repeats cost depends on the next block's rate, so it comes one step later,
    in `previous_gradient`, which is zero in an episode's first step. `action_gradient` chains all
    of these for one step. `on` and `probe_on` have no derivative, nor has the pilot of a probe with
    no repeats. That in the repeats is the unrounded formula's, at the count that was played, and
    all pass straight through the rounding of `phase_bits`.

    ## Arguments

    `scenario` and its keys, `render_mode`, `part` and the options of `reset`, as in
    `BDRISSwitchEnv`, and `gradient`.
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
        check_keywords(BDRISProbeEnv.__init__, changes)
        game = ProbeGame(track_scenario(scenario, **changes), part, None, 1, gradient)
        self.bdris_coding, self.bs_beam, self.incoming_ray = game.agreed()
        super().__init__(game, render_mode)


class BDRISProbeVectorEnv(NativeVectorEnv):
    """`num_envs` copies of `BDRISProbeEnv`. `NativeVectorEnv` explains the other keywords."""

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
        check_keywords(BDRISProbeVectorEnv.__init__, changes)
        game = ProbeGame(track_scenario(scenario, **changes), part, num_envs, threads, gradient)
        self.bdris_coding, self.bs_beam, self.incoming_ray = game.agreed()
        super().__init__(game, render_mode, autoreset_mode, max_episode_steps)


# The whole feed is kept until its block is played, so chunks are short.
_CHUNK_VALUES = 11_100


class ProbeGame(OneUserGame):
    id = "BDRIS-Probe-v0"
    plain: ClassVar = {
        **dict.fromkeys(("throughput", "throughput_on", "throughput_off", "snr_db"), float),
        "pilots": int,
        "ris_on": bool,
    }

    def __init__(
        self, scenario: Scenario, part: str, num_envs: int | None, threads: int, gradient: bool
    ) -> None:
        self._gradient = check_gradient(gradient)
        _check(scenario)
        super().__init__(scenario, part, num_envs, threads)
        self._link = SteeredLink(scenario, self.world.bs_beam, self.world.incoming_ray)
        coding = self._coding = ProbeCoding(scenario, self.world.bs_beam)
        self.layout, self.action_layout = coding.layout, coding.action_layout
        self.action_space = spaces.Box(-1, 1, (coding.size,), np.float32)
        high = np.ones(size_of(self.layout), np.float32)
        high[self.layout["pilots"]] = MAX_LEVEL
        self.observation_space = spaces.Box(-high, high)
        antennas, elements = scenario.num_antennas, scenario.num_elements
        width = max(antennas * elements, antennas + 2 * elements, scenario.num_probes)
        stored = 8 * ((antennas + 1) * elements + 2 * antennas + scenario.num_probes) + 25
        per_step = 64 * coding.size // max(min(_CHUNK_VALUES // width, 200), 1)  # among a chunk
        self.plan_chunks(width, stored + per_step, _CHUNK_VALUES)

    def agreed(self) -> tuple[ProbeCoding, np.ndarray, np.ndarray]:
        return self._coding, self.world.bs_beam.copy(), self.world.incoming_ray.copy()

    def idle_keys(self) -> Idle:
        # `track_scenario` itself sets the steered codebook.
        chosen = () if self.scenario.ris_codebook == "steered" else ("ris_codebook",)
        of_sweeps = ("steered_oversampling", "variance_estimator", "normalized_pfa", "ue_memory")
        return {
            (*chosen, *of_sweeps): (
                "nothing in BDRIS-Probe-v0, which has no codebook and no Phase 1. Leave it out."
            ),
            ("group_size",): "nothing in BDRIS-Probe-v0, whose panels are diagonal. Leave it out.",
        }

    def simulate(self, episodes: Episodes, streams: Streams, count: int) -> Arrays:
        channels = episodes.take(count, with_h1=True)
        noise = streams.normal(Stream.PROBE_NOISE, (len(channels.h), self.scenario.num_probes))
        truth = {"los": channels.los, "position": channels.position}
        known = {name: values for name, values in truth.items() if values is not None}
        return self._link.links(channels) | {"noise": noise} | known

    def reset(self, generators: Sequence[np.random.Generator], options: Mapping[str, Any]) -> None:
        super().reset(generators, options)
        silent = np.zeros((len(generators), self._coding.size))
        silent[:, self._coding.action_layout["probe_repeats"]] = -1
        self._send_probes(silent)
        self._has_previous = False

    def observe(self) -> np.ndarray:
        return self._seen[self.every].copy()

    def step(self, action: Any) -> tuple[Any, dict[str, Any], bool]:
        actions = np.ascontiguousarray(action).reshape(-1, self._coding.size)
        reward, info, ended = super().step(actions)
        pilots_gradient = self._send_probes(actions)  # in the next block, which is now at `row`
        self._has_previous = True
        if self._gradient:
            info["pilots_gradient"] = pilots_gradient[self.every]
        return reward, info, ended

    def play(self, action: Any) -> tuple[Any, dict[str, Any]]:
        scenario, every, layout = self.scenario, self.every, self._coding.action_layout
        gains, slopes = self._gains(action, self._coding.data)
        on, pilots = action[:, layout["on"]] >= 0, self._repeats.sum(axis=1)
        gain = np.where(on, gains[:, 0, 1], gains[:, 0, 0])
        snr, rates = power(gain), throughput(scenario, power(gains[:, 0]), pilots[:, None])
        rate = np.where(on, rates[:, 1], rates[:, 0])
        played = (on, rate, rates[:, 1], pilots.astype(np.int64), floored_db(snr))
        reward, info = self.outcome(*(values[every] for values in played))
        info["throughput_off"] = rates[every, 0]
        if self._gradient:
            share = np.maximum(1 - pilots / scenario.coherence_symbols, 0)
            in_gain = 2 / math.log(2) * share / (1 + snr) * gain.conj()
            gradient, previous = np.zeros((2, *action.shape), np.float32)
            data = slice(self._coding.asked.start)
            in_data = (in_gain[:, None] * slopes[:, data]).real
            gradient[:, data] = in_data.clip(-MAX_SLOPE, MAX_SLOPE)
            if self._has_previous:
                price = (share > 0) * np.log1p(snr) / (math.log(2) * scenario.coherence_symbols)
                in_repeats = -price[:, None] * repeats_slope(self._repeats)
                previous[:, layout["probe_repeats"]] = in_repeats
            info["gradient"], info["previous_gradient"] = gradient[every], previous[every]
        return reward, info

    def upcoming(self) -> Moment:
        names = self.chunk.keys() & {"position", "los"}
        drawn = {name: self.chunk[name][:, self.row, None].copy() for name in names}
        return self.clock()[1] + 1, drawn | {"observation": self._seen[:, None]}, 0

    def sketch(self, observation: np.ndarray) -> dict[str, Any]:
        pilots, _, repeats = self._coding.observed(observation)
        return {"pilots_db": floored_db(power(pilots)), "repeats": repeats.tolist()}

    def _gains(self, actions: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._link.gains(actions, places, self.chunk, self.row, self._gradient)

    def _send_probes(self, actions: np.ndarray) -> np.ndarray:
        """Makes the observation of the block at `row`, and gives its pilots' derivatives."""
        coding, layout = self._coding, self.layout
        of_repeats = coding.action_layout["probe_repeats"]
        on = actions[:, coding.action_layout["probe_on"]] >= 0
        repeats = self._repeats = np.rint(repeats_of(actions[:, of_repeats]))
        gains, slopes = self._gains(actions, coding.probes)
        noise = self.chunk["noise"][:, self.row].astype(complex)
        if self._gradient:
            in_repeats = -0.5 * np.where(repeats > 0, repeats, 1) ** -1.5
            slopes[:, of_repeats] = in_repeats * repeats_slope(repeats) * noise

        seen = self._seen = np.zeros((len(actions), *self.observation_space.shape), np.float32)
        pilots_gradient = np.zeros((len(slopes), 2, coding.size), np.float32)
        heard = np.where(on, gains[..., 1], gains[..., 0])
        compressed_pilots(heard, noise, repeats, slopes, coding.probes, seen, pilots_gradient)
        seen[:, coding.sent] = actions[:, coding.asked]
        seen[:, layout["probe_on"]] = 2 * on - 1
        seen[:, layout["probe_repeats"]] = number_of_repeats(repeats)
        if "was_on" in layout:
            seen[:, layout["was_on"]] = self.was_on
        return pilots_gradient


def _check(scenario: Scenario) -> None:
    for key in scenario.changed(BEAM_KEYS):
        raise InputError(
            f"{key} is {getattr(scenario, key)}, but only BDRIS-Beam-v0 uses it. BDRIS-Probe-v0 "
            f"serves one antenna of one user: leave {key} out, or use BDRIS-Beam-v0."
        )
    if scenario.panel_shape is None:
        raise InputError(
            f"Steering needs the panel's shape, and these channels have {scenario.num_elements} "
            "elements, which make no square. Set panel_columns to the elements in each row."
        )
