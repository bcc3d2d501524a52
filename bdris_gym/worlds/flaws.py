"""Settings that are within their limits, but give a rate that nobody can have meant.

A new scenario with such a flaw is refused. A stored run that has one plays on, with a warning.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ..physics.links.geometry import ISOTROPIC, PATTERN_AXIS
from ..settings.keys import ScenarioKeys
from ..settings.positions import BOX_KEYS, DISC_KEYS
from ..settings.spellings import noise_in_watts

_ONE_SIDE = (
    "Keep the users on the far side from the BS. To put users on the BS's side, set reflect_users, "
    "and panel_mode=hybrid to serve both sides."
)
_MODEL = ("channels", "world", "ris_position")
_BOX = (*_MODEL, *BOX_KEYS, *DISC_KEYS)
_NO_PATTERN = (
    "If the elements are to have no pattern, as in most papers, set element_pattern=isotropic."
)


class Flaw(NamedTuple):
    keys: tuple[str, ...]  # those that it depends on
    text: str  # the cause and the fix


def flaws(scenario: ScenarioKeys) -> Iterator[Flaw]:
    if text := noise_in_watts("noise_dbw", scenario.noise_dbw):
        yield Flaw(("noise_dbw",), text)
    if scenario.is_modelled:
        yield from _of_element_gains(scenario)
        yield from _of_box(scenario)
    mode, near, users = scenario.panel_mode, scenario.reflect_users, scenario.num_users
    # The env serves all the users of a file or a world, unless it is told how many.
    counted = scenario.is_modelled or scenario.user_antennas > 1
    counted = counted or "num_users" in scenario.model_fields_set
    if (mode, near) == ("reflect", 0) or (counted and (mode, near) == ("transmit", users)):
        fix = f"reflect_users={users}" if mode == "reflect" else "panel_mode=reflect"
        yield Flaw(
            ("panel_mode", "reflect_users", "num_users"),
            f"With panel_mode={mode} and reflect_users={near}, no user is on the side that the "
            f"panel serves. Set {fix}, or leave both out. Only BDRIS-Beam-v0 has these keys.",
        )


def _of_element_gains(scenario: ScenarioKeys) -> Iterator[Flaw]:
    """An element's gain is zero at right angles to its pattern's axis, for scattering too."""
    x, y, z = panel = scenario.ris_position
    axis, box = PATTERN_AXIS[scenario.element_pattern], scenario.ue_corners
    if axis == ISOTROPIC:
        return
    if _is_level(scenario.bs_position[2], z):
        nearest = min(max(z, box[0][2]), box[1][2])  # of the users' heights
        height = box[1][2] + 2 if _is_level(nearest, z) else (z + nearest) / 2
        yield Flaw(
            (*_MODEL, "bs_position", "element_pattern"),
            f"The BS lies in the panel's plane, z = {z:g}, where an element has no gain, so the "
            f"panel hears nothing. {_NO_PATTERN} Or else give the panel, which faces along z, "
            "another height than the BS and the users, as in "
            f"ris_position=[{x:g}, {y:g}, {height:g}].",
        )
    if all(_is_level(corner[axis], panel[axis]) for corner in box):
        step = 2 if scenario.bs_position[axis] <= panel[axis] else -2  # away from the BS
        low, high = (
            ", ".join(f"{value + step * (at == axis):g}" for at, value in enumerate(corner))
            for corner in box
        )
        moved = f"region_min=[{low}] and region_max=[{high}]"
        if scenario.ue_position:
            moved = f"ue_position.{'xyz'[axis]}={panel[axis] + step:g}"
        yield Flaw(
            (*_BOX, "element_pattern"),
            f"Every user lies in the plane {'xyz'[axis]} = {panel[axis]:g} through the panel, "
            f"where an element of element_pattern={scenario.element_pattern} has no gain, so no "
            f"user hears the panel. {_NO_PATTERN} Or else move them out of it, as in {moved}.",
        )


def _of_box(scenario: ScenarioKeys) -> Iterator[Flaw]:
    """Users who are not on the side of the panel where the reward takes them to be."""
    plane = scenario.ris_position[2]
    points = (*scenario.ue_corners, scenario.bs_position)
    low, high, bs = (point[2] - plane for point in points)
    keys = (*_BOX, "bs_position", "num_users", "panel_mode", "reflect_users")
    if low < 0 < high and (scenario.num_users > 1 or scenario.has_sides):
        yield Flaw(
            keys,
            f"The box from region_min to region_max crosses the panel's plane, z = {plane:g}. "
            "Users on either side of it are then served as if by one face, which gives each face "
            f"the whole power. {_ONE_SIDE}",
        )
    elif scenario.has_sides and (low + high) * bs > 0:
        where = "ue_position" if scenario.ue_position else "The box from region_min to region_max"
        yield Flaw(
            keys,
            f"{where} is on the BS's side of the panel's plane, "
            f"z = {plane:g}, so the two sides are swapped. {_ONE_SIDE}",
        )


def _is_level(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-12, abs_tol=1e-9)
