"""A fourth env and a second kind of learner, each with no more than docs/architecture.md asks."""

from dataclasses import dataclass
from typing import ClassVar

import gymnasium as gym
import numpy as np
from bdris_agents.envs.columns import Column
from bdris_agents.envs.record import Baseline, EnvRecord
from bdris_agents.envs.tuner import Tuner, search
from bdris_agents.learners.learner import Hyperparameters, Learner
from bdris_agents.play.episodes import training_seed
from bdris_agents.play.rule import Rule

from bdris_gym import load_scenario
from bdris_gym.envs.game import Game
from bdris_gym.envs.single import SingleEnv
from bdris_gym.envs.vector import NativeVectorEnv

# What would be the env's module in bdris_gym/envs.


class RateGame(Game):
    """Send at 1 or at 3 bit/s/Hz on the direct link. A block above its capacity is lost."""

    id = "BDRIS-Rate-v0"
    plain: ClassVar = {"throughput": float}
    observation_space = gym.spaces.Box(0, 100, (1,))
    action_space = gym.spaces.Discrete(2)

    def __init__(self, scenario, part, num_envs):
        super().__init__(scenario, part, num_envs, 1)
        self.plan_chunks(scenario.num_elements * scenario.num_antennas, 64)

    def simulate(self, episodes, streams, count):
        gain = np.linalg.norm(episodes.take(count).h, axis=1) * self.scenario.pilot_amplitude
        capacity = np.log2(1 + gain**2).astype(np.float32)
        return {"observation": capacity[:, None], "throughput_off": capacity}

    def play(self, action):
        rate = 1.0 + 2 * action
        lost = rate > self.chunk["observation"][self.envs, self.row, 0]
        return rate * ~lost, {"throughput": rate * ~lost, "lost": lost}

    def sketch(self, observation):
        return {}


def single(scenario=None, part="train"):
    return SingleEnv(RateGame(load_scenario(scenario), part, None), None)


def vector(num_envs, scenario=None, part="train"):
    game = RateGame(load_scenario(scenario), part, num_envs)
    return NativeVectorEnv(game, None, "NextStep", None)


gym.register(RateGame.id, single, vector_entry_point=vector, disable_env_checker=True)


# What would be its folder in agents/envs.
@dataclass(frozen=True)
class Above(Rule):
    bar: float

    def act(self, observations, state):
        return (observations[:, 0] >= self.bar).astype(int), state


@dataclass(frozen=True)
class Late(Rule):
    """Goes by the block before, as if its news came late."""

    bar: float

    def start(self, observations, seeds):
        return (0.0,)

    def act(self, observations, state):
        return np.full(len(observations), state[0] >= self.bar, int), (observations[:, 0],)


def tune_late(task):
    return search(Late(9), {"bar": range(9)}, Tuner(*task.shortened(20)).reward)


RECORD = EnvRecord(
    id=RateGame.id,
    baselines={
        "slow": Baseline(tune=lambda task: Above(np.inf)),
        "late": Baseline(tune=tune_late),
        "adaptive": Baseline(tune=lambda task: Above(3)),
    },
    reference="slow",
    gap=("slow", "adaptive"),
    kept=("lost",),
    columns=(Column("lost_share", "Lost", ".1%", lambda played, row: played.traces[row].lost),),
)


# What would be a module in agents/learners.


class Below:
    def __init__(self, bar):
        self.bar = bar

    def predict(self, observations, **_):
        return (observations[..., -2] <= self.bar).astype(int), None


class WalkSettings(Hyperparameters):
    stride: float = 0.5


class Walk(Learner):
    """Moves a threshold on the peak power at random, and keeps a move that earns more."""

    limits = WalkSettings

    def start(self, keys, tasks):
        self.keys, self.bar = keys, np.array([-1.0])
        self.envs = tasks[0].make(keys["n_envs"], "train")

    def learn(self, until, between_updates, log):
        while self.steps < until:
            between_updates()
            seed = training_seed(self.keys["seed"], self.steps)
            moved = self.bar + self.keys["stride"] * np.random.default_rng(seed).normal()
            self.bar = max(moved, self.bar, key=lambda bar: self._earned(bar, seed))

    def _earned(self, bar, seed):
        self.steps += self.envs.num_envs
        return self.envs.step(Below(bar).predict(self.envs.reset(seed=seed)[0])[0])[1].sum()

    def policy(self, task):
        return Below(self.bar)

    def weights(self):
        return {"bar": self.bar}, {}

    def load(self, keys, saved):
        return Below(saved[0]["bar"])

    def checkpoint(self):
        return {"bar": self.bar}, {"steps": self.steps}

    def restore(self, saved):
        self.bar, self.steps = saved[0]["bar"], saved[1]["steps"]
