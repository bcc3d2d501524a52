"""The learner that is an algorithm of Stable-Baselines3, or any class of that kind."""

import contextlib
import inspect
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.callbacks import BaseCallback, CallbackList, ConvertCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.policies import BaseModel
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from bdris_gym import InputError
from bdris_gym.errors import unknown

from ..envs import record_of
from ..play.task import Task
from .learner import Keys, Learner, Saved, frozen_layers, restored, tensors_under
from .sb3_buffer import restore_buffer, saved_buffer
from .sb3_envs import TrainingEnvs
from .sb3_settings import (
    TUNED,
    NetworkSettings,
    algorithm_class,
    checked,
    family,
    own_keys,
    parameters,
    typed,
)

_BUFFER_KEY = re.compile(r"(replay|rollout)_buffer_(class|kwargs)|optimize_memory_usage")


class Sb3Learner(Learner):
    shaping_keys = ("policy", "policy_kwargs")
    takes_callback = True

    def __init__(self, algo: Any) -> None:
        self.algo, self.limits = algo, TUNED.get(algo, NetworkSettings)
        self.needs_continuous_actions = family(algo) in ("sac", "td3")

    def known_keys(self) -> set[str]:
        return {*self.limits.model_fields, *own_keys(self.algo)}

    def defaults(self, task: Task) -> Keys:
        if self.algo in TUNED:
            return super().defaults(task)
        # Another algorithm takes, of its family's usual keys, those that it has too.
        tuned = Sb3Learner(family(self.algo))
        usual = self.known_keys() & set(tuned.limits.model_fields)
        return {key: value for key, value in tuned.defaults(task).items() if key in usual}

    def settle(self, defaults: Keys, given: Keys) -> Keys:
        """Inside `policy_kwargs` too, `given` wins key by key."""
        tuned = Sb3Learner(family(self.algo))
        untuned = given.keys() - tuned.limits.model_fields.keys()
        given = given | {key: checked(self.algo, key, typed(given[key])) for key in untuned}
        if network := defaults.get("policy_kwargs"):
            # A `net_arch` given beside it wins over a default one inside it.
            network = {key: value for key, value in network.items() if key not in given}
            given["policy_kwargs"] = network | (given.get("policy_kwargs") or {})
        return Learner.settle(tuned, defaults, given)

    def checked_device(self, device: str) -> str | None:
        """Stable-Baselines3 would take the CPU in silence for a missing CUDA."""
        try:
            if device != "auto":
                torch.zeros(1, device=device).cpu()
        except (AssertionError, ImportError, RuntimeError):  # by how torch was built
            raise InputError(
                f"This machine has no device {device!r} that torch can train on. Leave device out "
                "to use the CPU, where any run loads and resumes."
            ) from None
        return device

    def start(self, keys: Keys, tasks: Sequence[Task]) -> None:
        envs, env = TrainingEnvs(tasks, keys["n_envs"], keys["seed"]), tasks[0].env
        discrete = isinstance(envs.action_space, spaces.Discrete)
        if self.algo in ("dqn", "sac", "td3") and discrete == self.needs_continuous_actions:
            needs, others = ("continuous", "dqn") if discrete else ("discrete", "sac")
            modes = ", or another action_mode" if record_of(env).continuous_mode else ""
            raise InputError(
                f"{self.algo.upper()} needs {needs} actions, and these of {env} are not. "
                f"Use ppo or {others}{modes}."
            )
        unbounded = isinstance(envs.action_space, spaces.Box) and not envs.action_space.is_bounded()
        if unbounded and (wrapping := tasks[0].wrapping):
            raise InputError(
                f"Under the wrappers {wrapping.names} the actions have no bounds, which "
                "Stable-Baselines3 needs. ClipAction takes them away: leave it out, since the "
                "algorithm clips its own actions. Give any other wrapper a bounded action_space."
            )
        self.model = make_model(self.algo, keys, envs)
        for layer in frozen_layers(self.model.policy):
            if not isinstance(layer, BaseModel):  # a target network is the algorithm's own affair
                layer.train = lambda mode=True, layer=layer: layer  # each update calls this
        self.export = self.model.save
        self._noise: dict[str, np.ndarray] = {}  # of a checkpoint, until `learn` can set it
        self._counters = ["num_timesteps", "_n_updates", "_episode_num"]
        self._counters += ["_n_calls", "exploration_rate"] * (family(self.algo) == "dqn")
        private = ["_last_obs", "_last_episode_starts"]
        private += ["_last_lstm_states"] * hasattr(self.model.policy, "lstm_actor")
        if lacking := sorted({*self._counters, *private} - vars(self.model).keys()):
            raise InputError(
                f"This {type(self.model).__name__} has no {lacking[0]}, without which a run cannot "
                "resume. Install the version of stable-baselines3 that bdris-gym asks for."
            )
        mean, spread = map(torch.from_numpy, envs.observation_scales())
        for module in self.model.policy.modules():
            if isinstance(module, Standardise):
                module.mean.copy_(mean)
                module.scale.copy_(spread)

    @property
    def steps(self) -> int:  # type: ignore[override]
        return self.model.num_timesteps

    def learn(self, until: int, between_updates: Callable[[], None], log: Any) -> None:
        model = self.model
        model.set_logger(Logger(None, [_Log(log)]))
        # MaskablePPO asks the envs for a mask unless told that every action is allowed.
        masks = "use_masking" in inspect.signature(model.learn).parameters
        callbacks: list[BaseCallback] = [
            _BetweenUpdates(between_updates, random_state(model), self._noise)
        ]
        callbacks += [] if self.callback is None else [_UsersCallback(self)]
        try:
            model.learn(
                until - self.steps,
                callback=callbacks if callbacks[1:] else callbacks[0],
                # The algorithms with a replay buffer count episodes here, and the others updates.
                log_interval=model.n_envs if hasattr(model, "replay_buffer") else 1,
                reset_num_timesteps=False,
                **({"use_masking": False} if masks else {}),
            )
        except ValueError as error:
            if "more than 1 value per channel" not in str(error):
                raise
            raise InputError(
                "An update has a batch of one step, on which BatchNorm cannot train. Give a "
                "batch_size of 2 or more that divides any rollout (n_envs × n_steps), or use "
                "LayerNorm."
            ) from error
        model.logger.dump(self.steps)

    def policy(self, task: Task) -> Any:
        return self.model.policy

    def weights(self) -> Saved:
        seen, actions = self.model.observation_space, self.model.action_space
        notes: Keys = {"observations": seen.shape[0], "actions": int(getattr(actions, "n", 0))}
        notes["observation_range"] = [seen.low.tolist(), seen.high.tolist()]
        if isinstance(actions, spaces.Box):
            notes["action_range"] = [actions.low.tolist(), actions.high.tolist()]
        return self.model.policy.state_dict(keep_vars=True), notes

    def load(self, keys: Keys, saved: Saved) -> Any:
        weights, notes = saved
        seen, count = _box(notes["observation_range"]), notes["actions"]
        actions = spaces.Discrete(count) if count else _box(notes["action_range"])
        stand_in: Any = gym.Env()
        stand_in.observation_space, stand_in.action_space = seen, actions
        # A policy needs no buffer, and the options of the user's own would not fit the usual one.
        keys = {key: value for key, value in keys.items() if not _BUFFER_KEY.fullmatch(key)}
        keys |= {"seed": None} | ({"buffer_size": 1} if "buffer_size" in keys else {})
        with _generators_kept(), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about batches that it will never see
            policy = make_model(self.algo, keys, DummyVecEnv([lambda: stand_in])).policy
        policy.load_state_dict(restored(policy.state_dict(), weights, ""))
        policy.set_training_mode(False)
        return policy

    def checkpoint(self) -> Saved:
        model = self.model
        arrays: Keys = {"loose": _loose_tensors(model), "episode/actions": model.env.actions}
        for part, state in model.get_parameters().items():
            arrays[_stored(part)] = state["state"] if "param_groups" in state else state
        if noises := _noises(model):  # Ornstein-Uhlenbeck's remembers its last value
            kept = [name for name, value in vars(noises[0]).items() if type(value) is np.ndarray]
            arrays["noise"] = {name: [vars(each)[name] for each in noises] for name in kept}
        counters = {name: getattr(model, name) for name in self._counters}
        notes = {"counters": counters, "random": random_state(model)}
        if (replay := getattr(model, "replay_buffer", None)) is not None:
            rows, facts = saved_buffer(replay, _layers(model))
            arrays, notes = {**arrays, **rows}, notes | facts
        return arrays, notes

    def restore(self, saved: Saved) -> None:
        model, (arrays, notes) = self.model, saved
        parts = model.get_parameters().items()
        model.set_parameters({k: restored(state, arrays, f"{_stored(k)}/") for k, state in parts})
        for name, tensor in _loose_tensors(model).items():
            tensor.data = torch.from_numpy(arrays[f"loose/{name}"]).to(tensor.device)
        for name in self._counters:
            setattr(model, name, notes["counters"][name])
        self._noise = {name: each.numpy() for name, each in tensors_under(arrays, "noise/").items()}
        if (replay := getattr(model, "replay_buffer", None)) is not None:
            restore_buffer(replay, saved, _layers(model))
        actions = arrays["episode/actions"]
        model._last_obs = model.env.replay(model.num_timesteps, actions)
        model._last_episode_starts = np.full(model.n_envs, not len(actions))
        if notes["random"]:
            set_random_state(model, notes["random"])


class Standardise(BaseFeaturesExtractor):
    """Centres and scales observations by fixed values that are saved with the weights.

    SB3 zips name this class by its module path, so it must stay importable from here.
    """

    mean: torch.Tensor
    scale: torch.Tensor

    def __init__(self, observation_space: spaces.Box) -> None:
        size = observation_space.shape[0]
        super().__init__(observation_space, size)
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("scale", torch.ones(size))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return (observations - self.mean) / self.scale


def make_model(algo: Any, given: Keys, envs: VecEnv) -> Any:
    """The run's algorithm, with its hyperparameters, on `envs`."""
    kind = algorithm_class(algo)
    keys = {key: value for key, value in given.items() if key not in NetworkSettings.model_fields}
    aliases = kind.policy_aliases
    policy = keys.pop("policy", "MlpPolicy" if "MlpPolicy" in aliases else next(iter(aliases)))

    network = {"net_arch": list(given["net_arch"]), "features_extractor_class": Standardise}
    taken = parameters(aliases.get(policy, policy)) if policy in aliases else network
    keys["policy_kwargs"] = {key: value for key, value in network.items() if key in taken} | (
        keys.get("policy_kwargs") or {}
    )
    if isinstance(activation := keys["policy_kwargs"].get("activation_fn"), str):
        if activation not in torch.nn.modules.activation.__all__:
            raise unknown("activation_fn", activation, torch.nn.modules.activation.__all__)
        keys["policy_kwargs"]["activation_fn"] = getattr(torch.nn, activation)
    if isinstance(noise := keys.get("action_noise"), float):
        ones = np.ones(envs.action_space.shape or ())
        keys["action_noise"] = NormalActionNoise(0 * ones, noise * ones)
    if isinstance(rate := keys.get("learning_rate"), float):
        # SB3 reads the schedule after a rollout, so one that ended with the run would give the
        # last update a rate of 0.
        span = 1 + envs.num_envs * keys.get("train_freq", keys.get("n_steps", 1)) / given["steps"]
        keys["learning_rate"] = LinearSchedule(rate * span, 0.0, end_fraction=span)
    try:
        # The default networks are too small to gain from a GPU.
        return kind(policy, envs, **{"device": "cpu"} | keys)
    except (AssertionError, TypeError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"{kind.__name__} does not take these settings ({error}). Check its hyperparameters, "
            "and that action_mode gives the kind of actions that it needs."
        ) from error


def _box(ends: Any) -> spaces.Box:
    return spaces.Box(*np.array(ends, np.float32))


def _stored(part: str) -> str:
    return "optimiser" if part == "policy.optimizer" else part


def _noises(model: Any) -> list[Any]:
    """Each env's source of action noise."""
    noise = getattr(model, "action_noise", None)
    return [] if noise is None else getattr(noise, "noises", [noise])


def _layers(model: Any) -> set[torch.nn.Module]:
    networks = [each for each in vars(model).values() if isinstance(each, torch.nn.Module)]
    return {layer for network in networks for layer in network.modules()}


def _loose_tensors(model: Any) -> dict[str, torch.Tensor]:
    """Those outside the networks, such as SAC's temperature and a recurrent policy's memory."""
    tensors = {name: value for name, value in vars(model).items() if torch.is_tensor(value)}
    if memory := getattr(model, "_last_lstm_states", None):
        # A new model's four states are two tensors, each used twice.
        memory = model._last_lstm_states = type(memory)(
            *(tuple(t.clone() for t in s) for s in memory)
        )
        tensors |= {f"lstm/{index}": tensor for index, tensor in enumerate(memory.pi + memory.vf)}
    return tensors


@contextlib.contextmanager
def _generators_kept() -> Iterator[None]:
    """Making a network draws from them, and the caller may be in the middle of a training."""
    state = np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def random_state(model: Any) -> dict[str, Any]:
    """The generators that Stable-Baselines3 draws from. A GPU has one of its own."""
    legacy: Any = np.random.get_state(legacy=False)  # noqa: NPY002
    legacy["state"]["key"] = legacy["state"]["key"].tolist()
    on_device = {}
    if (device := model.device).type != "cpu":
        state = torch.get_device_module(device).get_rng_state(device)
        on_device[device.type] = state.numpy().tobytes().hex()
    return on_device | {
        "torch": torch.get_rng_state().numpy().tobytes().hex(),
        "numpy": legacy,
        "actions": model.action_space.np_random.bit_generator.state,
    }


def set_random_state(model: Any, state: dict[str, Any]) -> None:
    def of_torch(key: str) -> torch.Tensor:
        return torch.tensor(list(bytes.fromhex(state[key])), dtype=torch.uint8)

    torch.set_rng_state(of_torch("torch"))
    if (device := model.device).type in state:  # on another kind of device it starts afresh
        torch.get_device_module(device).set_rng_state(of_torch(device.type), device)
    np.random.set_state(state["numpy"])  # noqa: NPY002
    model.action_space.np_random.bit_generator.state = state["actions"]


class _BetweenUpdates(BaseCallback):
    """Calls `hook` where no collected step is still waiting for its update."""

    def __init__(self, hook: Callable[[], None], generators: Keys, noise: Keys) -> None:
        super().__init__()
        self._hook, self._noise = hook, noise
        self._generators: dict[str, Any] | None = generators

    def _on_rollout_start(self) -> None:
        if self._generators:  # they were saved at this point of the loop
            set_random_state(self.model, self._generators)
            for name, values in self._noise.items():
                for noise, value in zip(_noises(self.model), values, strict=True):
                    setattr(noise, name, value)
            self._generators = None
        self._hook()
        if getattr(self.model, "use_sde", False):  # its noise was drawn before that point
            explorer: Any = getattr(self.model, "actor", self.model.policy)
            explorer.reset_noise(self.model.n_envs)

    def _on_step(self) -> bool:
        return True


class _UsersCallback(CallbackList):
    """Puts off a stop until the next update is made, since only then is a checkpoint whole."""

    def __init__(self, learner: Learner) -> None:
        given = learner.callback if isinstance(learner.callback, list) else [learner.callback]
        super().__init__([c if isinstance(c, BaseCallback) else ConvertCallback(c) for c in given])
        self._learner = learner

    def _on_step(self) -> bool:
        if not self._learner.is_told_to_stop and not super()._on_step():
            self._learner.is_told_to_stop = True
            self.on_training_end()
            self.callbacks = []
        return True


class _Log(TensorBoardOutputFormat):
    """Writes through the trainer's writer."""

    def __init__(self, writer: Any) -> None:
        self.writer, self._is_closed = writer, False
