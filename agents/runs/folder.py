"""A run folder: its files, and whether a run may begin or go on in it."""

import contextlib
import importlib.metadata
import platform
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from bdris_gym import InputError, __version__
from bdris_gym.files import codebook_bytes
from bdris_gym.output.files import (
    drop_partial_files,
    make_writable_folder,
    write_bytes,
    write_json,
)
from bdris_gym.settings import names_file

from ..play.task import RECORDING_KEYS, Task
from .formats import FORMAT_VERSION, STUDY_FILE, damaged, load_tensors, read_versioned
from .migrate import has_earlier_format, marks_its_logs, upgraded, with_trace_as_begun
from .settings import RunSettings, first_difference, resolve

_PACKAGES = ("gymnasium", "numba", "numpy", "stable-baselines3", "torch")

# Tells the run's own TensorBoard logs from any that the user keeps beside them.
LOG_SUFFIX = ".bdris"


class _File:
    """A file of the run, wherever that lies at present."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, folder: "RunFolder", _: type) -> Path:
        return folder.home() / self._name


class RunFolder:
    manifest = _File("run.json")
    best_weights = _File("best.safetensors")
    best_zip = _File("best_model.zip")
    checkpoint = _File("checkpoint.safetensors")
    curve = _File("learning_curve.png")
    progress = _File("progress.json")  # written last, so it never claims too much
    tensorboard = _File("tensorboard")

    def __init__(self, path: Path, superseded: bool = False) -> None:
        """With `superseded`, it stands for the files that a successor has yet to replace."""
        self.path, self._superseded = path, superseded
        self.successor = path / ".successor"  # see replacing.py

    def home(self) -> Path:
        return self.path if self._superseded or not self.successor.exists() else self.successor

    @property
    def _codebooks(self) -> list[Path]:
        return [self.home() / f"copied_codebook{suffix}" for suffix in (".npz", ".mat")]

    @property
    def _results(self) -> list[Path]:
        return [self.best_zip, self.best_weights, self.checkpoint, self.curve, self.progress]

    def files(self) -> list[Path]:
        """The run's own files, in the order in which they are written."""
        logs = sorted(self.tensorboard.glob(f"events.out.tfevents.*{self._log_suffix()}"))
        written = (*self._codebooks, self.manifest, *logs, *self._results)
        return [path for path in written if path.is_file()]

    def settings(self, **objects: Any) -> RunSettings:
        """Those stored, with the user's own `objects`, of which the folder has only the names."""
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
            settings = RunSettings(**upgraded(manifest["settings"]), objects=objects)
        except (KeyError, TypeError, InputError) as error:
            raise damaged(self.manifest, error) from None
        settings = with_trace_as_begun(settings, manifest)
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

    def settings_for(self, keys: dict[str, Any], resume: bool) -> RunSettings:
        """The settings of a single run, from what the user gave and, to resume, what is stored."""
        self.check_no_study()
        # A kill can come between making the folder and the first write.
        unwritten = self.path.is_dir() and not self.manifest.exists() and "algo" in keys
        return resolve(keys, self.settings() if resume and not unwritten else None)

    def check_no_study(self) -> None:
        if (self.path / STUDY_FILE).exists():
            raise InputError(
                f"{self.path} holds a study. Give its --config, or choose another --out."
            )

    def check(self, settings: RunSettings, resume: bool, overwrite: bool) -> None:
        """Refuses a run that may not begin or go on here. That holds only under the lock."""
        self.check_no_study()
        if resume and self.manifest.exists():
            return self._check_continuation(settings)
        # A copied codebook alone is what a kill left of a start.
        files = [path for path in self.files() if not (resume and path in self._codebooks)]
        if overwrite or not files:
            return
        if not self.manifest.exists():
            raise InputError(
                f"{self.path} holds {files[0].name}, but no {self.manifest.name} to go on from. "
                "Add --overwrite to replace it, or choose another --out."
            )
        raise InputError(
            f"{self.path} already holds a run. Add --resume to go on with it or --overwrite to "
            "replace it, or choose another --out."
        )

    def _check_continuation(self, wanted: RunSettings) -> None:
        """Refuses settings that are not the run's own, with other `steps` or a moved file."""
        stored, refusal = self.settings(), f"Cannot go on with the run in {self.path}"
        earlier = has_earlier_format(read_versioned(self.manifest))
        if difference := first_difference(stored, wanted, earlier):
            raise InputError(
                f"{refusal}: {difference}. Keep its settings, or choose another --out."
            )
        self.check_files(wanted.task(wrapped=False))
        if wanted.flat() != stored.flat() and self.checkpoint.exists():
            # Read whole, so that a damaged run is refused before its settings change.
            done = load_tensors(self.checkpoint)[1]["progress"]["steps"]
            if self.best_weights.exists():
                load_tensors(self.best_weights)
            if wanted.steps < min(done, stored.steps):
                raise InputError(
                    f"{refusal}: it has trained for {done:,} steps already, and steps counts from "
                    f"its start. Give more than that, not {wanted.steps:,}."
                )

    def record(self, settings: RunSettings) -> None:
        """Writes the settings of a new run, or what may change of those of the run that is here."""
        if self.manifest.exists():
            return self._update_settings(settings)
        # A codebook file is copied, so that the folder can move.
        task, source = settings.task(wrapped=False), settings.scenario["ris_codebook"]
        elements = task.scenario.num_elements
        codebook = codebook_bytes(source, elements) if names_file("ris_codebook", source) else None
        for path in self._codebooks:  # what a kill left of a start
            path.unlink(missing_ok=True)
        if codebook:
            write_bytes(self._codebooks[source.lower().endswith(".mat")], codebook)
        versions = {"bdris-gym": __version__, "python": platform.python_version()}
        manifest = {
            "format_version": FORMAT_VERSION,
            "settings": settings.model_dump(mode="json"),
            **{f"{key}_sha256": digest for key, digest in task.digests},
            "versions": versions | {name: importlib.metadata.version(name) for name in _PACKAGES},
        }
        write_json(self.manifest, manifest)

    def _update_settings(self, settings: RunSettings) -> None:
        """Records other `steps`, or where the channel file now lies."""
        manifest = read_versioned(self.manifest)
        stored = manifest["settings"]
        files = {
            key: settings.scenario[key] for key in RECORDING_KEYS if stored["scenario"].get(key)
        }
        wanted = stored | {"steps": settings.steps, "scenario": stored["scenario"] | files}
        if wanted != stored:
            write_json(self.manifest, manifest | {"settings": wanted})

    def misfit(self, weights: Path, settings: RunSettings) -> InputError:
        """The error for stored weights that the run's network cannot take."""
        if given := [key for key in ("algo", "policy", "policy_kwargs") if key in settings.objects]:
            return InputError(
                f"The network that your {' and '.join(given)} would make does not fit {weights}. "
                "Give the same as in training."
            )
        return damaged(weights, f"it does not fit {self.manifest.name}")

    def is_finished(self) -> bool:
        try:
            progress: dict[str, Any] = read_versioned(self.progress)
            return bool(progress["steps"] >= self.settings().steps and self.best_weights.exists())
        except (InputError, KeyError, TypeError):
            return False

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps a second training out. The system drops the lock when its holder dies."""
        make_writable_folder(self.path)
        try:
            with filelock.FileLock(self.path / ".lock", timeout=0):
                for each in (*self._codebooks, self.manifest, *self._results):
                    drop_partial_files(self.path / each.name)
                yield
        except filelock.Timeout:
            raise InputError(
                f"Another process is training in {self.path}. Wait for it, or choose another --out."
            ) from None

    def _log_suffix(self) -> str:
        with contextlib.suppress(InputError):
            return LOG_SUFFIX * marks_its_logs(read_versioned(self.manifest))
        return LOG_SUFFIX
