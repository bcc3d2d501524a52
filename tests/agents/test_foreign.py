"""Agents and callbacks that were made with other tools."""

import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from bdris_agents import BDRISVecEnv, evaluate, panel_policy, pretrained, sweep, train
from gymnasium.wrappers import (
    FlattenObservation,
    FrameStackObservation,
    NormalizeObservation,
    RecordEpisodeStatistics,
    TransformObservation,
)
from helpers import BEAM, SWITCH, weights
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from bdris_gym import InputError, InputWarning, observation_layout

KEYS = {"episode_blocks": 10, "normalized_pfa": 0.5}
FEW = {"episodes": 6, "baselines": [], **KEYS}
PEAK = observation_layout(gym.make(SWITCH, **KEYS))["peak"]
SMALL = {"n_envs": 4, "n_steps": 16, "batch_size": 32, "net_arch": [8], "validation_episodes": 4}
SMALL |= {"show_progress": False, **KEYS}

pytestmark = pytest.mark.filterwarnings("ignore:The best model")


def weak(observations):
    return (observations[..., PEAK] < 0.9).astype(int)


def scoring_layer():
    """Its second score is the higher where `weak` says ON."""
    layer = torch.nn.Linear(9, 2)
    with torch.no_grad():
        layer.weight.zero_()
        layer.weight[0, PEAK], layer.bias[:] = 1, torch.tensor([0, 0.9])
    return layer


class Classifier:
    def predict(self, X):
        return weak(X).astype(float)


class Pipeline:
    def predict(self, X, **params):
        return Classifier().predict(X, **params).tolist()


class Stateless:
    def predict(self, observation, deterministic=False):
        return torch.tensor(weak(observation) * deterministic), None


class OnArrays(torch.nn.Module):
    def forward(self, observation):
        return int(weak(observation))


def test_every_kind_of_agent_plays_as_the_function_does():
    layer = scoring_layer()
    network = torch.nn.Sequential(torch.nn.Dropout(0.9), scoring_layer()).double()
    kinds = [Classifier(), Pipeline(), Stateless(), OnArrays(), layer, network]
    kinds.append(lambda o: (layer(torch.tensor(o)) @ torch.tensor([-1.0, 1])).sign().relu())
    found = evaluate({0.5: weak, **dict(enumerate(kinds))}, **FEW).policies
    assert 0 < found["0.5"].on_share < 1
    assert [found[str(number)] for number in range(len(kinds))] == [found["0.5"]] * len(kinds)
    assert network.training
    two = FEW | {"episodes": 2, "noise_dbw": -65}  # whose list of actions is no action and state
    assert evaluate(Pipeline(), **two).policies == evaluate(weak, **two).policies


@pytest.mark.parametrize("wrappers", [[], [FlattenObservation]])
def test_a_function_with_a_state_earns_what_it_does_in_the_users_own_loop(wrappers):
    class Smoothed:
        level = 1.0

        def __call__(self, seen):
            self.level += 0.3 * (seen[PEAK] - self.level)
            return self.level < 0.9

    env, mine, rewards = gym.make(SWITCH, **KEYS), Smoothed(), []
    for seed in range(6):
        seen = env.reset(seed=seed)[0]
        for _ in range(10):
            seen, reward, *_ = env.step(int(mine(seen)))
            rewards.append(reward)
    found = evaluate(Smoothed(), seed=0, wrappers=wrappers, **FEW)
    assert found.traces["mine"].reward.ravel() == pytest.approx(rewards)


def test_a_design_with_a_state_meets_its_episodes_in_turn_and_each_point_afresh():
    class Late:
        before = None

        def __call__(self, h, H1, h2, scenario):
            used, self.before = h2 if self.before is None else self.before, h2
            return np.exp(1j * np.angle(used[0] * H1[:, 0].conj()))

    keys = {"episode_blocks": 5, "num_users": 1, "group_size": 1, "feed_scatter": "fixed"}
    env, rewards = gym.make(BEAM, **keys), []
    policy = panel_policy(Late()).for_scenario(env.unwrapped.scenario)
    for seed in range(3):
        seen = env.reset(seed=seed)[0]
        for _ in range(5):
            seen, reward, *_ = env.step(policy.predict(seen)[0])
            rewards.append(reward)
    keys |= {"seed": 0, "episodes": 3, "baselines": []}
    swept = sweep(panel_policy(Late()), over={"tx_power_dbm": [20, 30]}, **keys)
    wrapped = evaluate(panel_policy(Late()), wrappers=[NormalizeObservation], **keys)
    for found in (swept[30], wrapped):
        assert found.traces["mine"].reward.ravel() == pytest.approx(rewards)


def test_an_agent_plays_beneath_the_wrappers_that_only_another_was_trained_under(tmp_path):
    blind = [lambda env: TransformObservation(env, lambda seen: seen.round(), None)]
    mine = {"wrapped": train("ppo", tmp_path, steps=64, wrappers=blind, **SMALL)}
    plain = {"plain": pretrained(SWITCH)}
    with warnings.catch_warnings(action="ignore"):
        both, alone = evaluate(mine | plain, wrappers=blind, **FEW), evaluate(plain, **FEW)
    assert both.policies["plain"].reward == alone.policies["plain"].reward


def test_a_network_sets_a_panel_with_or_without_its_gradient():
    layer = torch.nn.Sequential(torch.nn.Linear(285, 128), torch.nn.Tanh())
    policies = {"module": layer, "function": lambda seen: layer(torch.tensor(seen))}
    found = evaluate(policies, BEAM, draws=3, baselines=[]).policies
    assert found["module"].reward == pytest.approx(found["function"].reward, rel=1e-4)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: evaluate({"a": weak}, gym.make(SWITCH, **KEYS)),
            "scenario=env.unwrapped.scenario",
        ),
        (lambda: evaluate(BDRISVecEnv(SWITCH, 1, **KEYS)), r"get_attr\('scenario'\)\[0\]"),
        (lambda: evaluate([weak, weak]), "Give each policy a name"),
        (lambda: evaluate("BDRIS-Beam-v0"), r"evaluate\(env='BDRIS-Beam-v0'\)"),
        (lambda: evaluate({1: weak, "1": weak}), "read the same"),
        (lambda: evaluate(torch.nn.Linear(9, 5), **FEW), "one score for each action"),
        (lambda: evaluate(torch.nn.Linear(4, 2), **FEW), "fails on observations of 9"),
        (lambda: train("ppo", "unused", total_timesteps=9), "Did you mean 'steps'"),
        (lambda: train("ppo", "unused", n_timesteps=9), "Did you mean 'steps'"),
        (lambda: train("ppo", "unused", callback=BaseCallback), "instance of BaseCallback"),
        (lambda: train("gradient", "unused", env=BEAM, callback=print), "takes no callback"),
    ],
)
def test_what_is_not_taken_gets_the_line_to_write(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_wrapped_network_that_is_set_up_for_another_panel_is_refused():
    def played(network):
        mine = lambda seen: network.predict(seen)[0]  # noqa: E731
        return evaluate(mine, BEAM, draws=2, baselines=[], reciprocal=True).conditions["warnings"]

    with pytest.raises(InputError, match="set up for reciprocal=False"):
        played(pretrained(BEAM))
    assert not played(pretrained(BEAM, reciprocal=True))


def test_a_model_that_lost_its_normaliser_is_refused(tmp_path):
    envs = BDRISVecEnv(SWITCH, 2, **KEYS)
    for name, trained_on in (("scaled", VecNormalize(envs)), ("plain", envs)):
        PPO("MlpPolicy", trained_on, n_steps=8, batch_size=16).learn(16).save(tmp_path / name)
    with pytest.raises(InputError, match="trained under VecNormalize"):
        evaluate(PPO.load(tmp_path / "scaled", env=envs), **FEW)
    with warnings.catch_warnings(action="error", category=InputWarning):
        evaluate(PPO.load(tmp_path / "plain", env=envs), **FEW)
        evaluate(PPO.load(tmp_path / "scaled", env=VecNormalize(envs)), **FEW)


def test_the_advice_for_stacked_frames_gives_what_the_model_trained_on():
    stacked = VecFrameStack(BDRISVecEnv(SWITCH, 1, **KEYS), 3)
    model = PPO("MlpPolicy", stacked, n_steps=8, batch_size=8)
    with pytest.raises(InputError, match="VecFrameStack") as error:
        evaluate(model, **FEW)
    names = {each.__name__: each for each in (FrameStackObservation, FlattenObservation)}
    wrappers = eval(str(error.value).split("wrappers=")[1].split(", from")[0], names)
    env = wrappers[1](wrappers[0](gym.make(SWITCH, **KEYS)))
    stacked.seed(4)
    np.testing.assert_array_equal(env.reset(seed=4)[0], stacked.reset()[0])
    np.testing.assert_array_equal(env.step(1)[0], stacked.step(np.array([1]))[0][0])
    assert evaluate(model, wrappers=wrappers, **FEW).policies["mine"].throughput > 0


def test_a_callback_can_end_a_run_that_then_resumes_as_if_unbroken(tmp_path):
    class Pruner(BaseCallback):
        def _on_step(self):
            return self.num_timesteps < 100

    pruner = Pruner()
    train("ppo", tmp_path / "pruned", steps=256, callback=pruner, **SMALL)
    assert pruner.num_timesteps == 100
    assert json.loads((tmp_path / "pruned" / "progress.json").read_text())["steps"] == 128
    calls = []
    train(None, tmp_path / "pruned", resume=True, callback=[lambda *_: not calls.append(1)])
    train("ppo", tmp_path / "whole", steps=256, **SMALL)
    assert len(calls) == 128 / 4
    assert weights(tmp_path / "pruned")[0] == weights(tmp_path / "whole")[0]


class EndsWhenWeak(gym.Wrapper):
    def step(self, action):
        seen, reward, _, truncated, info = self.env.step(action)
        return seen, reward, bool(seen[PEAK] < 0.4), truncated, info


@pytest.mark.parametrize(
    "wrappers",
    [[], [EndsWhenWeak], [RecordEpisodeStatistics], [EndsWhenWeak, RecordEpisodeStatistics]],
)
def test_the_vec_env_is_a_dummy_vec_env(wrappers):
    def make():
        env = gym.make(SWITCH, **KEYS)
        for wrapper in wrappers:
            env = wrapper(env)
        return env if RecordEpisodeStatistics in wrappers else Monitor(env)

    both = BDRISVecEnv(SWITCH, 3, wrappers=wrappers or None, **KEYS), DummyVecEnv([make] * 3)
    for name in ("observation_space", "action_space", "scenario"):
        assert both[0].get_attr(name) == both[1].get_attr(name)
    assert both[0].env_is_wrapped(EndsWhenWeak) == both[1].env_is_wrapped(EndsWhenWeak)
    for envs in both:
        envs.seed(7)
    np.testing.assert_array_equal(*(envs.reset() for envs in both))
    ends = set()
    for actions in np.random.default_rng(0).integers(2, size=(35, 3)):
        ours, theirs = (envs.step(actions) for envs in both)
        for mine, dummys in zip(ours[:3], theirs[:3], strict=True):
            np.testing.assert_allclose(mine, dummys, rtol=1e-5)
        for info, wanted in zip(ours[3], theirs[3], strict=True):
            assert info.keys() == wanted.keys()
            if episode := wanted.pop("episode", None):
                assert [info["episode"][key] for key in "rl"] == pytest.approx(
                    [episode[key] for key in "rl"], abs=1e-4
                )
                ends.add(info["TimeLimit.truncated"])
            for key, value in wanted.items():
                np.testing.assert_allclose(info[key], value, rtol=1e-5, err_msg=key)
    assert (False in ends) == (EndsWhenWeak in wrappers)
