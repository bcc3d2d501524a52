"""The learner that backpropagates through windows of blocks of BDRIS-Probe-v0.

The env gives each step's derivatives, and torch those of the network. This file chains the two.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from pydantic import Field

from bdris_gym import InputError, action_gradient
from bdris_gym.errors import name_of
from bdris_gym.settings import Number, Whole

from ..play.episodes import training_seed
from ..play.task import Task
from .gradient import check_on_cpu, check_unwrapped, unit_step
from .learner import Hyperparameters, Keys, Learner, Saved, restored, seeded
from .recurrent_policy import RecurrentPolicy
from .setup import ProbeSetup

_EPISODE_BLOCKS = 96  # of training: short episodes meet more positions, and more searches
_ALWAYS_ON = 0.15  # of the steps: a panel that rests before it can be aimed never learns to aim
_CLIP = 3.0  # times the batch's mean length of a gradient


class RecurrentSettings(Hyperparameters):
    steps: Whole = Field(default=400_000, ge=1)
    n_envs: Whole = Field(default=64, ge=1, le=4096)  # the episodes of one update
    validate_every: Whole = Field(default=100_000, ge=1)
    validation_episodes: Whole = Field(default=100, ge=1, le=10_000)
    learning_rate: Number = Field(default=1e-2, gt=0, le=1)  # falls linearly to zero
    window: Whole = Field(default=8, ge=2, le=200)  # the blocks of one update
    policy: str = "belief"  # the user's own module takes its place
    units: Whole = Field(default=64, ge=1, le=1024)  # of the built-in network's GRU


class Block(NamedTuple):
    """One block of a window. What went into the network are leaves of torch's graph."""

    observation: torch.Tensor
    state: torch.Tensor
    action: torch.Tensor
    next_state: torch.Tensor
    reward: np.ndarray
    info: dict[str, Any]


class Stream:
    """A batch of training episodes, and where the network stands in them."""

    def __init__(self, task: Task, count: int, policy: RecurrentPolicy) -> None:
        if task.scenario.episode_blocks < 2:
            raise InputError(
                "An episode's first block has no pilots, so episodes of one block teach nothing "
                "about them. Raise episode_blocks."
            )
        if not task.scenario.world:  # whose later blocks may differ from its first
            blocks = min(task.scenario.episode_blocks, _EPISODE_BLOCKS)
            task = task.changed({"episode_blocks": blocks})
        self.envs, self.policy = task.make(count, "train", gradient=True), policy
        self.scenario, self.seed, self.block = task.scenario, 0, 0
        self.state = torch.zeros(count, policy.network.state_size)
        self.sent = np.zeros(self.envs.action_space.shape, np.float32)

    def enter(self, seed: int) -> None:
        """Plays up to `block`, whose observation depends on no action but the one last `sent`."""
        self.seed, self.seen = seed, self.envs.reset(seed=seed)[0]
        for _ in range(self.block):
            self.seen = self.envs.step(self.sent)[0]
        if not self.block:
            self.state = torch.zeros_like(self.state)

    def play(self, blocks: int, draws_on: bool) -> list[Block]:
        """The data is ON, or if it `draws_on`, is so with the chance (1 + `on`)/2."""
        window, on = [], self.policy.setup.action_layout["on"]
        for _ in range(min(blocks, self.envs.episode_blocks - self.block)):
            given = torch.tensor(self.seen).requires_grad_(), self.state.detach().requires_grad_()
            action, self.state = self.policy(*given)
            self.sent = action.detach().float().numpy().copy()
            if np.isnan(self.sent).any():
                raise InputError(
                    "Training diverged: the network's actions hold NaN. Lower learning_rate, or "
                    "look for a division by zero in a network of your own."
                )
            bar = 2 * torch.rand(len(action)).numpy() - 1 if draws_on else -1
            self.sent[:, on] = np.where(self.sent[:, on] >= bar, 1, -1)
            self.seen, reward, _, _, info = self.envs.step(self.sent)
            window.append(Block(*given, action, self.state, reward, info))
        self.block = (self.block + len(window)) % self.envs.episode_blocks
        return window

    def backpropagate(self, window: list[Block], draws_on: bool, clip: float = _CLIP) -> None:
        """Adds the gradient of minus the window's rewards to that of the weights.

        The last block's probes are neither charged nor credited.
        """
        in_seen, in_state = torch.zeros(self.seen.shape), torch.zeros_like(self.state)
        later: Block | None = None
        for block in reversed(window):
            in_action = action_gradient(self.envs, block.info, later and later.info, -in_seen)
            if draws_on:
                on = self.policy.setup.action_layout["on"]
                in_action[:, on] = self._worth_of_on(block, later, -in_seen.numpy()) / 2
            ends = (block.action, -torch.from_numpy(in_action)), (block.next_state, in_state)
            live = [(end, _clipped(slope, clip)) for end, slope in ends if end.requires_grad]
            if live:
                torch.autograd.backward([end for end, _ in live], [slope for _, slope in live])
            in_seen, in_state = (
                torch.zeros_like(leaf) if leaf.grad is None else leaf.grad for leaf in block[:2]
            )
            later = block

    def _worth_of_on(self, block: Block, later: Block | None, in_seen: np.ndarray) -> np.ndarray:
        """What ON earns over OFF, which is the mean reward's derivative in the chance of ON."""
        worth = block.info["throughput_on"] - block.info["throughput_off"] - self.scenario.on_cost
        if (was_on := self.policy.setup.observation_layout.get("was_on")) is None:
            return worth
        before = block.observation.detach().numpy()[:, was_on]
        after = later.info["ris_on"] if later else 0.5
        return worth + 2 * self.scenario.switch_cost * (before + after - 1) + in_seen[:, was_on]


def _clipped(gradient: torch.Tensor, clip: float) -> torch.Tensor:
    """A rare episode's gradient grows from block to block, and would drown all the others."""
    lengths = gradient.norm(dim=1, keepdim=True)
    return gradient * (clip * lengths.mean() / lengths).nan_to_num(1).clamp(max=1)


class RecurrentLearner(Learner):
    limits = RecurrentSettings
    mixes_sizes = True

    def start(self, keys: Keys, tasks: Sequence[Task]) -> None:
        check_unwrapped(tasks[0])
        if not isinstance(keys["policy"], str) and keys["units"] != RecurrentSettings().units:
            raise InputError("units shapes the built-in network, not yours. Leave it out.")
        self.keys, self.main = keys, RecurrentPolicy(keys, ProbeSetup.of(tasks[0].scenario))
        check_on_cpu(self.main.network)
        if not (weights := list(self.main.parameters())):
            raise InputError(f"{name_of(keys['policy'])} has no parameters to train.")
        self.optimiser = torch.optim.Adam(weights, betas=(0.9, 0.99))
        self.streams = [Stream(task, keys["n_envs"], self.policy(task)) for task in tasks]
        self.updates = 0

    def learn(self, until: int, between_updates: Callable[[], None], log: Any) -> None:
        while self.steps < until:
            between_updates()
            # The members of a mix take turns. Their networks share one set of weights.
            member = self.updates % len(self.streams)
            stream, seed = self.streams[member], training_seed(self.keys["seed"], self.steps)
            if not stream.block:
                stream.enter(seed)
            stream.policy.train()
            draws_on = self.steps >= _ALWAYS_ON * until
            with seeded(seed):
                window = stream.play(self.keys["window"], draws_on)
            self.optimiser.zero_grad()
            stream.backpropagate(window, draws_on)

            rate = self.keys["learning_rate"]
            unit_step(self.optimiser, rate, self.updates, self.steps / until, self.main)
            self.updates += 1
            self.steps += len(window) * self.keys["n_envs"]
            if not stream.block:
                reward = np.mean([block.reward for block in window])
                log.add_scalar(f"train/reward_{member}", reward, self.steps)

    def policy(self, task: Task) -> RecurrentPolicy:
        same = ProbeSetup.of(task.scenario) == self.main.setup
        return self.main if same else self.main.for_scenario(task.scenario)

    def weights(self) -> Saved:
        return self.main.network.state_dict(keep_vars=True), dataclasses.asdict(self.main.setup)

    def load(self, keys: Keys, saved: Saved) -> RecurrentPolicy:
        sizes = {key: saved[1][key] for key in ProbeSetup.__annotations__}
        setup = ProbeSetup(**sizes | {"panel_shape": tuple(sizes["panel_shape"])})
        policy = RecurrentPolicy(keys, setup)
        policy.network.load_state_dict(restored(policy.network.state_dict(), saved[0], ""))
        return policy

    def checkpoint(self) -> Saved:
        arrays = {"network": self.weights()[0], "adam": self.optimiser.state_dict()["state"]}
        for number, stream in enumerate(self.streams):
            arrays[f"stream_{number}"] = {"state": stream.state.detach(), "sent": stream.sent}
        places = [(stream.seed, stream.block) for stream in self.streams]
        return arrays, {"steps": self.steps, "updates": self.updates, "places": places}

    def restore(self, saved: Saved) -> None:
        arrays, notes = saved
        network = self.main.network
        network.load_state_dict(restored(network.state_dict(), arrays, "network/"))
        self.optimiser.load_state_dict(restored(self.optimiser.state_dict(), arrays, "adam/"))
        self.steps, self.updates = notes["steps"], notes["updates"]
        for number, stream in enumerate(self.streams):
            stream.state = torch.tensor(arrays[f"stream_{number}/state"])
            stream.sent = arrays[f"stream_{number}/sent"]
            seed, stream.block = notes["places"][number]
            stream.enter(seed)
