"""The files of a run folder."""

import contextlib
import importlib.metadata
import platform
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from bdris_gym import InputError, __version__
from bdris_gym._output.files import write_json

from .settings import RunSettings
from .stored import FORMAT_VERSION, damaged, read_versioned

_PACKAGES = ("gymnasium", "numba", "numpy", "stable-baselines3", "torch")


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
        logs = sorted(self.tensorboard.glob("*"))
        fixed = (self.best_zip, self.best_weights, self.checkpoint, self.curve, self.progress)
        return [path for path in (self.manifest, *logs, *fixed) if path.is_file()]

    def settings(self) -> RunSettings:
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
            settings.tuning()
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

    def change_steps(self, steps: int) -> None:
        manifest = read_versioned(self.manifest)
        manifest["settings"]["steps"] = steps
        write_json(self.manifest, manifest)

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
        shutil.rmtree(self.tensorboard, ignore_errors=True)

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
