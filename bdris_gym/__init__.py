"""Gymnasium environments for switching and steering a beyond-diagonal RIS."""

import gymnasium

from . import protocols
from ._channel_files.export import export_channels
from ._envs.switch import BDRISSwitchEnv, BDRISSwitchVectorEnv
from ._envs.track import BDRISTrackEnv, BDRISTrackVectorEnv
from ._envs.track_game import TrackAction
from ._errors import InputError, InputWarning
from ._physics.detection import Calibration
from ._settings.scenario import Scenario
from ._settings.sources import load_scenario
from ._survey import calibrate_pfa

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
