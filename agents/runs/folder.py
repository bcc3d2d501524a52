"""The files of a run folder."""

import contextlib
import importlib.metadata
import platform
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from bdris_gym import InputError, __version__
from bdris_gym.output.files import write_bytes, write_json
from bdris_gym.settings import names_file

from ..task import Task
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
        self._codebooks = [path / f"copied_codebook{suffix}" for suffix in (".npz", ".mat")]

    def files(self) -> list[Path]:
        """The run's own files, in the order in which they are written."""
        logs = sorted(self.tensorboard.glob(f"events.out.tfevents.*{self._log_suffix()}"))
        fixed = (self.best_zip, self.best_weights, self.checkpoint, self.curve, self.progress)
        written = (*self._codebooks, self.manifest, *logs, *fixed)
        return [path for path in written if path.is_file()]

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
        except (KeyError, TypeError, InputError) as error:
            raise damaged(self.manifest, error) from None
        if names_file("ris_codebook", settings.scenario.get("ris_codebook")):
            copy = next(filter(Path.exists, self._codebooks), self._codebooks[0])
            return settings.relocated({"ris_codebook": str(copy.resolve())})
        return settings

    def digests(self) -> dict[str, str]:
        """Of the files that the run began with, by their scenario key."""
        stored = read_versioned(self.manifest).items()
        return {key[:-7]: digest for key, digest in stored if key.endswith("_sha256") and digest}

    def check_files(self, task: Task) -> None:
        """Refuses a task whose files, or whose world, are not those that the run began with."""
        for key, digest in self.digests().items():
            if dict(task.digests).get(key) != digest:
                now, before = getattr(task.scenario, key), self.settings().flat()[key]
                cause = (
                    "has changed since it began" if str(now) == before else f"differs from {before}"
                )
                raise InputError(
                    f"Cannot go on with the run in {self.path}: {key}={now} {cause}. Give what it "
                    "was trained on, or start again with --overwrite."
                )

    def start(self, settings: RunSettings) -> None:
        """Replaces whatever run is here. A codebook file is copied, so the folder can move."""
        task, source = settings.task(), Path(settings.scenario["ris_codebook"])
        codebook = source.read_bytes() if names_file("ris_codebook", source) else None
        self._clear()
        if codebook:
            write_bytes(self._codebooks[source.suffix.lower() == ".mat"], codebook)
        versions = {"bdris-gym": __version__, "python": platform.python_version()}
        manifest = {
            "format_version": FORMAT_VERSION,
            "settings": settings.model_dump(mode="json"),
            **{f"{key}_sha256": digest for key, digest in task.digests},
            "versions": versions | {name: importlib.metadata.version(name) for name in _PACKAGES},
        }
        write_json(self.manifest, manifest)

    def update_settings(self, settings: RunSettings) -> None:
        """Records other `steps`, or where the channel file now lies."""
        manifest, wanted = read_versioned(self.manifest), settings.model_dump(mode="json")
        wanted["scenario"]["ris_codebook"] = manifest["settings"]["scenario"]["ris_codebook"]
        if RunSettings(**wanted).flat() != RunSettings(**manifest["settings"]).flat():
            write_json(self.manifest, manifest | {"settings": wanted})

    def is_finished(self) -> bool:
        try:
            progress: dict[str, Any] = read_versioned(self.progress)
            return bool(progress["steps"] >= self.settings().steps and self.best_weights.exists())
        except (InputError, KeyError, TypeError):
            return False

    def _clear(self) -> None:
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
