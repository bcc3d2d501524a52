"""The training loop.

Training runs in stretches, each followed by a validation and a checkpoint. A stretch seeds the
envs and the generators from the run's seed and the step count. So a run that is killed and
resumed ends with the very weights of one that was never stopped.
"""

import contextlib
import math
import threading
from collections.abc import Callable
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from threadpoolctl import threadpool_limits

from bdris_gym import InputError
from bdris_gym._output.files import atomic_write, write_bytes, write_json
from bdris_gym._output.plots import figure_bytes
from bdris_gym._output.terminal import progress_bar

from .._baselines.catalogue import Player
from .._evaluation.compare import play_built_in
from .._evaluation.play import play
from .._runs.folder import RunFolder
from .._runs.stored import FORMAT_VERSION
from .._runs.tensors import load_tensors, save_tensors
from .._seeds import MAX_SEED, training_seed, validation_seeds
from .checkpoint import restore_checkpoint, save_checkpoint
from .curve import learning_curve
from .interrupts import deferred_interrupts
from .model import build_model


def train(folder: RunFolder, show_progress: bool, channels: str | None = None) -> dict[str, Any]:
    """Trains the folder's run from its checkpoint, if any, to the end, and returns its progress.

    `channels` is where this machine keeps the run's channel file, if not at the stored path.
    Raises KeyboardInterrupt, after saving, if asked to stop.
    """
    # One thread is fastest at this size, and makes the weights independent of the core count.
    torch.set_num_threads(1)
    with threadpool_limits(1), deferred_interrupts() as stop:
        return _Trainer(folder, channels, stop).run(show_progress)


class _Trainer:
    def __init__(self, folder: RunFolder, channels: str | None, stop: threading.Event) -> None:
        self.folder, self.stop = folder, stop
        self.settings = folder.settings()
        self.tuning = self.settings.tuning()
        self.task = self.settings.task(**({"channels": channels} if channels else {}))
        if self.task.channel_digest != folder.channel_digest():
            raise InputError(
                f"The channel file {self.task.scenario.channels} has changed since this run began. "
                "Restore it, or start a new run."
            )
        self.model = build_model(self.settings, self.task)
        self.progress: dict[str, Any] = {"format_version": FORMAT_VERSION, "validations": []}
        if folder.checkpoint.exists():
            self.progress = restore_checkpoint(folder.checkpoint, self.model)
        # The weights file is the record of the best, since a kill can leave the checkpoint behind.
        self.progress["best"] = {"steps": 0, "reward": -math.inf}
        if folder.best_weights.exists():
            self.progress["best"] = load_tensors(folder.best_weights)[1]["best"]

    def run(self, show_progress: bool) -> dict[str, Any]:
        model, total = self.model, self.settings.steps
        logger = Logger(None, [TensorBoardOutputFormat(str(self.folder.tensorboard))])
        model.set_logger(logger)
        with contextlib.closing(logger), progress_bar(show_progress) as bar:
            row = bar.add_task(self.settings.algo.upper(), total=total)
            if not self.progress["validations"] or not self.folder.best_weights.exists():
                self._validate()
            while model.num_timesteps < total and not self.stop.is_set():
                self._learn_stretch(lambda: bar.update(row, completed=model.num_timesteps))
                self._validate()
            bar.update(row, completed=model.num_timesteps)
        self._write_summary()
        if model.num_timesteps < total:
            raise KeyboardInterrupt(
                f"Saved at step {model.num_timesteps:,} of {total:,}. Add --resume to go on."
            )
        return self.progress

    def _learn_stretch(self, on_update: Callable[[], None]) -> None:
        model, every = self.model, self.tuning.validate_every
        start = model.num_timesteps
        seed = training_seed(self.settings.seed, start)
        model.set_random_seed(seed % MAX_SEED)
        assert model.env is not None
        model.env.seed(seed)
        model._last_obs = None  # makes SB3 reset the envs

        def should_pause() -> bool:
            on_update()
            return self.stop.is_set() or model.num_timesteps // every > start // every

        # SB3 is always told the run's whole length, so that its schedules span all stretches.
        with contextlib.suppress(_Paused):
            model.learn(
                self.settings.steps - start,
                callback=_PauseBetweenUpdates(should_pause),
                log_interval=1 if self.settings.algo == "ppo" else 10**9,
                reset_num_timesteps=False,
            )

    def _validate(self) -> None:
        model, task = self.model, self.task.for_tuning()
        seeds = validation_seeds(self.tuning.validation_episodes)
        trace = play(Player(task, model.policy), seeds, "validation")
        reward = float(trace.episode_rewards(task.scenario.on_cost).mean())
        point = {"steps": model.num_timesteps, "reward": reward}
        self.progress["validations"].append(point)
        self.progress["steps"] = model.num_timesteps
        model.logger.record("validation/reward", reward)
        model.logger.record("validation/on_share", float(trace.ris_on.mean()))
        model.logger.dump(model.num_timesteps)
        if reward > self.progress["best"]["reward"]:
            self.progress["best"] = point
            self._save_best()
        save_checkpoint(self.folder.checkpoint, model, self.progress)

    def _save_best(self) -> None:
        model = self.model
        with atomic_write(self.folder.best_zip) as file:
            model.save(file)  # type: ignore[arg-type]
        notes = {
            "best": self.progress["best"],
            "observations": (model.observation_space.shape or (0,))[0],
            "actions": int(getattr(model.action_space, "n", 0)),  # 0: the Box of `threshold` mode
        }
        save_tensors(self.folder.best_weights, model.policy.state_dict(), notes)

    def _write_summary(self) -> None:
        task, seeds = self.task.for_tuning(), validation_seeds(self.tuning.validation_episodes)
        # Tuning the baselines takes a while, and a user who pressed Ctrl-C is waiting.
        traces = {} if self.stop.is_set() else play_built_in(task, seeds, "validation")
        self.progress["baselines"] = {
            name: float(trace.episode_rewards(task.scenario.on_cost).mean())
            for name, trace in traces.items()
        }
        curve = learning_curve(self.progress, self.settings.algo, self.settings.env)
        write_bytes(self.folder.curve, figure_bytes(curve))
        write_json(self.folder.progress, self.progress)


class _Paused(Exception):
    pass


class _PauseBetweenUpdates(BaseCallback):
    """Leaves `learn` where no collected step is still waiting for its update."""

    def __init__(self, should_pause: Callable[[], bool]) -> None:
        super().__init__()
        self._should_pause = should_pause

    def _on_rollout_start(self) -> None:
        if self._should_pause():
            raise _Paused

    def _on_step(self) -> bool:
        return True
