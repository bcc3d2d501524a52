"""Readies a run folder: new, replaced, or to be continued."""

from typing import Any

from bdris_gym import InputError

from .folder import RunFolder
from .formats import load_tensors
from .settings import RunSettings, first_difference, resolve


def start_run(folder: RunFolder, settings: RunSettings, overwrite: bool) -> None:
    if folder.files() and not overwrite:
        raise InputError(
            f"{folder.path} already holds a run. Add --resume to go on with it or --overwrite to "
            "replace it, or choose another --out."
        )
    settings.task().make(
        settings.checked_hyperparameters().n_envs, "train"
    )  # fails before anything is deleted
    folder.clear()
    folder.write_settings(settings)


def check_continuation(folder: RunFolder, wanted: RunSettings) -> None:
    """Refuses settings that are not the run's own, with other `steps` or a moved channel file."""
    stored = folder.settings()
    refusal = f"Cannot go on with the run in {folder.path}"
    if difference := first_difference(stored, wanted):
        raise InputError(f"{refusal}: {difference}. Keep its settings, or choose another --out.")
    if wanted.task().channel_digest != folder.channel_digest():
        path, before = wanted.scenario["channels"], stored.scenario["channels"]
        cause = "has changed since the run began" if path == before else f"differs from {before}"
        raise InputError(
            f"{refusal}: the channel file {path} {cause}. Give the file that it was trained on, "
            "or start again with --overwrite."
        )
    if wanted.flat() != stored.flat() and folder.checkpoint.exists():
        # Read whole, so that a damaged run is refused before its settings change.
        done = load_tensors(folder.checkpoint)[1]["counters"]["num_timesteps"]
        if folder.best_weights.exists():
            load_tensors(folder.best_weights)
        if wanted.steps < min(done, stored.steps):
            raise InputError(
                f"{refusal}: it has trained for {done:,} steps already, and steps counts from its "
                f"start. Give more than that, not {wanted.steps:,}."
            )


def settings_to_resume(folder: RunFolder, keys: dict[str, Any]) -> RunSettings:
    """The stored settings, with whatever the user gave again laid over them."""
    stored = folder.settings()
    kept = stored.model_dump(mode="json", exclude={"hyperparameters"})
    if str(keys.get("algo", stored.algo)).strip().lower() == stored.algo:
        kept |= stored.hyperparameters
    return resolve(kept | keys)
