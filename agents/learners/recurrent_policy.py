"""`RecurrentPolicy`: a recurrent torch module as a policy of BDRIS-Probe-v0."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch

from bdris_gym import InputError, Scenario
from bdris_gym.errors import name_of, unknown

from ..play.rule import Rule, State, scored_env
from .belief_network import BeliefNetwork
from .learner import Keys, frozen_layers, seeded
from .setup import ProbeSetup

NETWORKS = {"belief": BeliefNetwork}


class RecurrentPolicy(Rule, torch.nn.Module):
    """A `network`, untrained at first, that maps (observation, state) to (action, state).

    All are (batch, size) tensors. The state has the network's `state_size`, and starts at zero.
    """

    origin: Any = None  # what it was trained on, once it is loaded from a run folder

    def __init__(self, keys: Keys, setup: ProbeSetup) -> None:
        super().__init__()
        self._keys, self.setup = keys, setup
        with seeded(keys["seed"]):
            self.network = _checked_network(keys["policy"], keys["units"], setup)
        self._frozen = frozen_layers(self.network)

    def start(self, observations: np.ndarray, seeds: Sequence[int]) -> State:
        return (np.zeros((len(observations), self.network.state_size), np.float32),)

    def act(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        env = scored_env()
        if observations.shape[1:] != (self.setup.observation_size,) or (
            env and ProbeSetup.of(env.scenario) != self.setup
        ):
            raise InputError(
                f"The network is set up for {_described(self.setup)}, unlike this env. Use its "
                "for_scenario(env.unwrapped.scenario)."
            )
        if self.training:
            self.eval()
        device = next(self.parameters(), torch.empty(0)).device
        given = (torch.tensor(each, dtype=torch.float32) for each in (observations, state[0]))
        with torch.no_grad():
            actions, following = self(*(each.to(device) for each in given))
        return actions.numpy(force=True), (following.numpy(force=True),)

    def forward(
        self, observation: torch.Tensor, state: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        action, state = self.network(observation, state)
        return action.clamp(-1, 1), state

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        for layer in self._frozen:
            layer.eval()
        return self

    def for_scenario(self, scenario: Scenario) -> "RecurrentPolicy":
        """The policy for another scenario of BDRIS-Probe-v0. It shares these very weights."""
        twin = RecurrentPolicy(self._keys, ProbeSetup.of(scenario))
        twin.origin = self.origin
        try:
            twin.network.load_state_dict(self.network.state_dict(keep_vars=True), assign=True)
        except RuntimeError:
            raise InputError(
                f"The weights of {name_of(self.network)} are for {_described(self.setup)}, and do "
                f"not fit {_described(twin.setup)}. Keep to one size, or train policy=belief, "
                "which serves all."
            ) from None
        return twin


def _described(setup: ProbeSetup) -> str:
    antennas, probes, (rows, columns), symbols, sees_was_on = dataclasses.astuple(setup)
    return (
        f"{antennas} antennas, {probes} probes, {rows} × {columns} elements, blocks of {symbols} "
        f"symbols and {'a' if sees_was_on else 'no'} switch_cost"
    )


def _checked_network(policy: Any, units: int, setup: ProbeSetup) -> Any:
    if isinstance(policy, str):
        if policy not in NETWORKS:
            raise unknown("policy", policy, NETWORKS)
        return NETWORKS[policy](setup, units)
    contract = (
        "policy must be a torch.nn.Module, or make one from one argument, the setup. It has a "
        "whole number state_size, and its forward(observation, state) returns (action, state), "
        f"with the shapes (batch, {setup.observation_size}), (batch, {setup.action_size}) and "
        f"(batch, state_size), in float32. But {name_of(policy)}"
    )
    try:
        network = copy.deepcopy(policy) if isinstance(policy, torch.nn.Module) else policy(setup)
        size = getattr(network, "state_size", None)
        if not isinstance(network, torch.nn.Module):
            raise InputError(f"{contract} made an object of the type {type(network).__name__}.")
        if not isinstance(size, int) or size < 0:
            raise InputError(f"{contract} has the state_size {size!r}.")
        device = next(network.parameters(), torch.empty(0)).device
        given = (torch.zeros(2, n, device=device) for n in (setup.observation_size, size))
        with torch.no_grad():  # on a copy, whose buffers may learn from it
            outcome = _shapes(copy.deepcopy(network).eval()(*given))
    except (AttributeError, IndexError, RuntimeError, TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{contract} failed with a batch of 2: {error}") from error
    if outcome != ((2, setup.action_size), (2, size)):
        raise InputError(f"{contract}, with a batch of 2 and state_size {size}, gave {outcome}.")
    return network


def _shapes(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return tuple(map(_shapes, value))
    return tuple(value.shape) if isinstance(value, torch.Tensor) else type(value).__name__
