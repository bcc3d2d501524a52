"""`Learner`: what a run folder trains, saves and loads.

Validation, checkpoints, resuming, studies and reports are written against this class alone.
"""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import IO, Any

import numpy as np
from pydantic import Field

from bdris_gym import InputError
from bdris_gym.envs import MAX_ENVS
from bdris_gym.settings import Settings, Whole

from ..envs import record_of
from ..play.task import Task

Keys = dict[str, Any]
# Arrays or torch tensors by name, and notes that JSON can hold. Those in a nested mapping come
# back as `outer/inner`.
Saved = tuple[Mapping[str, Any], dict[str, Any]]


class Hyperparameters(Settings):
    """What every learner has. Its own subclass adds the rest, with their defaults and limits."""

    steps: Whole = Field(default=1_000_000, ge=1)
    n_envs: Whole = Field(default=64, ge=1, le=MAX_ENVS)
    validate_every: Whole = Field(default=50_000, ge=1)  # steps; a checkpoint follows each
    validation_episodes: Whole = Field(default=200, ge=1, le=10_000)


class Learner(ABC):
    """An algorithm and, after `start`, one run of it.

    `keys` are the run's hyperparameters and its `seed`, with the user's objects in their places.
    """

    limits: type[Hyperparameters] = Hyperparameters
    shaping_keys: tuple[str, ...] = ("policy",)  # the user's objects that `load` needs
    mixes_sizes = False  # whether the members of a mix take turns, and so may differ in size
    needs_continuous_actions = False
    # Writes the model in its library's own form, if it has one, for best_model.zip.
    export: Callable[[IO[bytes]], None] | None = None
    takes_callback = False
    callback: Any = None  # the user's own, as Stable-Baselines3 takes one
    is_told_to_stop = False  # by that callback
    steps = 0  # the env steps trained so far

    def __init__(self, algo: Any) -> None:
        self.algo = algo  # its name, or the user's class

    def known_keys(self) -> set[str]:
        return set(self.limits.model_fields)

    def defaults(self, task: Task) -> Keys:
        tuned = record_of(task.env).defaults(self.algo, task.scenario)
        return self.limits().model_dump(mode="json") | tuned

    def settle(self, defaults: Keys, given: Keys) -> Keys:
        """`given` over `defaults`, checked. The user's objects pass as they are."""
        values = defaults | given
        limited = {k: v for k, v in values.items() if k in self.limits.model_fields and is_plain(v)}
        return values | self.limits(**limited).model_dump(mode="json", include=set(limited))

    def checked_device(self, device: str) -> str | None:
        """What `start` is told as the key `device`, if anything. No run stores it."""
        if device not in ("cpu", "auto"):
            raise InputError(f"{self.algo} trains on the CPU, not on {device}. Leave device out.")
        return None

    @abstractmethod
    def start(self, keys: Keys, tasks: Sequence[Task]) -> None:
        """Begins an untrained run on a mix's members or one task, or refuses one that cannot train.

        It is tried once before anything is written.
        """

    @abstractmethod
    def learn(self, until: int, between_updates: Callable[[], None], log: Any) -> None:
        """Trains until so many `steps`, and writes to the TensorBoard writer `log`.

        Calls `between_updates` before each update, when a `checkpoint` would be whole. That call
        may validate, save, or raise in order to stop.
        """

    @abstractmethod
    def policy(self, task: Task) -> Any:
        """The present policy for one of the tasks, with Stable-Baselines3's `predict`."""

    @abstractmethod
    def weights(self) -> Saved:
        """What `load` needs. Tensors that are not trained must not `requires_grad`."""

    @abstractmethod
    def load(self, keys: Keys, saved: Saved) -> Any:
        """The saved policy. One that serves any size has a method `for_scenario(scenario)`."""

    @abstractmethod
    def checkpoint(self) -> Saved:
        """What `restore` needs to end with the very weights of an unbroken run."""

    @abstractmethod
    def restore(self, saved: Saved) -> None: ...


def tensors_under(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, Any]:
    """The saved arrays whose names begin with `prefix`, as torch tensors under the rest."""
    import torch  # slow to import

    names = [name for name in arrays if name.startswith(prefix)]
    return {name.removeprefix(prefix): torch.from_numpy(arrays[name]) for name in names}


def restored(state: Keys, arrays: Mapping[str, np.ndarray], prefix: str) -> Keys:
    """The `state_dict` of a torch module or optimiser, with what is saved under `prefix`."""
    stored = tensors_under(arrays, prefix)
    if "param_groups" not in state:
        sparse = [
            name for name in stored if "sparse" in str(getattr(state.get(name), "layout", ""))
        ]
        return stored | {name: stored[name].to_sparse(layout=state[name].layout) for name in sparse}
    indices = {int(name.split("/")[0]) for name in stored}
    return state | {"state": {i: tensors_under(arrays, f"{prefix}{i}/") for i in indices}}


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seeds torch, and afterwards gives the caller's random state back."""
    import torch  # slow to import

    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def frozen_layers(network: Any) -> list[Any]:
    """The layers of a new torch module that were put in `eval()` while their parent was not."""
    parents = [module for module in network.modules() if module.training]
    return [layer for parent in parents for layer in parent.children() if not layer.training]


def is_plain(value: Any) -> bool:
    """Whether JSON can hold it."""
    if isinstance(value, dict | list | tuple):
        return all(map(is_plain, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | int | float | np.generic | np.ndarray | None)
