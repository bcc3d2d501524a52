"""Saves and restores all that training needs to go on, in one file and without pickle."""

from pathlib import Path
from typing import Any

import numpy as np
import torch

from ..runs.formats import damaged, load_tensors, save_tensors

# DQN alone has the last two.
_COUNTERS = ("num_timesteps", "_n_updates", "_episode_num", "_n_calls", "exploration_rate")
_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def save_checkpoint(path: Path, model: Any, progress: dict[str, Any]) -> None:
    arrays: dict[str, Any] = {
        f"loose/{name}": tensor for name, tensor in _loose_tensors(model).items()
    }
    for part, state in model.get_parameters().items():
        if "param_groups" in state:  # an optimiser
            moments = state["state"].items()
            state = {f"{index}/{name}": each[name] for index, each in moments for name in each}
        arrays |= {f"{_prefix(part)}{name}": value for name, value in state.items()}
    arrays["episode/actions"] = np.array(model.env.actions)
    counters = {name: getattr(model, name) for name in _COUNTERS if hasattr(model, name)}
    notes = {"counters": counters, "progress": progress, "random": random_state(model)}
    if (replay := getattr(model, "replay_buffer", None)) is not None:
        arrays |= {
            f"replay/{name}": getattr(replay, name)[: replay.size()]
            for name in _REPLAY
            if hasattr(replay, name)
        }
        notes["replay"] = {"pos": replay.pos, "full": replay.full}
    save_tensors(path, arrays, notes)


def restore_checkpoint(path: Path, model: Any) -> dict[str, Any]:
    """Puts the saved state into `model`, and returns the progress that was saved with it."""
    arrays, notes = load_tensors(path)

    def group(prefix: str) -> dict[str, torch.Tensor]:
        names = [name for name in arrays if name.startswith(prefix)]
        return {name.removeprefix(prefix): torch.from_numpy(arrays[name]) for name in names}

    try:
        parts = model.get_parameters()
        for part, state in parts.items():
            stored = group(_prefix(part))
            if "param_groups" in state:
                indices = {int(name.split("/")[0]) for name in stored}
                state["state"] = {index: group(f"{_prefix(part)}{index}/") for index in indices}
            else:
                parts[part] = stored
        model.set_parameters(parts)
        for name, tensor in _loose_tensors(model).items():
            tensor.data = torch.from_numpy(arrays[f"loose/{name}"]).to(tensor.device)
        for name in _COUNTERS:
            if hasattr(model, name):
                setattr(model, name, notes["counters"][name])
        if (replay := getattr(model, "replay_buffer", None)) is not None:
            replay.pos, replay.full = notes["replay"]["pos"], notes["replay"]["full"]
            for name, rows in group("replay/").items():
                getattr(replay, name)[: replay.size()] = rows.numpy()
        # Format 1 holds neither the episodes nor the generators, so those start afresh.
        actions = arrays.get("episode/actions", ())
        model._last_obs = model.env.replay(model.num_timesteps, actions)
        model._last_episode_starts = np.full(model.n_envs, not len(actions))
        if "random" in notes:
            set_random_state(model, notes["random"])
        return notes["progress"]
    except (KeyError, RuntimeError, ValueError):
        raise damaged(path, "it does not fit the run's settings") from None


def _prefix(part: str) -> str:
    return "optimiser/" if part == "policy.optimizer" else f"{part}/"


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


def random_state(model: Any) -> dict[str, Any]:
    """The three generators that Stable-Baselines3 draws from."""
    legacy: Any = np.random.get_state(legacy=False)  # noqa: NPY002
    legacy["state"]["key"] = legacy["state"]["key"].tolist()
    return {
        "torch": torch.get_rng_state().numpy().tobytes().hex(),
        "numpy": legacy,
        "actions": model.action_space.np_random.bit_generator.state,
    }


def set_random_state(model: Any, state: dict[str, Any]) -> None:
    torch.set_rng_state(torch.tensor(list(bytes.fromhex(state["torch"])), dtype=torch.uint8))
    np.random.set_state(state["numpy"])  # noqa: NPY002
    model.action_space.np_random.bit_generator.state = state["actions"]
