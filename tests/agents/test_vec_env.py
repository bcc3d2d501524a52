import gymnasium as gym
import matplotlib as mpl
import numpy as np
import pytest
from bdris_agents import BDRISVecEnv, make_baseline
from helpers import SWITCH, TRACK
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.logger import KVWriter, Logger
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize, VecVideoRecorder

from bdris_gym import InputError


class Log(KVWriter):
    def write(self, key_values, key_excluded, step=0):
        self.values = dict(key_values)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("env_id", [SWITCH, TRACK])
def test_it_equals_sb3s_own_vec_env(env_id, mode):
    ours = BDRISVecEnv(env_id, 3, episode_blocks=4, autoreset_mode=mode)
    theirs = DummyVecEnv([lambda: Monitor(gym.make(env_id, episode_blocks=4))] * 3)
    assert ours.seed(8) == theirs.seed(8)
    assert (ours.reset() == theirs.reset()).all()
    for step in range(10):
        if step == 2:  # a reset drops the episode so far
            assert (ours.reset() == theirs.reset()).all()
        actions = np.array([step % 7, 1, 4])
        result, expected = ours.step(actions), theirs.step(actions)
        for info in (*result[3], *expected[3]):
            if "episode" in info:
                assert info["episode"].pop("t") >= 0
        np.testing.assert_equal(result, expected)
    assert result[3][2]["TimeLimit.truncated"] and "terminal_observation" in result[3][2]
    assert (ours.reset() == theirs.reset()).all()


def test_training_gets_no_ground_truth():
    envs = BDRISVecEnv(SWITCH, 1, ground_truth=False, episode_blocks=1)
    envs.reset()
    info = envs.step(np.array([0]))[3][0]
    assert set(info) == {"TimeLimit.truncated", "terminal_observation", "episode"}


def test_sb3_logs_the_mean_episode_reward():
    envs = BDRISVecEnv(SWITCH, 2, ground_truth=False, episode_blocks=4)
    model = PPO("MlpPolicy", envs, n_steps=8, batch_size=16, n_epochs=1)
    model.set_logger(Logger(None, [log := Log()]))
    model.learn(16)
    assert log.values["rollout/ep_len_mean"] == 4 and log.values["rollout/ep_rew_mean"] > 0


@pytest.mark.filterwarnings("error:.*Monitor")
def test_evaluate_policy_scores_the_envs_own_reward():
    def score(wrap):
        envs = BDRISVecEnv(SWITCH, 2, episode_blocks=4)
        envs.seed(0)
        return evaluate_policy(make_baseline("always_on", envs), wrap(envs), 4)

    assert score(lambda envs: VecNormalize(envs, norm_obs=False)) == score(lambda envs: envs)


def test_video_has_the_envs_frame_rate(tmp_path):
    envs = BDRISVecEnv(SWITCH, 1, render_mode="rgb_array")
    assert VecVideoRecorder(envs, str(tmp_path), lambda step: False).frames_per_sec == 10


@pytest.mark.parametrize("mode", ["ansi", "human"])
def test_modes_without_a_picture(mode):
    mpl.use("Agg")
    envs = BDRISVecEnv(SWITCH, 2, render_mode=mode)
    envs.reset()
    envs.step(np.array([0, 1]))
    frame = envs.render()
    assert envs.get_images() == [None, None]
    if mode == "ansi":
        assert frame.index("panel OFF") < frame.index("panel ON")
        assert "panel ON" in envs.env_method("render", indices=1)[0]


def test_options_reach_the_env():
    envs = BDRISVecEnv(SWITCH, 2, scenario="ray_traced")
    envs.seed(0)
    envs.set_options([{"first_block": 3}, {"first_block": 9}])
    single = gym.make(SWITCH, scenario="ray_traced")
    assert (envs.reset()[1] == single.reset(seed=1, options={"first_block": 9})[0]).all()


@pytest.mark.parametrize("name", ["scenario", "episode_blocks", "render_mode", "num_envs"])
def test_settings_cannot_be_set_afterwards(name):
    with pytest.raises(InputError, match="is fixed"):
        setattr(BDRISVecEnv(SWITCH, 2), name, 5)


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_asking_for_an_attribute_calls_nothing_and_ends_no_worker(mode):
    envs = BDRISVecEnv(SWITCH, 2, vectorization_mode=mode)
    try:
        assert not envs.has_attr("action_masks") and envs.has_attr("step")
        with pytest.raises(AttributeError, match="action_masks"):
            envs.get_attr("action_masks")
        assert envs.get_attr("episode_blocks") == [200, 200]
        assert callable(envs.get_attr("render", 0)[0])
        assert len(envs.reset()) == 2
    finally:
        envs.close()
