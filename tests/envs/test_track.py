import copy

import gymnasium as gym
import numpy as np
import pytest
from helpers import SWITCH, TRACK, rollout

from bdris_gym import TrackAction, protocols

STILL = {"step_m": 0, "blocked_fraction": 1, "rician_k": 1e12, "noise_dbw": -110}


@pytest.mark.parametrize("action", list(TrackAction))
def test_only_codewords_that_were_paid_for_can_alter_an_observation_or_a_choice(action):
    env = gym.make(TRACK, normalized_pfa=0.5, episode_blocks=20).unwrapped
    rollout(env, [4, 4, 2, 3], seed=2)

    def step(changed=None):
        twin = copy.deepcopy(env)
        game = twin._game
        if changed is not None:
            game.chunk["pilots"][0, game.row, changed] += 1000
            game.chunk["amplitude"][0, game.row, changed] += 1000
        observation, _, _, _, info = twin.step(action)
        memory = [array.tolist() for array in game._memory]
        return (observation.tolist(), info["ris_on"], memory), info["pilots"]

    plain, pilots = step()
    size = env._game.radio.codebook.size
    assert sum(step(codeword)[0] != plain for codeword in range(size)) == pilots - 6


def test_the_true_gains_reach_the_reward_but_never_the_ue():
    actions = np.arange(40) % 8  # within the first chunk, which is the one that is altered
    env = gym.make(TRACK).unwrapped
    honest = rollout(env, actions)
    env.reset(seed=0)
    for truth in ("amplitude", "snr_off"):
        env._game.chunk[truth][:] = np.random.default_rng(0).random(env._game.chunk[truth].shape)
    for block, action in enumerate(actions[:-1]):
        observation, reward, _, _, info = env.step(action)
        assert (observation == honest["observation"][block + 1]).all()
        assert info["ris_on"] == honest["ris_on"][block]
        assert reward != honest["reward"][block]


def test_every_pilot_is_charged():
    centred = {"region_min": (25, 25, 11), "region_max": (25, 25, 11)}
    played = rollout(gym.make(TRACK, on_cost=0.5, **STILL, **centred), range(8))
    assert list(played["pilots"][[0, 1, 2, 3, 5, 6]] - 6) == [0, 1, 9, 25, 9, 25]
    assert all(30 <= pilots - 6 <= 40 for pilots in played["pilots"][[4, 7]])
    capacity = np.log2(1 + 10 ** (played["snr_db"] / 10))
    expected = (1 - played["pilots"] / 1000) * capacity - 0.5 * played["ris_on"]
    np.testing.assert_allclose(played["reward"], expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_a_search_finds_the_best_codeword_and_the_panel_remembers_it(seed):
    played = rollout(gym.make(TRACK, **STILL), [4, 4, 2, 0, 0, 1], seed)
    best = protocols.on_episodes("best_codeword", [seed], ris_codebook="steered", **STILL).snr
    assert played["snr_db"][-1] == pytest.approx(10 * np.log10(best[0, 5]), abs=0.3)
    remembered = 10 ** played["observation"][-1, 9:14] - 1
    assert remembered[[0, 2]] == pytest.approx(best[0, 5], rel=0.25)
    assert remembered[3:] == pytest.approx([2, 3])
    assert (played["observation"][1:, 14:].argmax(axis=1) == [4, 4, 2, 0, 0]).all()


def test_a_reset_forgets():
    env = gym.make(TRACK)
    np.testing.assert_equal(rollout(env, [4, 2] * 9), rollout(env, [4, 2] * 9))


def test_the_better_link_is_chosen_with_los_too():
    played = rollout(gym.make(TRACK, blocked_fraction=0), [7] * 2000)
    assert 0.1 < played["ris_on"].mean() < 0.95
    assert played["reward"].mean() > played["throughput_off"].mean()


def test_the_codebook_is_steered_unless_chosen():
    assert gym.make(TRACK, scenario="paper").unwrapped.scenario.ris_codebook == "steered"
    assert (
        gym.make(TRACK, ris_codebook="orthogonal").unwrapped.scenario.ris_codebook == "orthogonal"
    )
    assert gym.make(SWITCH).unwrapped.scenario.ris_codebook == "orthogonal"
