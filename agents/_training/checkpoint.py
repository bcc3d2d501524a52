"""Saves and restores all that training needs to go on, in one file and without pickle."""

from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from .._runs.stored import damaged
from .._runs.tensors import load_tensors, save_tensors

# DQN alone has the last two.
_COUNTERS = ("num_timesteps", "_n_updates", "_episode_num", "_n_calls", "exploration_rate")
_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def save_checkpoint(path: Path, model: BaseAlgorithm, progress: dict[str, Any]) -> None:
    tensors = {f"policy/{name}": value for name, value in model.policy.state_dict().items()}
    for index, moments in model.policy.optimizer.state_dict()["state"].items():
        tensors |= {f"optimiser/{index}/{name}": value for name, value in moments.items()}
    counters = {name: getattr(model, name) for name in _COUNTERS if hasattr(model, name)}
    notes = {"counters": counters, "progress": progress}
    if (replay := getattr(model, "replay_buffer", None)) is not None:
        for name in _REPLAY:
            tensors[f"replay/{name}"] = torch.from_numpy(getattr(replay, name)[: replay.size()])
        notes["replay"] = {"pos": replay.pos, "full": replay.full}
    save_tensors(path, tensors, notes)


def restore_checkpoint(path: Path, model: BaseAlgorithm) -> dict[str, Any]:
    """Puts the saved state into `model`, and returns the progress that was saved with it."""
    tensors, notes = load_tensors(path)

    def group(prefix: str) -> dict[str, torch.Tensor]:
        return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}

    try:
        model.policy.load_state_dict(group("policy/"))
        optimiser = model.policy.optimizer.state_dict()
        indices = {int(name.split("/")[0]) for name in group("optimiser/")}
        optimiser["state"] = {index: group(f"optimiser/{index}/") for index in indices}
        model.policy.optimizer.load_state_dict(optimiser)
        for name in _COUNTERS:
            if hasattr(model, name):
                setattr(model, name, notes["counters"][name])
        if (replay := getattr(model, "replay_buffer", None)) is not None:
            replay.pos, replay.full = notes["replay"]["pos"], notes["replay"]["full"]
            for name in _REPLAY:
                getattr(replay, name)[: replay.size()] = tensors[f"replay/{name}"].numpy()
        return notes["progress"]
    except (KeyError, RuntimeError, ValueError):
        raise damaged(path, "it does not fit the run's settings") from None
