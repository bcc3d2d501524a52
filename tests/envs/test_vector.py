import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers
from helpers import BEAM, PROBE, SWITCH, TRACK, sampled

from bdris_gym import InputError

KINDS = [
    (SWITCH, {}),
    (SWITCH, {"action_mode": "threshold", "on_cost": 0.3}),
    (SWITCH, {"scenario": "ray_traced"}),
    (SWITCH, {"scenario": "imperfect", "fading_correlation": 0.5}),
    (TRACK, {"on_cost": 0.3, "switch_cost": 0.2}),
    (BEAM, {"csi_error_db": -10, "blocked_fraction": 0.5, "fading_correlation": 0.5}),
    (PROBE, {"gradient": True, "on_cost": 0.3, "switch_cost": 0.2}),
]


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(("env_id", "keys"), sampled(2, KINDS))
def test_sub_envs_equal_single_envs_across_chunks_and_episodes(env_id, keys, mode):
    keys = keys | {"episode_blocks": 210}
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **keys)
    singles = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **keys)
    assert native.metadata["autoreset_mode"] == mode
    assert type(native) is not type(singles)
    np.testing.assert_equal(native.reset(seed=11), singles.reset(seed=11))
    native.action_space.seed(0)
    for _ in range(430):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), singles.step(actions)
        for step in (ours, theirs):
            step[4]["final_obs"] = list(step[4].get("final_obs", []))
        np.testing.assert_equal(ours, theirs)
    np.testing.assert_equal(native.reset(seed=[5, None, 7]), singles.reset(seed=[5, None, 7]))


@pytest.mark.parametrize("env_id", [SWITCH, TRACK])
def test_gymnasiums_wrappers(env_id):
    # Not stacked: in Gymnasium 1.1 and 1.2.0, DictInfoToList fails on any env's statistics.
    counted = wrappers.RecordEpisodeStatistics(gym.make_vec(env_id, 2, episode_blocks=5))
    listed = wrappers.DictInfoToList(
        wrappers.NormalizeObservation(gym.make_vec(env_id, 2, episode_blocks=5))
    )
    counted.reset(seed=0)
    listed.reset(seed=0)
    for _ in range(2):
        episode = [counted.step(np.array([1, 4])) for _ in range(6)][4][4]["episode"]
        infos = [listed.step(np.array([1, 4]))[4][1] for _ in range(6)]
        assert episode["l"][1] == 5
        assert episode["r"][1] == pytest.approx(sum(info["throughput"] for info in infos[:5]))


@pytest.mark.parametrize("env_id", [SWITCH, TRACK])
def test_copies_go_on_identically_and_results_stay_as_returned(env_id):
    envs = gym.make_vec(env_id, 2, episode_blocks=4)
    envs.reset(seed=0)
    first = envs.step([4, 1])
    kept, twin = copy.deepcopy(first), pickle.loads(pickle.dumps(envs))
    for _ in range(12):
        np.testing.assert_equal(envs.step([2, 4]), twin.step([2, 4]))
    np.testing.assert_equal(first, kept)


def test_changing_the_action_array_afterwards_does_not_reach_the_env():
    envs, actions = gym.make_vec(TRACK, 2), np.array([4, 4])
    envs.reset(seed=0)
    envs.step(actions)
    before = envs._game.observe()
    actions[:] = 0
    assert (envs._game.observe() == before).all()


@pytest.mark.parametrize(
    ("env_id", "num_envs", "keys", "message"),
    [
        (SWITCH, 0, {}, "num_envs"),
        (SWITCH, 2, {"max_episode_steps": 0}, "max_episode_steps cannot be 0"),
        (SWITCH, 10**9, {}, "from 1 to 65,536"),
        (TRACK, 60_000, {}, "Use at most"),
        (SWITCH, 2, {"autoreset_mode": AutoresetMode.DISABLED}, "NextStep or SameStep"),
    ],
)
def test_limits(env_id, num_envs, keys, message):
    with pytest.raises(InputError, match=message):
        gym.make_vec(env_id, num_envs, **keys)


def test_bad_calls():
    envs = gym.make_vec(SWITCH, 2)
    envs.reset(seed=0)
    for actions in ([0], [0, 7], [0.5, 1]):
        with pytest.raises(InputError, match="for each of the 2 envs"):
            envs.step(actions)
    with pytest.raises(InputError, match="reset together"):
        envs.reset(options={"reset_mask": np.array([True, False])})


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("limit", [1, 3, 5, 8, -1, None])
@pytest.mark.parametrize(("env_id", "keys"), KINDS[2:5])
def test_max_episode_steps_is_as_in_gym_make(env_id, keys, limit, mode):
    keys = keys | {"episode_blocks": 5, "max_episode_steps": limit}
    native = gym.make_vec(env_id, 2, autoreset_mode=mode, **keys)
    singles = gym.make_vec(env_id, 2, "sync", {"autoreset_mode": mode}, **keys)
    assert native.autoreset_mode == mode  # TorchRL reads it
    for seed in (0, 1):
        np.testing.assert_equal(native.reset(seed=seed), singles.reset(seed=seed))
        for _ in range(13):
            actions = np.array([1, 4])
            np.testing.assert_equal(native.step(actions)[:4], singles.step(actions)[:4])


@pytest.mark.parametrize("env_id", [SWITCH, TRACK])
def test_kept_episodes_play_as_fresh_ones(env_id):
    kept, fresh = (gym.make_vec(env_id, 2, episode_blocks=210) for _ in range(2))
    for seed, steps, action in ((0, 60, 4), (0, 210, 2), (0, 210, 1), (1, 210, 4), (0, 5, 4)):
        first = kept.reset(seed=seed, options={"keep": True})
        np.testing.assert_equal(first, fresh.reset(seed=seed))
        for _ in range(steps):
            np.testing.assert_equal(kept.step([action, 1]), fresh.step([action, 1]))


@pytest.mark.parametrize(("env_id", "keys"), KINDS[2:])
def test_threads_and_batches_change_no_number(env_id, keys):
    keys = keys | {"episode_blocks": 60}
    alone, threaded = (gym.make_vec(env_id, 70, threads=threads, **keys) for threads in (1, 3))
    last = gym.make_vec(env_id, 1, **keys)
    np.testing.assert_equal(alone.reset(seed=0), threaded.reset(seed=0))
    last.reset(seed=69)
    for _ in range(65):
        actions = alone.action_space.sample()
        step = alone.step(actions)
        np.testing.assert_equal(step, threaded.step(actions))
        np.testing.assert_equal([each[-1:] for each in step[:2]], list(last.step(actions[-1:])[:2]))
