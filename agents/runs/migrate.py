"""Upgrades what earlier releases stored, as it is read, so that a run plays what it played."""

import contextlib
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from bdris_gym import InputError, InputWarning, Scenario
from bdris_gym.envs import log_box
from bdris_gym.files import as_once_played, load_blockage_trace
from bdris_gym.settings import FILE_KEYS, earlier_rules, under_earlier_rules

# For the keys that are newer than a stored run.
DEFAULT_SCENARIO = Scenario().model_dump(mode="json")


class Run(Protocol):
    """What is asked here of `RunSettings`, whose module imports this one."""

    scenario: dict[str, Any]
    hyperparameters: dict[str, Any]
    mix: list[dict[str, Any]]
    former_mix: list[dict[str, Any]] | None
    defaulted: set[str]

    def flat(self) -> dict[str, Any]: ...


_Run = TypeVar("_Run", bound=Run)


def upgraded(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings in a run's or a study's JSON. A key that they lack has its default."""
    return _with_default_network(_without_device(settings))


def upgraded_tensors(
    arrays: dict[str, np.ndarray], notes: dict[str, Any]
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The weights or the checkpoint of Stable-Baselines3 in format 1. Any others pass."""
    if "observations" in notes and "observation_range" not in notes:  # the envs' were fixed
        seen = log_box(notes["observations"])
        ranges = {"observation_range": [seen.low, seen.high], "action_range": [[-1], [1]]}
        return arrays, ranges | notes
    if "counters" in notes and "random" not in notes:  # generators and episodes start afresh
        return {"episode/actions": np.empty(0)} | arrays, notes | {"random": None}
    return arrays, notes


def with_trace_as_begun(settings: Any, manifest: dict[str, Any]) -> Any:
    """A run's settings, with the reading of a trace that would now be refused."""
    if not (trace := settings.scenario.get("blockage_trace")):
        return settings
    trace = as_once_played(trace, settings.scenario.get("trace_clear_window"))
    if "trace_clear_window" not in manifest["settings"]["scenario"]:  # up to release 0.5.0
        with contextlib.suppress(InputError):  # a run opens without its trace
            for text in load_blockage_trace(trace).revised:
                cause = "The release that trained this run misread the trace, so results change."
                warnings.warn(f"{trace}: {cause} {text}", InputWarning, stacklevel=1)
    return settings.relocated({"blockage_trace": trace})


def has_earlier_format(manifest: dict[str, Any]) -> bool:
    """Formats 1 and 2 had other defaults, and read a mix otherwise."""
    return bool(manifest["format_version"] < 3)


def marks_its_logs(manifest: dict[str, Any]) -> bool:
    """Format 1 did not tell its TensorBoard logs from the user's."""
    return bool(manifest["format_version"] > 1)


def _with_default_network(settings: dict[str, Any]) -> dict[str, Any]:
    """Format 2 did not store the default `policy_kwargs` that lay under a user's own classes."""
    stored, which = settings["hyperparameters"], (settings["env"], settings["algo"])
    if "policy_kwargs" in stored or "policy_kwargs" not in settings.get("own", {}):
        return settings
    critic = {"net_arch": {"pi": [], "qf": [256, 256]}} if stored["net_arch"] == [64, 64] else {}
    linear = {"log_std_init": -1.5, "optimizer_kwargs": {"weight_decay": 1e-3}}
    defaults = {
        ("BDRIS-Beam-v0", "ppo"): linear,
        ("BDRIS-Beam-v0", "sac"): {"n_critics": 1} | critic,
    }
    return settings | {"hyperparameters": stored | {"policy_kwargs": defaults.get(which, {})}}


def _without_device(settings: dict[str, Any]) -> dict[str, Any]:
    """Up to 0.5.0 a run stored the device that it was trained on."""
    return settings | {
        part: {key: value for key, value in dict(settings[part]).items() if key != "device"}
        for part in ("hyperparameters", "own")
        if part in settings
    }


# A run or a study goes on under the command that began it, though that may now read otherwise.


class Replaced(NamedTuple):
    """A link's K in an experiment file, under the `rician_k` of a flag. Once it still counted."""

    value: Any


def in_force(keys: dict[str, Any]) -> dict[str, Any]:
    """The keys without those that are `Replaced` or, under the earlier rules, with them."""
    replaced = {key: each.value for key, each in keys.items() if isinstance(each, Replaced)}
    kept = {key: value for key, value in keys.items() if key not in replaced}
    return kept | replaced if under_earlier_rules() else kept


def trace_as_begun(scenario: Scenario) -> dict[str, str]:
    """The change that reads a blockage trace as it once was, if it now has several readings."""
    trace = scenario.blockage_trace
    return {"blockage_trace": as_once_played(trace, scenario.trace_clear_window)} if trace else {}


def has_former_mix(wanted: Run, stored: Run) -> bool:
    """Up to format 2, a named member of a mix kept the run's keys that it did not set itself."""
    return wanted.mix != stored.mix == wanted.former_mix


def former_defaults(wanted: Run, stored: Run) -> dict[str, Any]:
    """The hyperparameters that are left to a default, where the stored run had another."""
    had, now = stored.hyperparameters, wanted.hyperparameters
    left = sorted(wanted.defaulted & had.keys())
    return {key: had[key] for key in left if had[key] != now.get(key)}


def in_earlier_format(wanted: Run, stored: Run) -> dict[str, Any]:
    """`wanted` on one level, with the defaults and the mix of a run of format 1 or 2."""
    had = stored.flat()
    keys = wanted.flat() | {key: had.get(key) for key in wanted.defaulted}
    if not has_former_mix(wanted, stored):
        return keys
    text = "The run keeps the members of its mix as they were read when it began"
    warnings.warn(f"{text}: {stored.mix}.", InputWarning, stacklevel=1)
    return keys | {"mix": stored.mix}


def as_begun(read: Callable[[], _Run], stored: Run) -> _Run:
    """What `read` makes of the user's keys today or, if only that is the `stored` run, once did."""
    today = _tried(read)
    if isinstance(today, InputError) or not _plays_as(today, stored):
        with contextlib.suppress(InputError), earlier_rules():
            if _plays_as(once := read(), stored):
                _warn_of_k_factors(today, once)
                return once
    if isinstance(today, InputError):
        raise today
    return today


def study_as_begun(
    reads: Sequence[Callable[[], tuple[str, Run]]], stored: Mapping[str, Run]
) -> list[bool]:
    """Whether each run of a study must be read under the earlier rules.

    Each of `reads` gives a run's point and its settings, and `stored` has a run of each point that
    has begun. A new point is read as those were.
    """
    with earlier_rules():
        once = [read() for read in reads]
    today = [_tried(lambda read=read: read()[1]) for read in reads]  # type: ignore[misc]
    former = {
        point: now
        for (point, then), now in zip(once, today, strict=True)
        if point in stored
        and _plays_as(then, stored[point])
        and (isinstance(now, InputError) or not _plays_as(now, stored[point]))
    }
    flawed = any(isinstance(now, InputError) for now in former.values())
    chosen = []
    for (point, then), now in zip(once, today, strict=True):
        follows = flawed if isinstance(now, InputError) else bool(former)
        chosen.append(point in former if point in stored else follows)
        if chosen[-1]:
            _warn_of_k_factors(now, then)
    return chosen


def _tried(read: Callable[[], _Run]) -> _Run | InputError:
    try:
        return read()
    except InputError as refusal:
        return refusal


def _plays_as(wanted: Run, stored: Run) -> bool:
    """In its scenario and its mix. A file may have moved, and is known by its digest."""
    had = DEFAULT_SCENARIO | stored.scenario
    alike = all(had[key] == value for key, value in wanted.scenario.items() if key not in FILE_KEYS)
    return alike and stored.mix in (wanted.mix, wanted.former_mix)


def _warn_of_k_factors(today: Run | InputError, once: Run) -> None:
    if not isinstance(today, InputError) and not _plays_as(today, once):
        warnings.warn(
            "The training keeps the K factors that it began with, where rician_k left a link's own "
            "K as it was. To set every link's K, add --overwrite or choose another --out.",
            InputWarning,
            stacklevel=1,
        )
