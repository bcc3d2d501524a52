"""Warns where a trained policy plays in other conditions than it was trained in."""

from collections.abc import Collection, Iterator
from typing import Any

from bdris_gym.errors import listed, shortened
from bdris_gym.settings import with_sizes
from bdris_gym.worlds import site_differences

from ..envs import record_of
from ..play.loop import Player
from ..play.task import RECORDING_KEYS

# The first changes no block. The others make the site, or differ only in a file's place.
_NOT_CONDITIONS = ("episode_blocks", "channels", "world", "panel_columns")


def changed_files(name: str, player: Player) -> Iterator[str]:
    """Why a run may have trained on the blocks that are scored."""
    if not (origin := getattr(player.agent, "origin", None)):
        return
    for key, digest in player.task.digests:
        path = getattr(player.task.scenario, key)
        same_path = key in RECORDING_KEYS and path == origin.scenario[key]
        if same_path and origin.digests.get(key, digest) != digest:
            yield (
                f"The file {path} has changed since {name} was trained on it, so {name} may have "
                "trained on the blocks that are scored. Restore the file, or train again."
            )


def transfer_warnings(
    name: str,
    player: Player,
    site: dict[str, Any],
    conditions: dict[str, Any],
    swept: Collection[str],
) -> Iterator[str]:
    """How a policy plays in other conditions than it was trained in, but for the `swept` keys."""
    if not (origin := getattr(player.agent, "origin", None)):
        return
    yield from (f"{name}: {warning}" for warning in getattr(player.agent, "weaknesses", list)())
    if (wrapping := player.task.wrapping) and origin.wrappers not in (None, wrapping.names):
        yield f"{name} was trained under {origin.wrappers}, but plays under {wrapping.names}."
    if keys := [key for key in site if key not in swept]:
        yield (
            f"{name} was trained at another site, with other values of {', '.join(keys)}. Its row "
            "shows how it transfers, while the baselines are tuned here. Train it here to compare "
            "the methods."
        )
    elif keys := [key for key in conditions if key not in swept]:
        others = (f"{key}={_short(conditions[key])}" for key in keys)
        yield (
            f"{name} was trained with {listed(others)}, unlike this scenario. Its row shows how it "
            "transfers, while the baselines are tuned here. Train it here to compare the methods, "
            "or evaluate it on its own scenario."
        )


def _short(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else shortened(str(value))


def differences(player: Player) -> tuple[dict[str, Any], dict[str, Any]]:
    """The trained values that differ in the site, and those that differ in any key that acts."""
    task, origin = player.task, getattr(player.agent, "origin", None)
    if not origin:
        return {}, {}
    # A key that varies over a mix is one that the run has learned not to count on.
    members = [with_sizes(origin.scenario | member) for member in origin.scenario["mix"] or [{}]]
    fixed = {k: v for k, v in members[0].items() if all(each.get(k) == v for each in members)}
    sites = [site_differences(member, task.scenario, origin.digests) for member in members]
    shared = (key for key in sites[0] if key in fixed and all(key in each for each in sites))
    site = {key: fixed[key] for key in shared}

    unused = record_of(task.env).unplayed(task).single("all").unwrapped.unused_keys
    same_files = [key for key, digest in task.digests if origin.digests.get(key) == digest]
    exempt, now = {*_NOT_CONDITIONS, *unused, *same_files}, task.scenario.model_dump(mode="json")
    if now["group_size"] == origin.scenario["group_size"] == "all":
        exempt.add("group_size")
    differ = [key for key, value in with_sizes(now).items() if fixed.get(key, value) != value]
    return site, {key: fixed[key] for key in differ if key not in exempt}
