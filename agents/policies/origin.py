"""What a trained policy was trained on, and how that differs from where it now plays."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from bdris_gym.errors import listed, shortened
from bdris_gym.settings import with_sizes
from bdris_gym.worlds import ScenarioSource, site_differences

from ..envs import record_of
from ..play.task import RECORDING_KEYS, Task
from ..play.wrapped import Statistics

# The first changes no block. The others make the site, or differ only in a file's place.
_NOT_CONDITIONS = ("episode_blocks", "channels", "world", "panel_columns")
_SNR_KEYS = {"tx_power_w", "noise_dbw"}  # only their ratio acts, so to vary one is to vary both


class Origin(NamedTuple):
    """A loaded run holds one as `origin`."""

    scenario: dict[str, Any]  # among the run's other keys
    digests: dict[str, str]
    wrappers: str | None  # their names, if they change observations or actions
    statistics: Statistics  # of those that normalise
    # The scenario and the changes to it that it plays, unless it is told another.
    home: tuple[ScenarioSource, dict[str, Any]]
    is_shipped: bool = False

    def changed_files(self, task: Task) -> list[str]:
        """The keys of the task's recordings that have changed since they were trained on."""
        return [
            key
            for key, digest in task.digests
            if key in RECORDING_KEYS
            and getattr(task.scenario, key) == self.scenario[key]
            and self.digests.get(key, digest) != digest
        ]


def origin_of(policy: Any) -> Origin | None:
    origin = getattr(policy, "origin", None)
    return origin if isinstance(origin, Origin) else None


class Transfer(NamedTuple):
    """The values with which a policy was trained, of the keys that have others where it plays."""

    site: dict[str, Any]
    conditions: dict[str, Any]  # any key that acts

    def warnings(self, name: str, swept: Collection[str]) -> Iterator[str]:
        if keys := [key for key in self.site if key not in swept]:
            yield (
                f"{name} was trained at another site, with other values of {', '.join(keys)}. Its "
                "row shows how it transfers, while the baselines are tuned here. Train it here to "
                "compare the methods."
            )
        elif keys := [key for key in self.conditions if key not in swept]:
            others = (f"{key}={_short(self.conditions[key])}" for key in keys)
            yield (
                f"{name} was trained with {listed(others)}, unlike this scenario. Its row shows "
                "how it transfers, while the baselines are tuned here. Train it here to compare "
                "the methods, or evaluate it on its own scenario."
            )


def _short(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else shortened(str(value))


def transfer(origin: Origin | None, task: Task) -> Transfer:
    if not origin:
        return Transfer({}, {})
    # A key that varies over a mix is one that the run has learned not to count on.
    members = [with_sizes(origin.scenario | member) for member in origin.scenario["mix"] or [{}]]
    fixed = {k: v for k, v in members[0].items() if all(each.get(k) == v for each in members)}
    if not fixed.keys() >= _SNR_KEYS:
        fixed = {key: value for key, value in fixed.items() if key not in _SNR_KEYS}
    sites = [site_differences(member, task.scenario, origin.digests) for member in members]
    shared = (key for key in sites[0] if key in fixed and all(key in each for each in sites))
    site = {key: fixed[key] for key in shared}

    unused = record_of(task.env).unplayed(task).single("all").unwrapped.unused_keys
    same_files = [key for key, digest in task.digests if origin.digests.get(key) == digest]
    exempt, now = {*_NOT_CONDITIONS, *unused, *same_files}, task.scenario.model_dump(mode="json")
    if now["group_size"] == origin.scenario["group_size"] == "all":
        exempt.add("group_size")
    differ = [key for key, value in with_sizes(now).items() if fixed.get(key, value) != value]
    return Transfer(site, {key: fixed[key] for key in differ if key not in exempt})
