"""The learner that backpropagates the reward's own gradient through any `torch.nn.Module`."""

import copy
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import torch
from gymnasium import spaces
from pydantic import Field
from stable_baselines3.common.policies import BasePolicy

from bdris_gym import BDRISBeamEnv, InputError, Scenario
from bdris_gym.envs import observed_links
from bdris_gym.errors import listed, name_of, unknown
from bdris_gym.physics import Links, Panel, make_reward
from bdris_gym.settings import Number, Whole

from ..envs import record_of
from ..envs.beam.site_model import fit_site_model
from ..play.episodes import training_seed
from ..play.rule import Rule, State, scored_env
from ..play.task import Task
from .learner import Hyperparameters, Keys, Learner, Saved, frozen_layers, restored, seeded
from .panel_network import PanelNetwork, SiteNetwork
from .search_network import SearchNetwork, weaknesses
from .setup import SCENARIO_KEYS, Setup

NETWORKS = {"panel": PanelNetwork, "site": SiteNetwork, "search": SearchNetwork}

_EPISODE_BLOCKS = 25  # of training: short episodes meet more positions, and are quick to resume
_WARM_UP = 20  # updates
_ESTIMATED_KEYS = ("csi_error_db", "phase_error_deg", "insertion_loss_db")  # known to `search`


class GradientSettings(Hyperparameters):
    steps: Whole = Field(default=40_000, ge=1)
    n_envs: Whole = Field(default=16, ge=1, le=4096)  # the blocks of one update
    validate_every: Whole = Field(default=8_000, ge=1)
    validation_episodes: Whole = Field(default=10, ge=1, le=10_000)
    learning_rate: Number = Field(default=5e-3, gt=0, le=1)  # falls linearly to zero
    policy: str = "panel"  # one of NETWORKS. The user's own module takes its place.
    stages: Whole = Field(default=10, ge=1, le=200)  # of one of NETWORKS


class GradientLearner(Learner):
    limits = GradientSettings
    mixes_sizes = True

    def start(self, keys: Keys, tasks: Sequence[Task]) -> None:
        _check(keys, tasks[0])
        self.keys, self.main = keys, NetworkPolicy(keys, setup_of(tasks[0].scenario), trains=True)
        if not (weights := list(self.main.network.parameters())):
            raise InputError(f"{name_of(keys['policy'])} has no parameters to train.")
        self.optimiser = torch.optim.Adam(weights, betas=(0.9, 0.99))
        self.members = [self.main, *map(self.policy, tasks[1:])]
        if keys["n_envs"] == 1:
            _check_single_block(self.main)
        self.envs = [_training_envs(task, keys["n_envs"]) for task in tasks]

    def learn(self, until: int, between_updates: Callable[[], None], log: Any) -> None:
        blocks = self.keys["n_envs"]
        observations: dict[int, np.ndarray] = {}
        while self.steps < until:
            between_updates()
            # The members of a mix take turns. Their networks share one set of weights.
            update = self.steps // blocks
            turn, member = divmod(update, len(self.envs))
            policy, envs = self.members[member], self.envs[member]
            block = turn % envs.episode_blocks
            if block == 0 or member not in observations:
                observations[member] = self._enter(envs, block)

            with seeded(training_seed(self.keys["seed"], self.steps)):  # for dropout
                actions = policy.train()(torch.from_numpy(observations[member]))[0].cpu()
            if actions.isnan().any():
                raise InputError(
                    f"Training diverged by step {self.steps:,}: the network's actions hold NaN. "
                    "Lower learning_rate, or look for a division by zero in a network of your own."
                )
            observations[member], rewards, _, _, info = envs.step(actions.detach().numpy())
            self.optimiser.zero_grad()
            actions.backward(-torch.from_numpy(info["gradient"]))

            unit_step(
                self.optimiser, self.keys["learning_rate"], update, self.steps / until, policy
            )
            self.steps += blocks
            if block == 0:
                log.add_scalar(f"train/reward_{member}", rewards.mean(), self.steps)

    def _enter(self, envs: Any, block: int) -> np.ndarray:
        """What `envs` show at a block of their episodes, which only a resumed run finds begun."""
        begun = self.steps - block * len(self.envs) * envs.num_envs
        observations: np.ndarray = envs.reset(seed=training_seed(self.keys["seed"], begun))[0]
        for _ in range(block):  # no action changes a later block
            observations = envs.step(np.zeros(envs.action_space.shape))[0]
        return observations

    def policy(self, task: Task) -> "NetworkPolicy":
        return self.main.for_scenario(task.scenario)

    def weights(self) -> Saved:
        return self.main.network.state_dict(keep_vars=True), dataclasses.asdict(self.main.setup)

    def load(self, keys: Keys, saved: Saved) -> "NetworkPolicy":
        setup = Setup(**{key: saved[1][key] for key in Setup.__annotations__ if key in saved[1]})
        policy = NetworkPolicy(keys, setup)
        policy.network.load_state_dict(restored(policy.network.state_dict(), saved[0], ""))
        return policy

    def checkpoint(self) -> Saved:
        arrays = {"network": self.weights()[0], "adam": self.optimiser.state_dict()["state"]}
        return arrays, {"steps": self.steps}

    def restore(self, saved: Saved) -> None:
        arrays, notes = saved
        network = self.main.network
        network.load_state_dict(restored(network.state_dict(), arrays, "network/"))
        self.optimiser.load_state_dict(restored(self.optimiser.state_dict(), arrays, "adam/"))
        self.steps = notes["steps"]


class NetworkPolicy(Rule, BasePolicy):  # type: ignore[misc]
    """A `network`, untrained at first, as a policy of Stable-Baselines3 that has no critic."""

    origin: Any = None  # what it was trained on, once it is loaded from a run folder

    def __init__(
        self, keys: Keys, setup: Setup, scenario: Scenario | None = None, trains: bool = False
    ) -> None:
        seen: Any = spaces.Box(-np.inf, np.inf, (setup.observation_size,))
        if scenario:
            seen = BDRISBeamEnv(scenario, part="all").observation_space
        super().__init__(seen, spaces.Box(-1, 1, (setup.action_size,)))
        self._keys, self.setup, policy = keys, setup, keys["policy"]
        self._scenario: Scenario | None = None  # until it is tried, which needs no site model
        try:
            with seeded(keys["seed"]):
                self.network = _make_network(policy, keys["stages"], setup)
                if trains:
                    check_on_cpu(self.network)
                self._frozen = frozen_layers(self.network)
                outcome: object = self.act(np.zeros((2, setup.observation_size)), None)[0].shape
        except (AttributeError, RuntimeError, TypeError) as error:
            if isinstance(policy, str):  # a built-in network, so the fault is not the user's
                raise
            outcome = error
        if outcome != (2, setup.action_size):
            raise InputError(
                f"policy must be a torch.nn.Module from (batch, {setup.observation_size}) to "
                f"(batch, {setup.action_size}), or make one from one argument, the setup. With a "
                f"batch of 2, {name_of(policy)} gave: {outcome}"
            )
        self._scenario = scenario

    def start(self, observations: np.ndarray, seeds: Sequence[int]) -> State:
        estimates = self._scenario and isinstance(self.network, SearchNetwork)
        return fit_site_model(self._scenario).start() if self._scenario and estimates else None

    def act(self, observations: np.ndarray, state: State) -> tuple[np.ndarray, State]:
        """`search` learns no site, so it acts on the links of the baselines' site model."""
        if observations.shape[1:] != self.observation_space.shape:
            raise InputError(
                f"The network is set up for observations of {self.setup.observation_size} values, "
                f"not {observations.shape[-1]}. Use its for_scenario(env.scenario)."
            )
        keys = self.setup.scenario_keys()
        if self._scenario and isinstance(self.network, SearchNetwork):
            keys |= {key: getattr(self._scenario, key) for key in _ESTIMATED_KEYS}
        _check_setup({key: value for key, value in keys.items() if key != "panel_columns"})
        with torch.no_grad():
            if self._scenario and isinstance(self.network, SearchNetwork):
                site = fit_site_model(self._scenario)
                links, state = site.read(observations, state)
                searches = site.methods[0].effort.restart_rounds > 0
                actions = self._completed(self.network.solve(links, searches).clamp(-1, 1), links)
            else:
                actions = self.eval()(torch.from_numpy(observations.astype(np.float32)))[0]
        return np.asarray(actions.float().numpy(force=True)), state

    def weaknesses(self) -> list[str]:
        """Its warnings for this scenario."""
        searches = isinstance(self.network, SearchNetwork)
        return weaknesses(self._scenario) if searches and self._scenario else []

    def knows_site(self) -> bool:
        return not (self.origin and self.origin.is_shipped)

    def is_memoryless(self) -> bool:
        """A user's own network may keep anything."""
        exact = not self._scenario or self._scenario.csi_error_db is None
        return isinstance(self._keys["policy"], str) and exact

    def forward(self, obs: Any, deterministic: bool = True) -> tuple[torch.Tensor, None, None]:
        """The actions, and None where an actor-critic gives its values and log probabilities."""
        return self._predict(obs), None, None

    def _predict(self, observation: Any, deterministic: bool = True) -> torch.Tensor:
        double = {each.dtype.to_real() for each in self.parameters()} == {torch.float64}
        seen = observation.to(self.device, torch.float64 if double else torch.float32)
        actions = self.network(seen).clamp(-1, 1)
        if self.setup.precoder != "action" or not isinstance(self._keys["policy"], str):
            return actions
        scenario = Scenario.model_construct(**self.setup.scenario_keys())
        links, panel = observed_links(seen.numpy(force=True), scenario), Panel(scenario)
        return self._completed(actions, panel.applied(links, panel.phase_errors))

    def _completed(self, panels: torch.Tensor, links: Links) -> torch.Tensor:
        """A built-in network sets the panel alone. If a precoder must follow, it is WMMSE's."""
        if self.setup.precoder != "action":
            return panels
        reward = make_reward(Scenario.model_construct(**self.setup.scenario_keys()))
        actions = reward.completed(links, panels.numpy(force=True))
        return torch.hstack([panels, torch.from_numpy(actions[:, panels.shape[1] :]).to(panels)])

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        for layer in self._frozen:
            layer.eval()
        return self

    def _get_constructor_parameters(self) -> Keys:
        """For `save` and `load`."""
        return {"keys": self._keys, "setup": self.setup, "scenario": self._scenario}

    def for_scenario(self, scenario: Scenario) -> "NetworkPolicy":
        """The policy for another scenario of BDRIS-Beam-v0. It shares these very weights."""
        setup = setup_of(scenario)
        if isinstance(self.network, SiteNetwork) and setup.num_elements == self.setup.num_elements:
            # Its weights lie on a grid of the shape that it was trained with.
            setup = dataclasses.replace(setup, panel_columns=self.setup.panel_columns)
        twin = NetworkPolicy(self._keys, setup, scenario)
        twin.origin = self.origin
        try:
            twin.network.load_state_dict(self.network.state_dict(keep_vars=True), assign=True)
        except RuntimeError:
            made, wanted = (dataclasses.asdict(each.setup) for each in (self, twin))
            keys = [key for key in SCENARIO_KEYS if made[key] != wanted[key]]
            changes = ", ".join(f"{key} from {made[key]} to {wanted[key]}" for key in keys)
            raise InputError(
                f"The weights of {name_of(self.network)} do not fit a change of {changes}. Keep to "
                "one size, or train policy=panel, which serves all."
            ) from None
        return twin


def unit_step(
    optimiser: torch.optim.Optimizer,
    rate: float,
    update: int,
    done: float,
    network: torch.nn.Module,
) -> None:
    """The rate rises over the first updates, and falls to zero with the share that is `done`."""
    # Only the gradient's direction counts, so that all members of a mix weigh alike.
    gradients = [each.grad for each in network.parameters() if each.grad is not None]
    length = torch.nn.utils.get_total_norm(gradients) + 1e-30
    for gradient in gradients:
        gradient /= length
    optimiser.param_groups[0]["lr"] = min((update + 1) / _WARM_UP, 1) * (1 - done) * rate
    optimiser.step()


def _check_setup(keys: Keys) -> None:
    """A network that is called inside a user's own policy is out of reach of `for_scenario`."""
    env = scored_env()
    if env and (other := [f"{k}={v}" for k, v in keys.items() if getattr(env.scenario, k) != v]):
        raise InputError(
            f"One of your policies calls a network that is set up for {listed(other)}, unlike this "
            "scenario, and so would earn less than it could. Call network.for_scenario(scenario) "
            "in its place, or give pretrained the scenario's keys."
        )


def _make_network(policy: Any, stages: int, setup: Setup) -> Any:
    if not isinstance(policy, str):
        return copy.deepcopy(policy) if isinstance(policy, torch.nn.Module) else policy(setup)
    if policy not in NETWORKS:
        raise unknown("policy", policy, NETWORKS)
    if setup.precoder == "action":
        setup = dataclasses.replace(setup, precoder="wmmse")
    return NETWORKS[policy](setup, stages)


def setup_of(scenario: Scenario) -> Setup:
    env = BDRISBeamEnv(scenario, part="all")
    keys = {key: getattr(env.scenario, key) for key in SCENARIO_KEYS}
    rows, columns = env.scenario.panel_shape or (1, 1)
    keys["panel_columns"] = None if rows == columns else columns
    return Setup(spaces.flatdim(env.observation_space), spaces.flatdim(env.action_space), **keys)


def _check(keys: Keys, task: Task) -> None:
    if not record_of(task.env).has_gradient:
        raise InputError(
            f"{task.env} has no gradient to follow, since its reward does not vary smoothly with "
            "its action. Use ppo, or the env BDRIS-Beam-v0 or BDRIS-Probe-v0."
        )
    check_unwrapped(task)
    if not isinstance(keys["policy"], str) and keys["stages"] != GradientSettings().stages:
        raise InputError("stages shapes the built-in networks, not yours. Leave it out.")


def check_unwrapped(task: Task) -> None:
    if task.wrapping:
        raise InputError(
            "The gradient is that of the env's own reward in its own action, so it cannot pass "
            "through wrappers. Leave them out, and put what they do into a policy of your own."
        )


def check_on_cpu(network: torch.nn.Module) -> None:
    for tensor in (*network.parameters(), *network.buffers()):
        if tensor.device.type != "cpu":
            raise InputError(
                f"{name_of(network)} is on {tensor.device}, but gradient trains on the CPU, where "
                "the env computes the gradient. Give it as policy=network.cpu(), and move the "
                "trained agent afterwards."
            )


def _check_single_block(policy: NetworkPolicy) -> None:
    """Tries a batch of one, and then undoes what that taught the network's buffers."""
    before = copy.deepcopy(policy.state_dict())
    try:
        with seeded(0), torch.no_grad():
            policy.train()(torch.zeros(1, policy.setup.observation_size))
    except ValueError as error:
        raise InputError(
            f"With n_envs=1 an update has a batch of one block, on which {name_of(policy.network)} "
            f"cannot train ({error}). BatchNorm needs two: raise n_envs, or use LayerNorm."
        ) from error
    policy.load_state_dict(before)


def _training_envs(task: Task, count: int) -> Any:
    if not task.scenario.world:  # whose later blocks may differ from its first
        task = task.changed({"episode_blocks": min(task.scenario.episode_blocks, _EPISODE_BLOCKS)})
    return task.make(count, "train", gradient=True)
