"""Finds users who are not on the side of the panel where the reward takes them to be."""

import warnings
from collections.abc import Iterator

from ..errors import InputWarning
from .scenarios import Scenario

_FIX = (
    "Keep the box on the far side from the BS. To put users on the BS's side, set reflect_users, "
    "and panel_mode=hybrid to serve both sides."
)


def warn_of_sides(scenario: Scenario) -> list[str]:
    """Warns of each such user, and gives the warnings."""
    texts = list(_warnings(scenario))
    for text in texts:
        warnings.warn(text, InputWarning, stacklevel=1)
    return texts


def _warnings(scenario: Scenario) -> Iterator[str]:
    mode, near = scenario.panel_mode, scenario.reflect_users
    if (mode, near) in (("reflect", 0), ("transmit", scenario.num_users)):
        yield (
            f"With panel_mode={mode} and reflect_users={near}, no user is on the side that the "
            "panel serves. Change one of the two."
        )
    if not scenario.is_modelled:
        return
    plane = scenario.ris_position[2]
    points = (scenario.region_min, scenario.region_max, scenario.bs_position)
    low, high, bs = (point[2] - plane for point in points)
    if low < 0 < high and (scenario.num_users > 1 or scenario.has_sides):
        yield (
            f"The box from region_min to region_max crosses the panel's plane, z = {plane:g}. "
            "Users on either side of it are then served as if by one face, which gives each face "
            f"the whole power. {_FIX}"
        )
    elif scenario.has_sides and (low + high) * bs > 0:
        yield (
            "The box from region_min to region_max is on the BS's side of the panel's plane, "
            f"z = {plane:g}, so the two sides are swapped. {_FIX}"
        )
