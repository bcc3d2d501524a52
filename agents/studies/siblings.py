"""Keeps the runs of a study alike when it grows, though a default has changed since it began."""

import contextlib
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

from bdris_gym import InputError, InputWarning

from ..runs.folder import RunFolder
from ..runs.migrate import former_defaults, has_former_mix
from ..runs.settings import RunSettings
from .plan import StudyRun, point_of

_MIX = "mix"


def like_siblings(runs: list[StudyRun], out: Path, begun: dict[str, RunFolder]) -> list[StudyRun]:
    """Where the study sets nothing, a run keeps what it has stored, and a new one its siblings'.

    Those are the other seeds of its point or, at a new point, the other runs of its algorithm.
    `begun` holds the folders of the runs that go on.
    """
    own = {run.name: _kept(run.settings, begun[run.name]) for run in runs if run.name in begun}
    by_point: dict[str, list[dict[str, Any]]] = defaultdict(list)
    by_algo: dict[str, dict[str, Any]] = defaultdict(dict)
    for run in runs:
        if run.name in own:
            by_point[point_of(run.name)].append(own[run.name])
            by_algo[run.settings.algo] = own[run.name] | by_algo[run.settings.algo]
    for point, kept in by_point.items():
        if unlike := [key for a in kept for key in a if any(b.get(key) != a[key] for b in kept)]:
            _warn(
                f"The runs {point}* differ in {unlike[0]}, yet a report pools them. Delete the "
                "folders of the odd ones, and run this again."
            )
    # Seeds that the study no longer lists may be listed again.
    unlisted = {point_of(path.name): RunFolder(path) for path in sorted(out.glob("*seed=*"))[::-1]}

    alike = []
    for run in runs:
        point = point_of(run.name)
        if run.name in own:
            taken = own[run.name]
        elif point in by_point:
            taken = by_point[point][0]
        elif point in unlisted and unlisted[point].manifest.exists():
            taken = _kept(run.settings, unlisted[point])
        else:
            taken = by_algo[run.settings.algo]
        alike.append(run._replace(settings=_with(run.settings, taken)))
    return alike


def _kept(wanted: RunSettings, folder: RunFolder) -> dict[str, Any]:
    """What the run has stored in place of today's defaults. A damaged one is refused later."""
    with contextlib.suppress(InputError):
        stored = folder.settings()
        former = {_MIX: "as first read"} if has_former_mix(wanted, stored) else {}
        return former_defaults(wanted, stored) | former
    return {}


def _with(settings: RunSettings, taken: dict[str, Any]) -> RunSettings:
    if taken:
        listed = ", ".join(f"{key} = {value}" for key, value in taken.items())
        _warn(
            f"The runs of {settings.algo} keep what the study began with: {listed}. For today's "
            "defaults, add --overwrite or choose another --out."
        )
    values = {key: value for key, value in taken.items() if key != _MIX}
    mix = settings.former_mix if _MIX in taken else settings.mix
    return settings.model_copy(
        update={"hyperparameters": settings.hyperparameters | values, "mix": mix}
    )


def _warn(text: str) -> None:
    warnings.warn(text, InputWarning, stacklevel=1)
