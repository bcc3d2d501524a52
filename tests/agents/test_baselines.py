import gymnasium as gym
import numpy as np
import pytest
from bdris_agents import BDRISVecEnv, evaluate, make_baseline
from bdris_agents.baselines.rules import Tracker
from helpers import SWITCH, TRACK, rollout
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecNormalize

from bdris_gym import InputError


@pytest.mark.parametrize("mode", ["combined", "switch", "threshold"])
def test_neyman_pearson_is_the_same_policy_in_every_mode(mode):
    env = gym.make(SWITCH, action_mode=mode)
    agent, expected = make_baseline("neyman_pearson", env), rollout(gym.make(SWITCH), [4] * 200)
    actions = [agent.predict(observation)[0] for observation in expected["observation"]]
    assert all(action in env.action_space for action in actions)
    assert (rollout(env, actions)["reward"] == expected["reward"]).all()


@pytest.mark.parametrize(("name", "action"), [("always_off", 0), ("always_on", 1)])
def test_evaluate_policy_takes_baselines(name, action):
    envs = BDRISVecEnv(SWITCH, 1)
    envs.seed(3)
    mean, _ = evaluate_policy(make_baseline(name, envs), envs, 1, warn=False)
    assert mean == pytest.approx(rollout(gym.make(SWITCH), [action] * 200, 3)["reward"].sum())


def test_the_power_threshold_is_tuned_for_reward():
    threshold = make_baseline("power_threshold", gym.make(SWITCH)).threshold
    moved = {
        f"{shift}": lambda seen, b=threshold + shift: int(seen[-2] <= b) for shift in (-0.3, 0.3)
    }
    scores = evaluate(moved, episodes=200).policies
    assert 0.75 < scores["power_threshold"].gap_closed < 0.9
    assert all(scores[name].reward < scores["power_threshold"].reward for name in moved)
    assert make_baseline("power_threshold", gym.make(SWITCH, on_cost=50)).threshold == -np.inf


def test_the_tracker_beats_the_paper_and_tuning_helps_it():
    scores = evaluate({"untuned": Tracker()}, TRACK, episodes=100).policies
    assert scores["tracker"].ratio > 1.28
    assert scores["untuned"].tracker_difference < 0
    ladder = ["neyman_pearson", "neyman_pearson_steered", "tracker", "best_codeword", "perfect_csi"]
    assert (np.diff([scores[name].throughput for name in ladder]) > 0).all()
    assert (
        scores["neyman_pearson"].reward == evaluate(episodes=100).policies["neyman_pearson"].reward
    )


@pytest.mark.parametrize("env_id", [SWITCH, TRACK])
def test_any_kind_of_vector_env_gives_the_single_envs_baseline(env_id):
    keys = {"num_elements": 4, "episode_blocks": 5}
    name = "tracker" if env_id == TRACK else "power_threshold"
    for envs in (
        make_vec_env(env_id, 2, env_kwargs=keys),
        VecNormalize(BDRISVecEnv(env_id, 2, **keys)),
        gym.make_vec(env_id, 2, "sync", **keys),
        gym.make_vec(env_id, 2, **keys),
    ):
        assert make_baseline(name, envs) == make_baseline(name, gym.make(env_id, **keys))


def test_bad_requests():
    with pytest.raises(InputError, match="Did you mean 'always_on'"):
        make_baseline("alwayson", gym.make(SWITCH))
    with pytest.raises(InputError, match="Use tracker"):
        make_baseline("neyman_pearson", gym.make(TRACK))
    with pytest.raises(InputError, match="not an env of bdris-gym"):
        make_baseline("always_on", gym.make("CartPole-v1"))
