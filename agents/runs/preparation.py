"""Readies a run folder: new, replaced, or to be continued."""

import contextlib
from collections.abc import Iterator
from typing import Any

from bdris_gym import InputError
from bdris_gym.output.files import make_writable_folder

from .folder import RunFolder
from .formats import STUDY_FILE, load_tensors
from .hyperparameters import algorithm_name
from .settings import RunSettings, first_difference, known_keys, resolve


def settings_for(folder: RunFolder, keys: dict[str, Any], resume: bool) -> RunSettings:
    """The settings of a single run, from what the user gave and, to resume, what is stored."""
    if (folder.path / STUDY_FILE).exists():
        raise InputError(
            f"{folder.path} holds a study. Give its --config, or choose another --out."
        )
    # A kill can come between making the folder and the first write.
    unwritten = folder.path.is_dir() and not folder.manifest.exists() and "algo" in keys
    return _settings_to_resume(folder, keys) if resume and not unwritten else resolve(keys)


@contextlib.contextmanager
def prepared(
    folder: RunFolder, settings: RunSettings, resume: bool, overwrite: bool
) -> Iterator[RunSettings]:
    """Locks the folder, starts or continues its run, and gives the settings to train with."""
    make_writable_folder(folder.path)
    with folder.locked():
        if resume and folder.manifest.exists():
            check_continuation(folder, settings)
            folder.update_settings(settings)
        else:  # a copied codebook alone is what a kill left of a start
            start_run(folder, settings, overwrite or (resume and not folder.checkpoint.exists()))
        yield folder.settings().model_copy(update={"objects": settings.objects})


def start_run(folder: RunFolder, settings: RunSettings, overwrite: bool) -> None:
    if folder.files() and not overwrite:
        raise InputError(
            f"{folder.path} already holds a run. Add --resume to go on with it or --overwrite to "
            "replace it, or choose another --out."
        )
    # What can fail does so before anything is deleted.
    envs = settings.task().make(settings.hyperparameters["n_envs"], "train")
    if settings.own or settings.hyperparameters.keys() - known_keys(settings.algo, tuned=True):
        from .network import blank_model  # torch is slow to import, and tuned keys have limits

        blank_model(settings, envs.single_observation_space, envs.single_action_space)
    folder.start(settings)


def check_continuation(folder: RunFolder, wanted: RunSettings) -> None:
    """Refuses settings that are not the run's own, with other `steps` or a moved channel file."""
    stored = folder.settings()
    refusal = f"Cannot go on with the run in {folder.path}"
    if difference := first_difference(stored, wanted):
        raise InputError(f"{refusal}: {difference}. Keep its settings, or choose another --out.")
    folder.check_files(wanted.task())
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


def _settings_to_resume(folder: RunFolder, keys: dict[str, Any]) -> RunSettings:
    """The stored settings, with whatever the user gave again laid over them."""
    stored = folder.settings().model_copy(update={"objects": keys})
    kept = stored.model_dump(mode="json", exclude={"hyperparameters", "own"})
    kept |= {key: stored.object(key) for key in stored.own}
    if algorithm_name((kept | keys)["algo"]) == stored.algo:
        kept |= stored.hyperparameters
    return resolve(kept | keys)
