"""A channel model of your own: a user who circles the panel, behind a slowly drifting shadow."""

from tempfile import TemporaryDirectory

import numpy as np
from bdris_agents import evaluate, train

from bdris_gym import toolbox


class Circling:
    def __init__(self):
        self.angle = None  # each episode starts from a copy of this state

    def links(self, rng, blocks):
        start = rng.uniform(0, 2 * np.pi) if self.angle is None else self.angle
        angles = start + 0.02 * np.arange(1, blocks + 1)
        self.angle = angles[-1]
        los = np.cos(angles) > 0
        direct = np.where(los, 7e-4, 7e-5)[:, None] * toolbox.steering_vector(4, np.sin(angles))
        feed = np.outer(toolbox.steering_vector((4, 4), 0.3, -0.4), toolbox.steering_vector(4, 0))
        access = toolbox.steering_vector((4, 4), 0.6 * np.cos(angles), 0.6 * np.sin(angles))
        return {
            "h": toolbox.rician(rng, direct, 10),
            "H1": 3e-3 * feed,
            "h2": toolbox.rician(rng, 2e-2 * access, 10),
            "los": los,
        }


# To keep the run, give a folder of your own, such as "runs/circling".
with TemporaryDirectory() as folder:
    agent = train("dqn", folder, world=Circling(), steps=30_000)
print(evaluate({"dqn": agent}, world=Circling(), episodes=100))
