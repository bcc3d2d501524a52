"""The training loop.

Validations and checkpoints fall between two updates, and disturb neither the envs nor the
generators. So a run that is stopped and resumed ends with the very weights of an unbroken one.
"""

import contextlib
import inspect
import math
import statistics
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import torch
from matplotlib.figure import Figure
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from threadpoolctl import threadpool_limits
from torch.utils.tensorboard import SummaryWriter

from bdris_gym import InputError, InputWarning
from bdris_gym.output.files import atomic_write, write_bytes, write_json
from bdris_gym.output.style import figure_bytes, line_style, plot_style
from bdris_gym.output.terminal import deferred_interrupts, progress_bar

from ..baselines.catalogue import Player
from ..episodes import VALIDATION, Episodes, plan_episodes
from ..playing import Trace, play, play_with_baselines
from ..runs.folder import LOG_SUFFIX, RunFolder
from ..runs.formats import FORMAT_VERSION, load_tensors, save_tensors
from ..runs.network import Standardise, describe_spaces, make_model
from ..runs.settings import RunSettings
from ..task import BEAM, Task
from .checkpoint import random_state, restore_checkpoint, save_checkpoint, set_random_state
from .envs import TrainingEnvs


def train(
    folder: RunFolder,
    settings: RunSettings,
    show_progress: bool,
    stopped: Callable[[], bool] = lambda: False,
) -> dict[str, Any]:
    """Trains the folder's run from its checkpoint, if any, to the end, and returns its progress.

    Raises KeyboardInterrupt, after saving, on Ctrl-C or once `stopped()` is true.
    """
    # One thread is fastest at this size, and makes the weights independent of the core count.
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1), deferred_interrupts() as interrupted:
            trainer = _Trainer(folder, settings)
            return trainer.run(show_progress, lambda: interrupted.is_set() or stopped())
    finally:
        torch.set_num_threads(threads)


def build_model(settings: RunSettings) -> Any:
    envs = TrainingEnvs(
        settings.training_tasks(), settings.hyperparameters["n_envs"], settings.seed
    )
    model = make_model(settings, envs, settings.seed)
    mean, spread = map(torch.from_numpy, envs.observation_scales())
    for module in model.policy.modules():
        if isinstance(module, Standardise):
            module.mean.copy_(mean)
            module.scale.copy_(spread)
    return model


class _Trainer:
    def __init__(self, folder: RunFolder, settings: RunSettings) -> None:
        self.folder, self.settings, self.task = folder, settings, settings.task()
        folder.check_files(self.task)
        self.model = build_model(settings)
        tasks = [task.shortened() for task in settings.training_tasks()]
        count = -(-settings.hyperparameters["validation_episodes"] // len(tasks))
        self.validations = [(t, plan_episodes(t, "validation", VALIDATION, count)) for t in tasks]
        self.progress: dict[str, Any] = {"format_version": FORMAT_VERSION, "validations": []}
        if folder.checkpoint.exists():
            self.progress = restore_checkpoint(folder.checkpoint, self.model)
        # The weights file is the record of the best, since a kill can leave the checkpoint behind.
        self.progress["best"] = {"steps": 0, "reward": -math.inf}
        if folder.best_weights.exists():
            self.progress["best"] = load_tensors(folder.best_weights)[1]["best"]

    def run(self, show_progress: bool, stopped: Callable[[], bool]) -> dict[str, Any]:
        model, total = self.model, self.settings.steps
        logger = Logger(None, [_MarkedLog(str(self.folder.tensorboard))])
        model.set_logger(logger)
        with contextlib.closing(logger), progress_bar(show_progress) as display:
            row = display.add_task("Training", total=total)

            def between_updates() -> None:
                display.update(row, completed=model.num_timesteps)
                self._validate_if_due(self.settings.hyperparameters["validate_every"])
                if stopped():
                    self._save_checkpoint()
                    raise _Stopped

            with contextlib.suppress(_Stopped), self._explaining_divergence():
                if model.num_timesteps < total:
                    model.learn(
                        total - model.num_timesteps,
                        callback=_BetweenUpdates(between_updates, random_state(model)),
                        log_interval=10**9 if hasattr(model, "replay_buffer") else 1,
                        reset_num_timesteps=False,
                        **_unmasked(model),
                    )
                self._validate_if_due(every=1)
            display.update(row, completed=model.num_timesteps)
        # Tuning the baselines takes a while, and a user who pressed Ctrl-C is waiting.
        self._write_summary(with_baselines=model.num_timesteps >= total)
        if model.num_timesteps < total:
            raise KeyboardInterrupt(
                f"Saved at step {model.num_timesteps:,} of {total:,}. Add --resume to go on."
            )
        if not self.progress["best"]["steps"]:
            warnings.warn(
                f"The best model of {self.folder.path.name} is the untrained one: no later "
                "validation scored higher. Train for more steps, or change the hyperparameters.",
                InputWarning,
                stacklevel=1,
            )
        return self.progress

    @contextlib.contextmanager
    def _explaining_divergence(self) -> Iterator[None]:
        """Weights that have overflowed show up as an error of torch's, or as a refused action."""
        try:
            yield
        except ValueError:
            self._check_finite()
            raise

    def _check_finite(self) -> None:
        if not all(weights.isfinite().all() for weights in self.model.policy.parameters()):
            raise InputError(
                f"Training diverged by step {self.model.num_timesteps:,}: the weights are not "
                f"finite. {self.folder.path} keeps the best model so far. Train again with a lower "
                "learning_rate."
            ) from None

    def _validate_if_due(self, every: int) -> None:
        model, validations = self.model, self.progress["validations"]
        begun = validations and self.progress["best"]["reward"] > -math.inf
        if begun and model.num_timesteps // every == validations[-1]["steps"] // every:
            return
        self._check_finite()
        rewards, on_shares = [], []
        for task, episodes in self.validations:
            trace = play({"": Player(task, model.policy)}, episodes)[""]
            rewards.append(_mean_reward(task, episodes, trace))
            on_shares.append(episodes.kept(trace.ris_on).mean())
        point = {"steps": model.num_timesteps, "reward": statistics.fmean(rewards)}
        validations.append(point)
        model.logger.record("validation/reward", point["reward"])
        if self.task.env != BEAM:
            model.logger.record("validation/on_share", statistics.fmean(on_shares))
        model.logger.dump(model.num_timesteps)
        if point["reward"] > self.progress["best"]["reward"]:
            self.progress["best"] = point
            self._save_best()
        self._save_checkpoint()

    def _save_checkpoint(self) -> None:
        self.progress["steps"] = self.model.num_timesteps
        save_checkpoint(self.folder.checkpoint, self.model, self.progress)

    def _save_best(self) -> None:
        model = self.model
        with atomic_write(self.folder.best_zip) as file:
            model.save(file)
        notes = {"best": self.progress["best"]} | describe_spaces(model.env.native)
        save_tensors(self.folder.best_weights, model.policy.state_dict(), notes)

    def _write_summary(self, with_baselines: bool) -> None:
        # A mix has none, since baselines are tuned for one scenario.
        (task, episodes), *others = self.validations
        traces = play_with_baselines(task, {}, episodes) if with_baselines and not others else {}
        self.progress["baselines"] = {
            name: _mean_reward(task, episodes, trace)
            for name, trace in traces.items()
            if trace.wrapped_reward is not None or not self.task.wrappers
        }
        curve = learning_curve(self.progress, self.settings.algo, self.settings.env)
        write_bytes(self.folder.curve, figure_bytes(curve))
        write_json(self.folder.progress, self.progress)


def _mean_reward(task: Task, episodes: Episodes, trace: Trace) -> float:
    rewards = trace.rewards(task.scenario) if trace.wrapped_reward is None else trace.wrapped_reward
    return float(episodes.kept(rewards).mean())


def _unmasked(model: Any) -> dict[str, bool]:
    """MaskablePPO asks the envs for a mask unless told that every action is allowed."""
    masks = "use_masking" in inspect.signature(model.learn).parameters
    return {"use_masking": False} if masks else {}


class _Stopped(Exception):
    pass


class _BetweenUpdates(BaseCallback):
    """Calls `hook` where no collected step is still waiting for its update."""

    def __init__(self, hook: Callable[[], None], generators: dict[str, Any]) -> None:
        super().__init__()
        self._hook = hook
        self._generators: dict[str, Any] | None = generators

    def _on_rollout_start(self) -> None:
        if self._generators:  # they were saved at this point of the loop
            set_random_state(self.model, self._generators)
            self._generators = None
        self._hook()
        if getattr(self.model, "use_sde", False):  # its noise was drawn before that point
            explorer: Any = getattr(self.model, "actor", self.model.policy)
            explorer.reset_noise(self.model.n_envs)

    def _on_step(self) -> bool:
        return True


class _MarkedLog(TensorBoardOutputFormat):
    def __init__(self, folder: str) -> None:
        self.writer = SummaryWriter(folder, filename_suffix=LOG_SUFFIX)
        self._is_closed = False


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
