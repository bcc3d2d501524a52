import gymnasium as gym
import numpy as np
import pytest
from bdris_agents import BDRISVecEnv
from helpers import SWITCH, TRACK
from stable_baselines3.common.vec_env import DummyVecEnv


@pytest.mark.parametrize("env_id", [SWITCH, TRACK])
def test_it_equals_sb3s_own_vec_env(env_id):
    ours = BDRISVecEnv(env_id, 3, episode_blocks=4)
    theirs = DummyVecEnv([lambda: gym.make(env_id, episode_blocks=4)] * 3)
    assert ours.seed(8) == theirs.seed(8)
    assert (ours.reset() == theirs.reset()).all()
    for step in range(8):
        actions = np.array([step % 7, 1, 4])
        result = ours.step(actions)
        np.testing.assert_equal(result, theirs.step(actions))
    assert result[3][2]["TimeLimit.truncated"] and "terminal_observation" in result[3][2]
    assert (ours.reset() == theirs.reset()).all()


def test_training_gets_no_ground_truth():
    envs = BDRISVecEnv(SWITCH, 1, ground_truth=False, episode_blocks=1)
    envs.reset()
    assert set(envs.step(np.array([0]))[3][0]) == {"TimeLimit.truncated", "terminal_observation"}
