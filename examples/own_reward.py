"""A reward and an observation of your own, as ordinary Gymnasium wrappers."""

from tempfile import TemporaryDirectory

import gymnasium as gym
from bdris_agents import evaluate, train


class Outage(gym.RewardWrapper):
    """Only whether the block carries half a bit for each symbol counts."""

    def reward(self, reward):
        return float(reward >= 0.5)


class PeakOnly(gym.ObservationWrapper):
    """A receiver that reports nothing but its strongest pilot."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-10, 20, (1,))

    def observation(self, observation):
        return observation[-2:-1]


wrappers = [Outage, PeakOnly]
# To keep the run, give a folder of your own, such as "runs/outage".
with TemporaryDirectory() as folder:
    agent = train("dqn", folder, wrappers=wrappers, steps=30_000)
print(evaluate({"dqn": agent}, wrappers=wrappers, episodes=100))
