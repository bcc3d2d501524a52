"""The UE's route: waypoints, and the position of each block between them."""

from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.channel_format import MIN_BLOCKS
from ..settings.base import Point, Settings
from ..settings.reader import read_settings_file

_MAX_BLOCKS = 10**7


class Route(Settings):
    waypoints: list[Point]


def read_waypoints(arguments: list[str]) -> np.ndarray:
    """(n, 3) points, from X Y Z triples or from the key `waypoints` of one YAML file."""
    keys: dict[str, Any]
    if len(arguments) > 1:
        source = "--route"
        keys = {"waypoints": [arguments[at : at + 3] for at in range(0, len(arguments), 3)]}
    else:
        source, keys = arguments[0], read_settings_file(Path(arguments[0]))
    try:
        return np.array(Route(**keys).waypoints).reshape(-1, 3)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def walk(waypoints: np.ndarray, step_m: float) -> np.ndarray:
    """(T, 3) positions, `step_m` apart along the straight lines between the waypoints."""
    travelled = np.r_[0, np.linalg.norm(np.diff(waypoints, axis=0), axis=1).cumsum()]
    if not (MIN_BLOCKS - 1) * step_m <= travelled[-1] < _MAX_BLOCKS * step_m:
        raise InputError(
            f"The route is {travelled[-1]:.3g} m long and step_m is {step_m:g}, but it must give "
            f"from {MIN_BLOCKS} to {_MAX_BLOCKS:,} blocks. Change the waypoints or step_m."
        )
    stops = step_m * np.arange(int(travelled[-1] / step_m + 1e-9) + 1)
    return np.column_stack([np.interp(stops, travelled, axis) for axis in waypoints.T])
