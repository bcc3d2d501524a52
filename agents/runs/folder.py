"""The files of a run folder."""

import contextlib
import importlib.metadata
import platform
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from bdris_gym import InputError, __version__
from bdris_gym.output.files import write_json

from .formats import FORMAT_VERSION, damaged, read_versioned
from .settings import RunSettings

_PACKAGES = ("gymnasium", "numba", "numpy", "stable-baselines3", "torch")

# Tells the run's own TensorBoard logs from any that the user keeps beside them.
LOG_SUFFIX = ".bdris"


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = path / "run.json"
        self.best_weights = path / "best.safetensors"
        self.best_zip = path / "best_model.zip"
        self.checkpoint = path / "checkpoint.safetensors"
        self.curve = path / "learning_curve.png"
        self.progress = path / "progress.json"  # written last, so it never claims too much
        self.tensorboard = path / "tensorboard"

    def files(self) -> list[Path]:
        """The run's own files, in the order in which they are written."""
        logs = sorted(self.tensorboard.glob(f"events.out.tfevents.*{self._log_suffix()}"))
        fixed = (self.best_zip, self.best_weights, self.checkpoint, self.curve, self.progress)
        return [path for path in (self.manifest, *logs, *fixed) if path.is_file()]

    def settings(self) -> RunSettings:
        if self.path.is_file() and self.path.suffix == ".zip":
            raise InputError(
                f"{self.path} is a model, not a run folder. Give the folder that train.py wrote "
                "or, in Python, bdris_agents.evaluate({'mine': PPO.load(path)})."
            )
        if not self.path.is_dir():
            raise InputError(f"There is no run folder {self.path}. Give one that train.py wrote.")
        if not self.manifest.exists():
            raise InputError(
                f"{self.path} is not a run folder: it has no {self.manifest.name}. "
                "Give one that train.py wrote."
            )
        manifest = read_versioned(self.manifest)
        try:
            settings = RunSettings(**manifest["settings"])
            settings.checked_hyperparameters()
        except (KeyError, TypeError, InputError) as error:
            raise damaged(self.manifest, error) from None
        return settings

    def channel_digest(self) -> str | None:
        return read_versioned(self.manifest).get("channels_sha256")

    def write_settings(self, settings: RunSettings) -> None:
        versions = {"bdris-gym": __version__, "python": platform.python_version()}
        manifest = {
            "format_version": FORMAT_VERSION,
            "settings": settings.model_dump(mode="json"),
            "channels_sha256": settings.task().channel_digest,
            "versions": versions | {name: importlib.metadata.version(name) for name in _PACKAGES},
        }
        write_json(self.manifest, manifest)

    def update_settings(self, settings: RunSettings) -> None:
        """Records other `steps`, or where the channel file now lies."""
        if settings.flat() != self.settings().flat():
            changed = {"settings": settings.model_dump(mode="json")}
            write_json(self.manifest, read_versioned(self.manifest) | changed)

    def is_finished(self) -> bool:
        try:
            progress: dict[str, Any] = read_versioned(self.progress)
            return bool(progress["steps"] >= self.settings().steps and self.best_weights.exists())
        except (InputError, KeyError, TypeError):
            return False

    def clear(self) -> None:
        """Deletes the run, and nothing else that lies in the folder."""
        for path in reversed(self.files()):
            path.unlink()
        with contextlib.suppress(OSError):  # it stays if the user has anything in it
            self.tensorboard.rmdir()

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps a second training out. The system drops the lock when its holder dies."""
        try:
            with filelock.FileLock(self.path / ".lock", timeout=0):
                yield
        except filelock.Timeout:
            raise InputError(
                f"Another process is training in {self.path}. Wait for it, or choose another --out."
            ) from None

    def _log_suffix(self) -> str:
        """A run of format 1 did not mark its logs."""
        try:
            return "" if read_versioned(self.manifest)["format_version"] == 1 else LOG_SUFFIX
        except InputError:
            return LOG_SUFFIX
