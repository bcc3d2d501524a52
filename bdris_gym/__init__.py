"""Gymnasium environments for switching and steering a beyond-diagonal RIS."""

import gymnasium

from . import protocols, toolbox
from .channels.export import export_channels
from .envs.switch import BDRISSwitchEnv, BDRISSwitchVectorEnv
from .envs.track import BDRISTrackEnv, BDRISTrackVectorEnv, TrackAction
from .errors import InputError, InputWarning
from .physics.detection import Calibration
from .toolbox import calibrate_pfa
from .worlds.scenarios import Scenario, load_scenario

__version__ = "0.1.0"

__all__ = [
    "BDRISSwitchEnv",
    "BDRISSwitchVectorEnv",
    "BDRISTrackEnv",
    "BDRISTrackVectorEnv",
    "Calibration",
    "InputError",
    "InputWarning",
    "Scenario",
    "TrackAction",
    "calibrate_pfa",
    "export_channels",
    "load_scenario",
    "protocols",
    "toolbox",
]

# The envs check their own actions and order of calls. Without Gymnasium's two wrappers, what a user
# sets on gym.make's result reaches the env, which can refuse it.
gymnasium.register(
    "BDRIS-Switch-v0",
    entry_point="bdris_gym:BDRISSwitchEnv",
    vector_entry_point="bdris_gym:BDRISSwitchVectorEnv",
    order_enforce=False,
    disable_env_checker=True,
)
gymnasium.register(
    "BDRIS-Track-v0",
    entry_point="bdris_gym:BDRISTrackEnv",
    vector_entry_point="bdris_gym:BDRISTrackVectorEnv",
    order_enforce=False,
    disable_env_checker=True,
)
