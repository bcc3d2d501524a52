from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from bdris_agents import BDRISVecEnv, evaluate, make_baseline
from bdris_agents.envs import make_task
from bdris_agents.envs.switch.thresholds import Hysteresis, PowerThreshold, tune_power_threshold
from bdris_agents.envs.track.tracker import Tracker
from bdris_agents.play.episodes import TUNING, plan_episodes
from bdris_agents.play.loop import Player, play
from helpers import SWITCH, TRACK, rollout, sampled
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


@pytest.mark.slow
def test_the_power_threshold_is_tuned_for_reward():
    threshold = make_baseline("power_threshold", gym.make(SWITCH)).threshold
    moved = {
        f"{shift}": lambda seen, b=threshold + shift: int(seen[-2] <= b) for shift in (-0.3, 0.3)
    }
    scores = evaluate(moved, episodes=200).policies
    assert 0.75 < scores["power_threshold"].gap_closed < 0.9
    assert all(scores[name].reward < scores["power_threshold"].reward for name in moved)
    assert make_baseline("power_threshold", gym.make(SWITCH, on_cost=50)).threshold == -np.inf


@pytest.mark.slow
def test_the_tracker_beats_the_paper_and_tuning_helps_it():
    scores = evaluate({"untuned": Tracker(antennas=6)}, TRACK, episodes=100).policies
    assert scores["tracker"].ratio > 1.28
    assert scores["untuned"].tracker_difference < 0
    ladder = ["neyman_pearson", "neyman_pearson_steered", "tracker", "best_codeword", "perfect_csi"]
    assert (np.diff([scores[name].throughput for name in ladder]) > 0).all()
    assert (
        scores["neyman_pearson"].reward == evaluate(episodes=100).policies["neyman_pearson"].reward
    )


@pytest.mark.parametrize("env_id", sampled(2, [SWITCH, TRACK]))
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
    with pytest.raises(InputError, match="is a policy of BDRIS-Switch-v0"):
        make_baseline("neyman_pearson", gym.make(TRACK))
    with pytest.raises(InputError, match="not an env of bdris-gym"):
        make_baseline("always_on", gym.make("CartPole-v1"))


def test_hysteresis_is_two_thresholds_on_the_smoothed_peak():
    rule, state, on = Hysteresis(1.0, margin=0.2, smoothing=0.5, antennas=1), None, []
    for peak in (1.0, 0.5, 1.5, 1.4, 0.5, 0.1):  # smoothed: 1, 0.75, 1.125, 1.26, 0.88, 0.49
        action, state = rule.predict(np.array([peak, 0, peak, 0]), state)
        on.append(int(action))
    assert on == [0, 1, 1, 0, 0, 1]
    assert not rule.predict(np.array([[1.0, 0, 1.0, 0]]), state, episode_start=np.array([True]))[0]


def test_with_a_switch_cost_the_rules_are_tuned_for_it_and_the_oracle_plans():
    keys = {"switch_cost": 0.5, "blockage_loss_db": 12, "episode_blocks": 50}
    env = gym.make(SWITCH, **keys)
    plain, slow = (make_baseline(name, env) for name in ("power_threshold", "hysteresis"))
    moved = {f"plain{d}": replace(plain, threshold=plain.threshold + d) for d in (-0.3, 0.3)}
    moved |= {f"slow{d}": replace(slow, threshold=slow.threshold + d) for d in (-0.3, 0.3)}
    scores = evaluate(moved, episodes=500, **keys).policies
    rewards = {name: score.reward for name, score in scores.items()}
    assert max(rewards["plain-0.3"], rewards["plain0.3"]) <= rewards["power_threshold"]
    assert max(rewards, key=rewards.get) == "oracle"
    assert set(sorted(rewards, key=rewards.get)[-3:-1]) == {"hysteresis", "memory_rule"}
    assert scores["hysteresis"].switches_per_100 < scores["neyman_pearson"].switches_per_100 / 3

    played = rollout(env, [4] * 50)
    score = evaluate(episodes=1, seed=0, **keys).policies["neyman_pearson"]
    assert score.reward == pytest.approx(played["reward"].mean())
    assert score.switches_per_100 == pytest.approx(
        2 * np.diff(played["ris_on"], prepend=False).sum()
    )
    with pytest.raises(InputError, match="kind of switch_cost"):
        evaluate({"mine": plain})


def test_the_power_threshold_is_the_best_of_all_on_its_tuning_episodes():
    task = make_task(SWITCH, None, {"switch_cost": 0.3, "episode_blocks": 4})
    threshold, reward = tune_power_threshold(task)
    tried = [threshold, *np.linspace(0, 2, 21)]
    players = {f"{t}": Player(task, PowerThreshold(t, antennas=6, sees_state=True)) for t in tried}
    traces = play(players, plan_episodes(task, "train", TUNING, 1000)).values()
    rewards = [trace.reward.mean() for trace in traces]
    assert rewards[0] == pytest.approx(reward) and rewards[0] == max(rewards)


@pytest.mark.parametrize(
    "make",
    [
        lambda **keys: gym.make(SWITCH, **keys),
        lambda **keys: gym.make_vec(SWITCH, 3, **keys),
        lambda **keys: gym.make_vec(SWITCH, 2, "sync", **keys),
    ],
)
def test_a_baseline_that_is_handed_no_state_goes_on_from_its_own(make):
    env = make(episode_blocks=30, normalized_pfa=0.5)
    rule = Hysteresis(0.9, margin=0.1, smoothing=0.8, antennas=6)
    following, forgot = rule.following(env), False
    for seed in (0, 1):
        seen, state = env.reset(seed=seed)[0], None
        for _ in range(29):
            action, state = rule.predict(seen, state)
            for _ in range(2):  # asking twice does not count the block twice
                np.testing.assert_equal(following.predict(seen), (action, state))
            forgot |= np.any(rule.predict(seen)[0] != action)
            seen = env.step(action)[0]
    assert forgot


def test_a_baseline_inside_a_users_function_keeps_its_state():
    keys = {"switch_cost": 0.5, "episode_blocks": 20, "num_elements": 4, "noise_dbw": -80}
    rule = replace(make_baseline("hysteresis", gym.make(SWITCH, **keys)), smoothing=0.8)
    policies = {"whole": rule, "inside": lambda seen: rule.predict(seen)[0]}
    scores = evaluate(policies, episodes=8, baselines=[], **keys).policies
    assert scores["inside"] == scores["whole"]
