"""What the envs that pay for pilots share: the costs, and Phase 1 with its observation."""

import copy
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from ..physics.links.streams import Streams
from ..physics.one_user.beam_training import Phase1, Sweep, power, throughput
from ..settings.keys import BEAM_KEYS
from ..worlds.calibration import make_radio
from ..worlds.idle import Idle
from ..worlds.scenarios import Scenario
from ..worlds.world import Episodes
from .game import Arrays, Game

# Observations are log10 of power ratios, clipped to this range.
LOG_RANGE = (-10.0, 20.0)


class OneUserGame(Game):
    """Rules that charge for the panel's state."""

    refused_keys = BEAM_KEYS

    def reset(self, generators: Sequence[np.random.Generator], options: Mapping[str, Any]) -> None:
        super().reset(generators, options)
        self.was_on: Any = self.envs < 0

    def outcome(
        self, on: Any, rate: Any, rate_on: Any, pilots: Any, snr_db: Any
    ) -> tuple[Any, dict[str, Any]]:
        """What `play` returns."""
        scenario = self.scenario
        reward = rate - (scenario.on_cost * on if scenario.on_cost else 0.0)
        if scenario.switch_cost:
            reward -= scenario.switch_cost * (on != self.was_on)
            self.was_on = copy.copy(on)
        return reward, {
            "throughput": rate,
            "throughput_on": rate_on,
            "pilots": pilots,
            "snr_db": snr_db,
            "ris_on": on,
        }


class PilotGame(OneUserGame):
    """Rules that begin each block with Phase 1."""

    def __init__(self, scenario: Scenario, part: str, num_envs: int | None, threads: int) -> None:
        super().__init__(scenario, part, num_envs, threads)
        self.radio = make_radio(scenario)
        antennas, elements = scenario.num_antennas, scenario.num_elements
        channels = antennas * elements if self.radio.needs_h1 else 0
        self.width = max(self.radio.codebook.size, antennas + 2 * elements, channels)
        self.phase_1_bytes = 4 * antennas + 48

    @abstractmethod
    def prepare(self, direct: Phase1, sweep: Sweep) -> Arrays:
        """What `play` will need of both phases."""

    def idle_keys(self) -> Idle:
        scenario, idle = self.scenario, Idle()
        idle["num_probes",] = "nothing outside BDRIS-Probe-v0. Leave it out, or use that env."
        if scenario.ris_codebook == "steered":
            idle["group_size",] = (
                "nothing to the steered codebook, whose codewords are diagonal. For connected "
                "elements, use ris_codebook=orthogonal or a fitted one."
            )
            return idle
        idle["steered_oversampling",] = "nothing without ris_codebook=steered. Set that too."
        if scenario.ris_codebook != "orthogonal":
            size = make_radio(scenario).codebook.blocks().shape[-1]
            if size != scenario.group_size:
                idle["group_size",] = (
                    f"nothing to a codebook with groups of {size}. Fit one for the new groups."
                )
        return idle

    def simulate(self, episodes: Episodes, streams: Streams, count: int) -> Arrays:
        radio = self.radio
        channels = episodes.take(count, radio.needs_h1)
        direct = radio.phase_1(channels, streams)
        margin = direct.peak / np.maximum(radio.threshold(direct), 1e-100)
        ratios = np.column_stack([power(direct.pilots), direct.variance, direct.peak, margin])
        arrays = {
            "observation": log_ratio(ratios),
            "throughput_off": throughput(self.scenario, direct.snr, radio.off_pilots),
        }
        if channels.los is not None:
            arrays["los"] = channels.los
        if channels.position is not None:
            arrays["position"] = channels.position
        return arrays | self.prepare(direct, radio.phase_2(channels, streams))

    def sketch(self, observation: np.ndarray) -> dict[str, Any]:
        pilots, peak, margin = (observation[self.layout[k]] for k in ("pilots", "peak", "margin"))
        return {"pilots_db": 10 * pilots, "threshold_db": 10 * float(peak - margin)}


def log_box(size: int) -> spaces.Box:
    return spaces.Box(*LOG_RANGE, shape=(size,), dtype=np.float32)


def log_ratio(ratios: np.ndarray) -> np.ndarray:
    # The bounds apply after the logarithm, whose last digit depends on the processor.
    return np.log10(ratios.clip(1e-30, 1e30).astype(np.float32)).clip(*LOG_RANGE)


def floored_db(snr: Any) -> Any:
    """Floored at −300 dB, so that zero gain stays finite."""
    return 10 * np.log10(snr + 1e-30)
