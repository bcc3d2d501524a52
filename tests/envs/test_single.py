import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import BEAM, PROBE, SWITCH, TRACK, rollout, sampled
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3.common import env_checker as sb3

from bdris_gym import InputError

both = pytest.mark.parametrize("env_id", [SWITCH, TRACK])


@pytest.mark.parametrize(
    ("env_id", "keys"),
    [
        *((SWITCH, {"action_mode": mode}) for mode in ("combined", "switch", "threshold")),
        (SWITCH, {"scenario": "ray_traced"}),
        (SWITCH, {"scenario": "imperfect"}),
        (TRACK, {}),
        (TRACK, {"ris_codebook": "orthogonal"}),
        (PROBE, {}),
        (PROBE, {"scenario": "imperfect", "gradient": True}),
        (BEAM, {}),
    ],
)
def test_both_checkers_pass_without_warnings(env_id, keys):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id, **keys).unwrapped)
        sb3.check_env(gym.make(env_id, **keys))


@pytest.mark.parametrize("env_id", sampled(2, [SWITCH, TRACK]))
def test_spawned_subprocesses_play_the_same(env_id):
    options = {"vectorization_mode": "async", "vector_kwargs": {"context": "spawn"}}
    spawned, native = gym.make_vec(env_id, 2, **options), gym.make_vec(env_id, 2)
    try:
        assert (spawned.reset(seed=4)[0] == native.reset(seed=4)[0]).all()
        assert (spawned.step(np.array([1, 4]))[1] == native.step(np.array([1, 4]))[1]).all()
    finally:
        spawned.close()


def test_importing_and_playing_loads_no_heavy_library():
    script = (
        "import sys, gymnasium as gym\n"
        f"env = gym.make({SWITCH!r}); env.reset(); env.step(0)\n"
        "print({'torch', 'matplotlib', 'bdris_agents', 'agents', 'h5py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@both
def test_a_seed_fixes_the_world_whatever_the_actions(env_id):
    idle = rollout(gym.make(SWITCH, episode_blocks=250), [0] * 300)
    busy = rollout(gym.make(env_id, episode_blocks=250), np.arange(300) % 7)
    for key in ("los", "position"):
        assert (idle[key] == busy[key]).all()
    np.testing.assert_allclose(idle["observation"], busy["observation"][:, :9], atol=1e-3)
    np.testing.assert_allclose(idle["throughput_off"], busy["throughput_off"], atol=1e-5)
    assert len(np.unique(idle["throughput_off"])) == 300  # no fading is used twice


@both
@pytest.mark.parametrize("blocks", [1, 51, 201, 202])
def test_episodes_end_by_truncation(env_id, blocks):
    env = gym.make(env_id, episode_blocks=blocks)
    env.reset(seed=0)
    ends = [env.step(1)[2:4] for _ in range(blocks)]
    assert ends == [(False, False)] * (blocks - 1) + [(False, True)]
    with pytest.raises(gym.error.ResetNeeded):
        env.step(1)


@both
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("scenario", sampled(2, ["near_surface", "ray_traced"]))
def test_copies_go_on_identically(env_id, clone, scenario):
    env = gym.make(env_id, scenario=scenario, episode_blocks=250, render_mode="rgb_array")
    rollout(env, [4] * 30)
    env.render()
    twin = clone(env)
    assert (twin.render() == env.render()).all()
    for step in range(300):
        ours, theirs = env.step(step % 7), twin.step(step % 7)
        np.testing.assert_equal(ours, theirs)
        if ours[3]:
            np.testing.assert_equal(env.reset(), twin.reset())


@both
def test_returned_values_never_change_and_changing_them_is_harmless(env_id):
    env = gym.make(env_id, episode_blocks=5)
    first = [env.reset(seed=0), env.step(1)]
    kept = copy.deepcopy(first)
    expected = rollout(env, [2] * 12, seed=1)["reward"]
    np.testing.assert_equal(first, kept)
    env.reset(seed=1)[0][:] = 9
    assert env.step(2)[1] == expected[0]


@pytest.mark.parametrize(
    ("env_id", "keys"),
    [(SWITCH, {"switch_cost": 1}), (SWITCH, {"action_mode": "threshold"}), (TRACK, {})],
)
def test_info_holds_pythons_own_numbers(env_id, keys):
    env = gym.make(env_id, **keys)
    env.reset(seed=0)
    for _ in range(20):
        kinds = {key: type(value) for key, value in env.step(env.action_space.sample())[4].items()}
        assert [kinds.pop(key) for key in ("ris_on", "los", "pilots")] == [bool, bool, int]
        assert kinds.pop("position") is np.ndarray and set(kinds.values()) == {float}


@both
@pytest.mark.parametrize("action", [np.int8(1), np.uint64(1), np.array(1), np.array([1]), True])
def test_numpy_actions(env_id, action):
    env = gym.make(env_id)
    assert rollout(env, [action])["reward"] == rollout(env, [1])["reward"]


@pytest.mark.parametrize(
    ("mode", "action"),
    [
        *(("combined", bad) for bad in (7, -1, 1.5, "1", None, [0, 1], np.nan)),
        ("switch", 2),
        *(("threshold", bad) for bad in ([1.5], [np.nan], [0, 0], "a")),
    ],
)
def test_actions_outside_the_space(mode, action):
    env = gym.make(SWITCH, action_mode=mode)
    env.reset(seed=0)
    with pytest.raises(InputError, match="outside the action space"):
        env.step(action)


@pytest.mark.parametrize("env_id", [SWITCH, BEAM])
def test_an_action_that_rounding_put_outside_is_that_on_the_bound(env_id):
    env = gym.make(env_id, **({"action_mode": "threshold"} if env_id == SWITCH else {}))
    lowest = np.full(env.action_space.shape, -1, np.float32)
    rescaled = gym.wrappers.RescaleAction(env, np.float32(0.1), np.float32(1))
    assert rescaled.action(rescaled.action_space.low).min() < -1
    ours, theirs = rollout(rescaled, [rescaled.action_space.low]), rollout(env, [lowest])
    assert ours["reward"] == theirs["reward"]


def test_a_refusal_names_the_entry_or_the_shape_in_one_short_line():
    envs, actions = gym.make_vec(BEAM, 3), np.zeros((3, 128), np.float32)
    envs.reset(seed=0)
    actions[2, 77] = 1.001
    for bad, words in ((actions, r"action\[2, 77\] is 1.001,"), (actions.T, r"\(128, 3\)")):
        with pytest.raises(InputError, match=words) as refusal:
            envs.step(bad)
        assert len(str(refusal.value)) < 150


@both
@pytest.mark.parametrize(
    "keys",
    [
        {"tx_power_w": 1e30, "noise_dbw": -300},
        {"tx_power_w": 1e-300, "noise_dbw": 300},
        {"region_min": (25, 25, 10), "region_max": (25, 25, 10.000001)},
        {"region_min": (25, 30, 0), "region_max": (25, 30, 0), "ris_position": (25, 30, 1e-6)},
        {"rician_k": 1e300, "blocked_fraction": 1, "bs_position": (25, 30, 9.999999)},
        {"rician_k": 0, "coherence_symbols": 1},
        {"num_elements": 1024, "num_antennas": 64},
        {"group_size": 36},
    ],
)
def test_extremes_stay_finite_and_inside_the_space(env_id, keys):
    env = gym.make(env_id, normalized_pfa=0.5, episode_blocks=14, **keys)
    played = rollout(env, list(range(7)) * 2)
    assert all(np.isfinite(values).all() for values in played.values())
    assert all(observation in env.observation_space for observation in played["observation"])
    assert (played["reward"] >= 0).all()


@both
@given(antennas=st.integers(1, 12), side=st.integers(1, 9), data=st.data())
def test_any_sensible_size_works(env_id, antennas, side, data):
    group = data.draw(st.sampled_from([n for n in range(1, side**2 + 1) if side**2 % n == 0]))
    sizes = {"num_antennas": antennas, "num_elements": side**2, "group_size": group}
    env = gym.make(env_id, normalized_pfa=0.5, episode_blocks=7, **sizes)
    played = rollout(env, range(7))
    assert all(observation in env.observation_space for observation in played["observation"])
    assert played["pilots"][1] == antennas + (side**2 * group if env_id == SWITCH else 1)
