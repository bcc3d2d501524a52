"""A network of your own, trained through the reward's gradient with only the env and torch."""

import gymnasium as gym
import torch
from gymnasium.vector import AutoresetMode
from torch import nn

ENV = "bdris_gym:BDRIS-Beam-v0"
torch.manual_seed(0)
envs = gym.make_vec(ENV, 128, gradient=True, autoreset_mode=AutoresetMode.SAME_STEP)
(inputs,), (outputs,) = envs.single_observation_space.shape, envs.single_action_space.shape
# Centring the inputs matters: the feed never changes, and would only drown the rest.
network = nn.Sequential(nn.BatchNorm1d(inputs, affine=False), nn.Linear(inputs, outputs), nn.Tanh())
optimiser = torch.optim.Adam(network.parameters(), lr=2e-3)

observations, _ = envs.reset(seed=0)
for _ in range(400):
    actions = network(torch.from_numpy(observations))
    observations, rewards, _, truncated, info = envs.step(actions.detach().numpy())
    info = info["final_info"] if truncated.all() else info  # the envs have just begun anew
    optimiser.zero_grad()
    actions.backward(-torch.from_numpy(info["gradient"]))  # torch descends, and we want to ascend
    optimiser.step()

# Seeds that training has not met. Each policy gets the same channels.
network.eval()
for name, policy in {"random": lambda _: 2 * torch.rand(128, outputs) - 1, "mine": network}.items():
    observations, _ = envs.reset(seed=10_000)
    rewards = envs.step(policy(torch.from_numpy(observations)).detach().numpy())[1]
    print(f"{name}: {rewards.mean():.2f} bit/s/Hz")
