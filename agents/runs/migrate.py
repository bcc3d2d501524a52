"""Upgrades what earlier releases stored, as it is read, so that a run plays what it played."""

import contextlib
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from bdris_gym import InputError, InputWarning, Scenario
from bdris_gym.settings import FILE_KEYS, earlier_rules, under_earlier_rules

if TYPE_CHECKING:
    from .settings import RunSettings

# For the keys that are newer than a stored run.
DEFAULT_SCENARIO = Scenario().model_dump(mode="json")


def without_device(settings: dict[str, Any]) -> dict[str, Any]:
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


def as_begun(read: Callable[[], "RunSettings"], stored: "RunSettings") -> "RunSettings":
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
    reads: Sequence[Callable[[], tuple[str, "RunSettings"]]], stored: Mapping[str, "RunSettings"]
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


def _tried(read: Callable[[], "RunSettings"]) -> "RunSettings | InputError":
    try:
        return read()
    except InputError as refusal:
        return refusal


def _plays_as(wanted: "RunSettings", stored: "RunSettings") -> bool:
    """In its scenario and its mix. A file may have moved, and is known by its digest."""
    had = DEFAULT_SCENARIO | stored.scenario
    alike = all(had[key] == value for key, value in wanted.scenario.items() if key not in FILE_KEYS)
    return alike and stored.mix in (wanted.mix, wanted.former_mix)


def _warn_of_k_factors(today: "RunSettings | InputError", once: "RunSettings") -> None:
    if not isinstance(today, InputError) and (today.scenario, today.mix) != (
        once.scenario,
        once.mix,
    ):
        warnings.warn(
            "The training keeps the K factors that it began with, where rician_k left a link's own "
            "K as it was. To set every link's K, add --overwrite or choose another --out.",
            InputWarning,
            stacklevel=1,
        )
