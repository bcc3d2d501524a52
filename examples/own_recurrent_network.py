"""A recurrent network of your own, which learns through BDRIS-Probe-v0 to design its pilots."""

from tempfile import TemporaryDirectory

import torch
from bdris_agents import evaluate, train
from torch import nn


class Mine(nn.Module):
    """From (observation, state) to (action, state). The state is zero as an episode begins."""

    state_size = 64

    def __init__(self, setup):
        super().__init__()
        self.pilots = setup.observation_layout["pilots"]
        self.gru = nn.GRUCell(setup.num_probes**2, self.state_size)
        self.head = nn.Linear(self.state_size, setup.action_size)
        # It learns these parts of the action. The others keep their zero, which is sensible.
        self.register_buffer("learned", torch.zeros(setup.action_size))
        for name in ("direction", "phase", "beam_shift", "beam_mix"):
            self.learned[setup.action_layout[name]] = 1
            self.learned[setup.action_layout[f"probe_{name}"]] = 1
        nn.init.uniform_(self.head.bias, -0.7, 0.7)  # so that the probes differ from the start

    def forward(self, observation, state):
        pilots = torch.view_as_complex(
            observation[:, self.pilots].unflatten(1, (-1, 2)).contiguous()
        )
        # A phase that is common to all pilots says nothing, so it reads their products in pairs.
        products = pilots[:, :, None] * pilots[:, None].conj()
        state = self.gru(torch.asinh(products.real + products.imag).flatten(1), state)
        return torch.tanh(self.head(state)) * self.learned, state


# To keep the run, give a folder of your own, such as "runs/mine".
with TemporaryDirectory() as folder:
    agent = train("gradient", folder, env="BDRIS-Probe-v0", policy=Mine, steps=200_000)
print(evaluate({"mine": agent}, episodes=50))
