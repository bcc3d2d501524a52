"""`Setup`: what a network for BDRIS-Beam-v0 knows of its scenario."""

from dataclasses import asdict, dataclass
from typing import Any

from bdris_gym import InputError, Scenario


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
