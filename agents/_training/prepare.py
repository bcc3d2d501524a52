"""Readies a run folder: new, replaced, or to be continued."""

from typing import Any

from bdris_gym import InputError

from .._runs.folder import RunFolder
from .._runs.settings import RunSettings, first_difference, resolve


def start_run(folder: RunFolder, settings: RunSettings, overwrite: bool) -> None:
    if folder.files() and not overwrite:
        raise InputError(
            f"{folder.path} already holds a run. Add --resume to go on with it or --overwrite to "
            "replace it, or choose another --out."
        )
    settings.task().make(settings.tuning().n_envs, "train")  # fails before anything is deleted
    folder.clear()
    folder.write_settings(settings)


def continue_run(folder: RunFolder, wanted: RunSettings) -> None:
    stored = folder.settings()
    if difference := first_difference(stored, wanted):
        raise InputError(
            f"Cannot go on with the run in {folder.path}: {difference}. "
            "Keep its settings, or choose another --out."
        )
    if wanted.steps != stored.steps:
        folder.change_steps(wanted.steps)


def settings_to_resume(folder: RunFolder, keys: dict[str, Any]) -> RunSettings:
    """The stored settings, with whatever the user gave again laid over them."""
    stored = folder.settings()
    kept = stored.model_dump(mode="json", exclude={"hyperparameters"})
    if str(keys.get("algo", stored.algo)).strip().lower() == stored.algo:
        kept |= stored.hyperparameters
    return resolve(kept | keys)
