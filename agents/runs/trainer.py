"""Trains one run: its learner learns, and between updates it is validated and saved.

Validations and checkpoints disturb neither the envs nor the generators. So a run that is stopped
and resumed ends with the very weights of an unbroken one.
"""

import contextlib
import math
import statistics
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter

from bdris_gym import InputError, InputWarning
from bdris_gym.output.files import atomic_write, optional_picture, write_bytes, write_json
from bdris_gym.output.interrupts import deferred_interrupts
from bdris_gym.output.progress import Progress
from bdris_gym.output.style import figure_bytes, line_style, plot_style

from ..envs import record_of
from ..envs.columns import Played
from ..envs.lineup import tune
from ..play.episodes import VALIDATION, EpisodeSet, plan_episodes
from ..play.loop import Player, Trace, play
from ..play.threads import one_thread, warning_of_others
from ..policies.foreign import Predicting, is_ours
from . import replacing
from .folder import LOG_SUFFIX, RunFolder
from .formats import FORMAT_VERSION, as_arrays, load_tensors, save_tensors
from .loading import load_agent
from .settings import RunSettings


def train(
    folder: RunFolder,
    settings: RunSettings,
    resume: bool,
    overwrite: bool,
    show_progress: bool,
    callback: Any = None,
) -> dict[str, Any]:
    """Starts a run in the folder, or goes on with its own, and returns the progress at the end."""
    _check_callback(settings, callback)
    with warning_of_others():
        if not (resume and folder.manifest.exists()):
            settings.try_start()
        with folder.locked():
            folder.check(settings, resume, overwrite)
            place = replacing.begin(folder, settings, overwrite)
            try:
                stored = place.settings(**settings.objects)
                stored = stored.model_copy(update={"device": settings.device})
                old = None if place is folder else folder
                return finish(place, stored, show_progress, lambda: False, old, callback)
            finally:
                replacing.abandon(folder)


def finish(
    folder: RunFolder,
    settings: RunSettings,
    show_progress: bool,
    stopped: Callable[[], bool],
    replaces: RunFolder | None = None,
    callback: Any = None,
) -> dict[str, Any]:
    """Trains from the checkpoint, if any. On Ctrl-C or once `stopped()`, it saves and raises.

    A draft moves into the folder that it `replaces` once it has saved an update.
    """
    with one_thread(), deferred_interrupts() as interrupted:
        trainer = _Trainer(folder, settings, replaces)
        trainer.learner.callback = callback
        progress = trainer.run(show_progress, lambda: interrupted.is_set() or stopped())
    if interrupted.is_set():
        raise KeyboardInterrupt(f"The run had trained to its end, and is in {trainer.folder.path}.")
    return progress


def _check_callback(settings: RunSettings, callback: Any) -> None:
    if callback is None:
        return
    if not settings.learner().takes_callback:
        raise InputError(
            f"{settings.algo} is no algorithm of Stable-Baselines3, so it takes no callback. Train "
            "in stages instead, with more steps and resume=True."
        )
    for each in callback if isinstance(callback, list) else [callback]:
        if isinstance(each, type) or not (callable(each) or hasattr(each, "on_step")):
            raise InputError(f"callback cannot be {each!r}. Give an instance of BaseCallback.")


class _EarlyEndError(Exception):
    """The user's callback has asked to stop."""


class _Trainer:
    def __init__(self, folder: RunFolder, settings: RunSettings, old: RunFolder | None) -> None:
        self.folder, self.settings, self.task = folder, settings, settings.task()
        self.old = old  # the folder whose run this draft has yet to replace
        folder.check_files(self.task)
        # The weights file is the record of the best, since a kill can leave the checkpoint behind.
        notes = load_tensors(folder.best_weights)[1] if folder.best_weights.exists() else {}
        if (wrapping := self.task.wrapping) and (stored := notes.get("statistics")) is not None:
            if not (kept := wrapping.keeping(stored)) or kept.statistics != stored:
                raise InputError(
                    f"Cannot go on with the run in {folder.path}: these wrappers do not normalise "
                    "what its own did. Give the same as in training."
                )
            self.task = replace(self.task, wrapping=kept)
        self.learner = settings.learner()
        self.learner.start(settings.learner_keys(), settings.members(self.task))
        self.untrained = {name: array.copy() for name, array in self._trainable().items()}
        self._plan_validations()
        self.progress: dict[str, Any] = {"format_version": FORMAT_VERSION, "validations": []}
        if folder.checkpoint.exists():
            self._restore_checkpoint()
        self.progress["best"] = notes.get("best", {"steps": 0, "reward": -math.inf})

    def _plan_validations(self) -> None:
        tasks = self.settings.members(self.task)
        each = -(-self.settings.hyperparameters["validation_episodes"] // len(tasks))
        self.validations = [
            (short, plan_episodes(short, "validation", VALIDATION, count))
            for short, count in (task.shortened(each) for task in tasks)
        ]

    def run(self, show_progress: bool, stopped: Callable[[], bool]) -> dict[str, Any]:
        learner, total = self.learner, self.settings.steps
        log = SummaryWriter(str(self.folder.tensorboard), filename_suffix=LOG_SUFFIX)
        with log, Progress(show_progress) as display:
            display.begin("Training", total, learner.steps)

            def between_updates() -> None:
                display.reach(learner.steps)
                if learner.is_told_to_stop:
                    raise _EarlyEndError
                self._validate_if_due(self.settings.hyperparameters["validate_every"], log)
                if stopped():
                    self._save_checkpoint(log)
                    if self.old:
                        raise KeyboardInterrupt(
                            f"The new run had made no update, so {self.old.path} is as it was."
                        )
                    self._write_summary({})  # baselines are slow to tune, and the user is waiting
                    raise KeyboardInterrupt(
                        f"Saved at step {learner.steps:,} of {total:,}. Add --resume to go on."
                    )

            try:
                if learner.steps < total:
                    with contextlib.suppress(_EarlyEndError):
                        learner.learn(total, between_updates, log)
                self._validate_if_due(1, log)
            except ValueError:  # overflowed weights show as torch's error, or as a refused action
                self._check_finite()
                raise
            if self.old:  # it ended without an update, as it was asked to
                self._take_over(self.old, log)
            display.begin("Tuning the baselines")
            self._write_summary({} if learner.steps < total else self._baselines())
        if not self.progress["best"]["steps"]:
            warnings.warn(
                f"The best model of {replacing.name_of_run(self.folder)} is the untrained one: "
                "no later validation scored higher. Train for more steps, or change the "
                "hyperparameters.",
                InputWarning,
                stacklevel=1,
            )
        return self.progress

    def _validate_if_due(self, every: int, log: SummaryWriter) -> None:
        steps, validations = self.learner.steps, self.progress["validations"]
        begun = validations and self.progress["best"]["reward"] > -math.inf
        if begun and steps // every == validations[-1]["steps"] // every:
            return
        self._check_finite()
        record, rewards, logged = record_of(self.task.env), [], defaultdict(list)
        for task, episodes in self.validations:
            policy = self.learner.policy(task)
            player = Player(task, policy if is_ours(policy) else Predicting(policy))
            played = Played(task, episodes, play({"": player}, episodes, record.kept))
            rewards.append(_mean_reward(episodes, played.traces[""]))
            for column in record.logged:
                logged[column.key].append(column.values(played, "")[column.key])
        point = {"steps": steps, "reward": statistics.fmean(rewards)}
        validations.append(point)
        log.add_scalar("validation/reward", point["reward"], steps)
        for key, values in logged.items():
            log.add_scalar(f"validation/{key}", statistics.fmean(values), steps)
        log.flush()
        if point["reward"] > self.progress["best"]["reward"]:
            self.progress["best"] = point
            self._save_best()
        self._save_checkpoint(log)

    def _save_best(self) -> None:
        if self.learner.export:
            with atomic_write(self.folder.best_zip) as file:
                self.learner.export(file)
        (weights, notes), wrapping = self.learner.weights(), self.task.wrapping
        if wrapping:
            notes |= {"rewards_only": wrapping.rewards_only, "statistics": wrapping.statistics}
        save_tensors(self.folder.best_weights, weights, notes | {"best": self.progress["best"]})

    def _save_checkpoint(self, log: SummaryWriter) -> None:
        self.progress["steps"] = self.learner.steps
        arrays, notes = self.learner.checkpoint()
        save_tensors(self.folder.checkpoint, arrays, notes | {"progress": self.progress})
        if self.old and any(
            array.tobytes() != self.untrained.get(name, array).tobytes()
            for name, array in self._trainable().items()
        ):
            self._take_over(self.old, log)

    def _take_over(self, old: RunFolder, log: SummaryWriter) -> None:
        self._check_finite()
        try:
            load_agent(self.folder.path, **self.settings.objects)
        except InputError as error:
            raise InputError(
                f"The new run cannot be loaded again, so {old.path} keeps the run that it had. "
                f"{error}"
            ) from None
        log.close()  # it opens another file, at `log_dir`, when it is next written to
        replacing.take_over(old)
        self.folder, self.old, log.log_dir = old, None, str(old.tensorboard)
        # The run's copy of its codebook has moved too.
        self.task = self.task.changed({"ris_codebook": old.settings().scenario["ris_codebook"]})
        self._plan_validations()

    def _restore_checkpoint(self) -> None:
        arrays, notes = load_tensors(self.folder.checkpoint)
        try:
            self.learner.restore((arrays, notes))
            self.progress = notes["progress"]
        except (KeyError, RuntimeError, ValueError):
            raise self.folder.misfit(self.folder.checkpoint, self.settings) from None

    def _trainable(self) -> dict[str, np.ndarray]:
        weights = self.learner.weights()[0].items()
        return as_arrays({k: each for k, each in weights if getattr(each, "requires_grad", True)})

    def _check_finite(self) -> None:
        """A buffer, or a weight that began so, may be infinite on purpose, as a mask is."""
        for name, array in self._trainable().items():
            if (~np.isfinite(array) & np.isfinite(self.untrained.get(name, 0))).any():
                kept = "the run that it had" if self.old else "the best model so far"
                raise InputError(
                    f"Training diverged by step {self.learner.steps:,}: the weights are not "
                    f"finite. {(self.old or self.folder).path} keeps {kept}. Train again with a "
                    "lower learning_rate."
                ) from None

    def _baselines(self) -> dict[str, float]:
        """Their validation rewards. A mix has none, since baselines are tuned for one scenario."""
        (task, episodes), *others = self.validations
        if others:
            return {}
        record = record_of(task.env)
        names = [name for name in record.usual(task.scenario) if name not in record.references]
        played = Played(task, episodes, tune(task, names).play(episodes))
        for text in record.warnings(played):
            warnings.warn(f"In validation: {text}", InputWarning, stacklevel=1)
        return {
            name: _mean_reward(episodes, trace)
            for name, trace in played.traces.items()
            if trace.wrapped_reward is not None or not task.wrapping
        }

    def _write_summary(self, baselines: dict[str, float]) -> None:
        self.progress["baselines"] = baselines
        with optional_picture(self.folder.curve.name):
            curve = learning_curve(self.progress, self.settings.algo, self.settings.env)
            write_bytes(self.folder.curve, figure_bytes(curve))
        write_json(self.folder.progress, self.progress)


def _mean_reward(episodes: EpisodeSet, trace: Trace) -> float:
    rewards = trace.reward if trace.wrapped_reward is None else trace.wrapped_reward
    return float(episodes.kept(rewards).mean())


@plot_style()
def learning_curve(progress: dict[str, Any], algo: str, env: str) -> Figure:
    figure = Figure((8, 4.2))
    axes = figure.subplots()
    steps = [point["steps"] / 1e6 for point in progress["validations"]]
    rewards = [point["reward"] for point in progress["validations"]]
    axes.plot(steps, rewards, label=algo.upper(), **line_style(0, marked=True))
    best = progress["best"]
    axes.plot(best["steps"] / 1e6, best["reward"], "k*", markersize=11, label="best model")
    ranked = sorted(progress["baselines"].items(), key=lambda item: -item[1])
    for index, (name, reward) in enumerate(ranked):
        axes.axhline(reward, label=name, linewidth=1.1, **line_style(1 + index))
    axes.set_xlabel("Training steps (millions)")
    axes.set_ylabel("Reward per block (bit/s/Hz)")
    axes.set_title(f"{env}, validation episodes")
    figure.legend(loc="outside right upper")
    return figure
