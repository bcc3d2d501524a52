"""The key `ue_memory`, and the layout of each env's observation."""

import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest
from bdris_agents import BDRISVecEnv
from helpers import BEAM, SWITCH, TRACK, gaussian, rollout
from hypothesis import given
from hypothesis import strategies as st

from bdris_gym import InputError, InputWarning, load_scenario, observation_layout

KEYS = {"scenario": "weak_link", "normalized_pfa": 0.5}


@given(st.lists(st.integers(0, 1), min_size=1, max_size=30), st.integers(0, 99))
def test_the_memory_is_its_equations_block_by_block(actions, seed):
    env = gym.make(SWITCH, **KEYS)
    at, played = observation_layout(env), rollout(env, actions, seed)
    heard, panel, last_on = [], 0.0, -1
    for block, seen in enumerate(played["observation"]):
        heard.append(10 ** seen[at["pilots"]].astype(float))
        smoothed = np.mean(heard[:10], axis=0)
        for powers in heard[10:]:
            smoothed = 0.9 * smoothed + 0.1 * powers
        expected = {
            "was_on": block > 0 and actions[block - 1],
            "smoothed_pilots": np.log10(smoothed),
            "smoothed_peak": np.log10(smoothed.max()),
            "agreement": np.log10(smoothed[heard[-1].argmax()] / smoothed.max()),
            "panel_peak": np.log10(1 + panel),
            "panel_age": np.log10(block - last_on),
        }
        for name, value in expected.items():
            np.testing.assert_allclose(seen[at[name]], value, atol=1e-5, err_msg=name)
        if actions[block]:
            kept = 0.8 ** (block - last_on) if last_on >= 0 else 0
            panel, last_on = kept * panel + (1 - kept) * played["peak_on"][block], block


def test_the_remembered_pilot_of_phase_2_is_noisy():
    """With no signal, the best of C pilots has the mean 1 + 1/2 + … + 1/C."""
    envs = gym.make_vec(SWITCH, 2000, **KEYS, noise_dbw=50, episode_blocks=2)
    envs.reset(seed=0)
    seen = envs.step(np.ones(2000, int))[0]
    powers = 10 ** seen[:, observation_layout(envs)["panel_peak"]] - 1
    assert powers.mean() == pytest.approx(sum(1 / np.arange(1, 145)), rel=0.02)


def test_with_the_panel_off_its_links_change_no_observation(tmp_path):
    rng, seen = np.random.default_rng(0), {}
    direct = 1e-3 * gaussian(rng, 100, 4)
    for name in "ab":
        links = {"H1": 1e-2 * gaussian(rng, 100, 9, 4), "h2": 1e-1 * gaussian(rng, 100, 9)}
        np.savez(tmp_path / f"{name}.npz", h=direct, **links)
        env = gym.make(SWITCH, **KEYS, channels=tmp_path / f"{name}.npz", group_size=1)
        for actions in ([0] * 40, [0] * 20 + [1] + [0] * 19):
            seen[name, sum(actions)] = rollout(env, actions)["observation"]
    assert (seen["a", 0] == seen["b", 0]).all()
    differs = (seen["a", 1] != seen["b", 1]).any(axis=1)
    assert differs.tolist() == [False] * 21 + [True] * 19


@pytest.mark.parametrize("cost", [0, 0.3])
def test_the_key_changes_no_reward_and_appends_to_the_observation(cost):
    actions = np.random.default_rng(0).integers(7, size=450)  # over chunks and episodes
    keys = KEYS | {"switch_cost": cost, "episode_blocks": 220}
    plain, more = (rollout(gym.make(SWITCH, **keys, ue_memory=on), actions) for on in (False, True))
    assert (
        more["observation"].shape[1] == 20 and not more["observation"][220, [9, 17, 18, 19]].any()
    )
    more["observation"] = more["observation"][:, : 9 + (cost > 0)]
    for name, values in plain.items():
        assert (more[name] == values).all(), name


def test_a_sub_env_and_a_copy_remember_what_a_single_env_does():
    envs, actions = gym.make_vec(SWITCH, 3, **KEYS), np.arange(30) % 3 // 2
    seen = [envs.reset(seed=5)[0]]
    for block, action in enumerate(actions[:-1]):
        envs = copy.deepcopy(envs) if block == 9 else envs
        seen.append(envs.step(np.array([1, 0, action]))[0])
    alone = rollout(gym.make(SWITCH, **KEYS), actions, seed=7)["observation"]
    np.testing.assert_allclose(np.array(seen)[:, 2], alone, atol=1e-6)
    assert all(each in envs.observation_space for each in seen)


@pytest.mark.parametrize("env_id", [TRACK, BEAM])
def test_the_other_envs_warn_of_the_key_only_if_the_user_set_it(env_id):
    with warnings.catch_warnings(action="error"):
        gym.make(env_id, scenario="weak_link", noise_dbw=-60)
        gym.make(env_id, scenario=load_scenario("weak_link"))
    with pytest.warns(InputWarning, match="ue_memory does nothing"):
        env = gym.make(env_id, ue_memory=True)
    assert env.observation_space == gym.make(env_id).observation_space


@pytest.mark.parametrize(
    ("env_id", "keys"),
    [
        (SWITCH, {"num_antennas": 1}),
        (SWITCH, {"switch_cost": 0.1}),
        (SWITCH, {"ue_memory": True, "num_antennas": 3}),
        (TRACK, {"num_antennas": 4}),
        (BEAM, {"num_users": 3}),
    ],
)
def test_a_layout_names_each_value_once_in_any_kind_of_env(env_id, keys):
    env = gym.make(env_id, **keys)
    layout, places = observation_layout(env), np.arange(env.observation_space.shape[0])
    assert (np.hstack([places[place] for place in layout.values()]) == places).all()
    assert all(f"`{name}`" in type(env).__doc__ for name in list(layout)[4:])
    for other in (
        gym.wrappers.RecordEpisodeStatistics(env),
        gym.make_vec(env_id, 2, **keys),
        gym.make_vec(env_id, 2, "sync", **keys),
        BDRISVecEnv(env_id, 2, **keys),
    ):
        assert observation_layout(other) == layout
    if env_id != BEAM:
        seen = env.reset(seed=0)[0]
        assert seen[layout["peak"]] == pytest.approx(seen[layout["pilots"]].max())


def test_another_env_has_no_layout():
    with pytest.raises(InputError, match="not an env of bdris-gym"):
        observation_layout(gym.make("CartPole-v1"))
