"""A scenario in which the panel can do nothing is refused, with a fix that works."""

import json
import re

import gymnasium as gym
import numpy as np
import pytest
from helpers import BEAM, SWITCH, TRACK
from hypothesis import given
from hypothesis import strategies as st

from bdris_gym import InputError, Scenario, load_scenario
from bdris_gym.physics import Streams
from bdris_gym.settings import earlier_rules
from bdris_gym.worlds import StoredScenario, open_world

FLAT = {
    "bs_position": (0, 0, 0),
    "ris_position": (5, 5, 0),
    "region_min": (6, 6, 0),
    "region_max": (8, 8, 0),
}
POINTS = st.tuples(*[st.sampled_from([0, 10])] * 3)


def is_heard(scenario):
    links = open_world(scenario).episodes(Streams(0)).links(5)
    return bool(links.H1.any() and links.h2.any())


@pytest.mark.parametrize("env", [SWITCH, TRACK, BEAM])
def test_everything_at_one_height_is_refused(env):
    with pytest.raises(InputError, match=r"plane, z = 0.*ris_position=\[5, 5, 2\]"):
        gym.make(env, **FLAT)


@pytest.mark.filterwarnings("ignore::bdris_gym.InputWarning")
@pytest.mark.parametrize("pattern", ["cosine", "horizontal", "vertical"])
@given(bs=POINTS, panel=POINTS, corners=st.tuples(POINTS, POINTS))
def test_exactly_the_silent_panels_are_refused_and_the_advice_cures_them(
    pattern, bs, panel, corners
):
    keys = {"bs_position": bs, "ris_position": panel, "element_pattern": pattern}
    keys |= {"region_min": np.min(corners, 0), "region_max": np.max(corners, 0)}
    for _ in range(3):  # a fix for each hop, and then none
        with earlier_rules():
            heard = is_heard(Scenario(**keys))
        if heard:
            assert is_heard(Scenario(**keys))
            return
        with pytest.raises(InputError) as refusal:
            Scenario(**keys)
        advice = re.findall(r"(\w+)=(\[.*?\])", str(refusal.value))
        keys |= {key: json.loads(value) for key, value in advice}
    pytest.fail("the advice did not help")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"panel_mode": "reflect"}, "no user is on the side.*reflect_users=2"),
        ({"reflect_users": 2}, "no user is on the side.*panel_mode=reflect"),
        ({"scenario": "hybrid", "bs_position": (25, 30, 10)}, "hears nothing"),
        ({"region_min": (22, 23, 7)}, "crosses.*reflect_users.*panel_mode"),
        ({"scenario": "hybrid", "region_min": (22, 23, 7), "region_max": (28, 27, 9)}, "swapped"),
    ],
)
def test_users_on_another_side_than_the_reward_takes_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        gym.make(BEAM, **keys)


def test_positions_that_only_serve_pictures_or_one_user_are_free():
    assert load_scenario("ray_traced", bs_position=(0, 0, 0), ris_position=(5, 5, 0)).channels
    assert is_heard(Scenario(region_min=(22, 23, 7)))


def test_a_stored_scenario_keeps_its_flaws_but_gains_none():
    stored = StoredScenario(FLAT | {"noise_dbw": 1e-10})
    changed = load_scenario(stored, on_cost=1).replace(episode_blocks=5, noise_dbw=1e-10)
    assert (changed.noise_dbw, changed.ris_position) == (1e-10, (5, 5, 0))
    for keys in ({"noise_dbw": 1e-9}, {"noise_dbm": 1e-9}, {"ris_position": (4, 4, 0)}):
        with pytest.raises(InputError, match=r"watts|plane"):
            changed.replace(**keys)
