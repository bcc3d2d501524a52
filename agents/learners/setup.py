"""What a network knows of its scenario: `Setup` in BDRIS-Beam-v0, and `ProbeSetup`."""

import functools
from dataclasses import asdict, dataclass
from typing import Any, Self

from bdris_gym import InputError, Scenario
from bdris_gym.envs import Layout, probe_layouts, size_of


@dataclass(frozen=True)
class Setup:
    """What a network is told when it is made: how many numbers go in and out, and scenario keys."""

    observation_size: int
    action_size: int
    num_users: int
    user_antennas: int
    num_antennas: int
    num_elements: int
    group_size: int
    reciprocal: bool
    wiring: str
    precoder: str
    panel_mode: str = "transmit"
    reflect_users: int = 0
    phase_bits: int | None = None
    min_amplitude: float = 1.0
    panel_columns: int | None = None  # None if the panel is square, or its shape is unknown

    def scenario_keys(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key in SCENARIO_KEYS}


SCENARIO_KEYS = [key for key in Setup.__annotations__ if key in Scenario.model_fields]


def refuse_susceptances(setup: Setup) -> None:
    if setup.wiring != "full":
        raise InputError(
            f"This network sets whole blocks, and wiring={setup.wiring} takes susceptances. "
            "Use wiring=full or, from Python, train a policy of your own."
        )


@dataclass(frozen=True)
class ProbeSetup:
    """What a network for BDRIS-Probe-v0 is told when it is made."""

    num_antennas: int
    num_probes: int
    panel_shape: tuple[int, int]
    coherence_symbols: int
    sees_was_on: bool  # as under a switch_cost

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        assert scenario.panel_shape
        sizes = scenario.num_antennas, scenario.num_probes, scenario.panel_shape
        return cls(*sizes, scenario.coherence_symbols, scenario.switch_cost > 0)

    @functools.cached_property
    def observation_layout(self) -> Layout:
        return probe_layouts(self.num_antennas, self.num_probes, self.sees_was_on)[0]

    @functools.cached_property
    def action_layout(self) -> Layout:
        return probe_layouts(self.num_antennas, self.num_probes, self.sees_was_on)[1]

    @property
    def observation_size(self) -> int:
        return size_of(self.observation_layout)

    @property
    def action_size(self) -> int:
        return size_of(self.action_layout)
