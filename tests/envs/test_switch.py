import gymnasium as gym
import numpy as np
import pytest
from helpers import SWITCH, TRACK, rollout


def test_the_observation_is_as_documented():
    env = gym.make(SWITCH, normalized_pfa=0.4)
    seen = 10 ** rollout(env, [0] * 200)["observation"].astype(float)
    np.testing.assert_allclose(seen[:, 7], seen[:, :6].max(axis=1), rtol=1e-6)
    np.testing.assert_allclose(seen[:, 8], seen[:, 7] / (-6 * np.log(0.4) * seen[:, 6]), rtol=1e-5)


@pytest.mark.parametrize(("action", "scale"), list(enumerate([0.5, 0.5**0.5, 1, 2**0.5, 2], 2)))
def test_threshold_actions_scale_t(action, scale):
    played = rollout(gym.make(SWITCH), [action] * 200)
    assert (played["ris_on"] == (10 ** played["observation"][:, -1] <= scale)).all()
    continuous = [np.log10([scale]).astype(np.float32)] * 200
    same = rollout(gym.make(SWITCH, action_mode="threshold"), continuous)
    assert (same["reward"] == played["reward"]).all()


@pytest.mark.parametrize("mode", ["combined", "switch"])
def test_each_state_pays_its_pilots_and_on_pays_its_cost(mode):
    on = np.arange(100) % 2
    played = rollout(gym.make(SWITCH, action_mode=mode, on_cost=0.25), on)
    rate = np.where(on, played["throughput_on"], played["throughput_off"])
    assert (played["ris_on"] == on).all()
    assert (played["pilots"] == 6 + 144 * on).all()
    np.testing.assert_allclose(played["reward"], rate - 0.25 * on)
    capacity = np.log2(1 + 10 ** (played["snr_db"] / 10))
    np.testing.assert_allclose(played["throughput"], (1 - played["pilots"] / 1000) * capacity)


@pytest.mark.parametrize("env_id", [SWITCH, TRACK])
def test_each_change_of_state_costs_and_an_episode_starts_off(env_id):
    actions = [1, 1, 0, 0, 1] * 2
    free, costly = (
        rollout(gym.make(env_id, switch_cost=cost, episode_blocks=5), actions) for cost in (0, 0.3)
    )
    np.testing.assert_allclose(free["reward"] - costly["reward"], [0.3, 0, 0.3, 0, 0.3] * 2)
    size = free["observation"].shape[1]
    assert (costly["observation"][:, :size] == free["observation"]).all()
    added = [[0], [1], [1], [0], [0]] * 2 if env_id == SWITCH else [[]] * 10
    assert costly["observation"][:, size:].tolist() == added
