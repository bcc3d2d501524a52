"""Gymnasium environments for switching and steering a beyond-diagonal RIS."""

import gymnasium

from . import protocols, toolbox
from .channels.export import export_channels
from .envs.beam import BDRISBeamEnv, BDRISBeamVectorEnv
from .envs.layout import action_layout, observation_layout
from .envs.probe import BDRISProbeEnv, BDRISProbeVectorEnv
from .envs.probe_coding import (
    ObservedProbes,
    action_gradient,
    observed_probes,
    probe_action,
)
from .envs.switch import BDRISSwitchEnv, BDRISSwitchVectorEnv
from .envs.track import BDRISTrackEnv, BDRISTrackVectorEnv, TrackAction
from .errors import InputError, InputWarning
from .physics.one_user.detection import Calibration
from .physics.one_user.steered import ProbeSetting
from .toolbox import calibrate_pfa
from .worlds.scenarios import Scenario, load_scenario

__version__ = "0.6.0"

__all__ = [
    "BDRISBeamEnv",
    "BDRISBeamVectorEnv",
    "BDRISProbeEnv",
    "BDRISProbeVectorEnv",
    "BDRISSwitchEnv",
    "BDRISSwitchVectorEnv",
    "BDRISTrackEnv",
    "BDRISTrackVectorEnv",
    "Calibration",
    "InputError",
    "InputWarning",
    "ObservedProbes",
    "ProbeSetting",
    "Scenario",
    "TrackAction",
    "action_gradient",
    "action_layout",
    "calibrate_pfa",
    "export_channels",
    "load_scenario",
    "observation_layout",
    "observed_probes",
    "probe_action",
    "protocols",
    "toolbox",
]


# The envs check their own actions and order of calls. Without Gymnasium's two wrappers, what a user
# sets on gym.make's result reaches the env, which can refuse it.
for _name in ("Switch", "Track", "Probe", "Beam"):
    gymnasium.register(
        f"BDRIS-{_name}-v0",
        entry_point=f"bdris_gym:BDRIS{_name}Env",
        vector_entry_point=f"bdris_gym:BDRIS{_name}VectorEnv",
        order_enforce=False,
        disable_env_checker=True,
    )
