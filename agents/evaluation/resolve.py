"""The step Resolve: it settles what is to be played, from the arguments and from the runs.

All bad input is refused here, before anything is tuned. No later step asks where a setting came
from.
"""

import os
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bdris_gym import InputError, InputWarning
from bdris_gym.errors import unknown, whole_number
from bdris_gym.worlds import ScenarioSource

from ..envs import ENVS, make_task, record_of
from ..play.episodes import MAX_EPISODES, EpisodeSet, held_out
from ..play.loop import Player
from ..play.task import RECORDING_KEYS, Task
from ..play.wrapped import Wrapper
from ..policies.origin import origin_of
from ..policies.take import for_scenario, take
from ..runs.loading import load_agent, shipped_agent
from .scenario import SHIPPED, settle

DRAWS = 1000


@dataclass(frozen=True)
class Job:
    task: Task
    episodes: EpisodeSet
    own: tuple[str, ...]  # the names of the user's players and protocols, in the order given
    players: dict[str, Player]
    protocols: dict[str, Any]
    baselines: tuple[str, ...]
    source: ScenarioSource  # the scenario before any key was changed, for the report to name it
    warnings: tuple[str, ...]
    needed: tuple[str, ...]  # those of the baselines that are played only because others need them
    has_chosen: bool  # whether the user named the baselines
    leaks: bool  # whether a policy may have trained on the blocks that are scored
    trained_with: dict[str, dict[str, Any]]  # for each player, its values of keys that differ here

    @property
    def blocks(self) -> int:
        """Those that each row plays."""
        return len(self.episodes) * self.episodes.blocks

    def row_of(self, baseline: str) -> str:
        """The name of a baseline's row, which is its own unless a user's policy has that."""
        return self.row_of(f"{baseline} (built in)") if baseline in self.own else baseline

    def rivals(self) -> tuple[str, ...]:
        """The rows of the baselines that a receiver could play, or none if one was left out."""
        record = record_of(self.task.env)
        named = dict.fromkeys([*self.baselines, *record.usual(self.task.scenario)])
        fair = [name for name in named if not record.baselines[name].foresees]
        return tuple(map(self.row_of, fair)) if set(fair) <= set(self.baselines) else ()


def resolve(
    policies: Mapping[str, Any],
    env: str | None,
    scenario: ScenarioSource,
    changes: dict[str, Any],
    *,
    action_mode: str = "combined",
    episodes: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    part: str | None = None,
    baselines: str | Iterable[str] | None = None,
    references: bool = False,
    wrappers: Sequence[Wrapper] = (),
    swept: Collection[str] = (),
) -> Job:
    """The arguments are those of `evaluate`. A policy may be trained with other `swept` keys."""
    policies = loaded(policies)
    plain, source, _ = setting = settle(policies, env, scenario, changes)
    task = make_task(plain.env, plain.scenario, {}, action_mode, wrappers)
    plain.check_files()
    record, found = record_of(task.env), []
    if draws is None and episodes is None and setting.suits_draws:
        draws = DRAWS
    if draws is not None:
        episodes, found = _check_draws(task, draws, episodes, changes), _draw_warnings(task)
        task = task.changed({"episode_blocks": 1})
    if part is None:  # a seed is for tuning, and does not change a recording's blocks
        part = "test" if seed is None else "validation"
    scored = held_out(task, seed, record.episodes if episodes is None else episodes, part)
    record.unplayed(task).single("all")  # which refuses, or warns of, keys that it has no use for

    protocols = {
        name: for_scenario(name, each, task.scenario)
        for name, each in policies.items()
        if hasattr(each, "block")
    }
    if (protocols and not record.play_protocol) or (references and not record.references):
        raise InputError(
            f"{task.env} sends no pilots, so it takes no protocol and has no references. Leave "
            "them out, or use BDRIS-Switch-v0."
        )
    wanted = _baselines(task, baselines, references)
    rows = record.with_needs(wanted)
    built_in = {*rows, *record.usual(task.scenario), *record.references}
    if taken := sorted(
        n for n in built_in & policies.keys() if not record.baselines[n].yields_name
    ):
        raise InputError(f"The name {taken[0]!r} belongs to a baseline. Give the policy another.")

    shipped = {n: shipped_agent(record, task.scenario) for n, p in policies.items() if p is SHIPPED}
    players = {name: each for name, each in (policies | shipped).items() if name not in protocols}
    wrapped = any(origin and origin.wrappers for origin in map(origin_of, players.values()))
    entrants = {name: take(name, each, task, swept, wrapped) for name, each in players.items()}
    found += [text for each in entrants.values() for text in each.warnings]
    for text in found:
        warnings.warn(text, InputWarning, stacklevel=1)
    return Job(
        task=task,
        episodes=scored,
        own=tuple(policies),
        players={name: each.player for name, each in entrants.items()},
        protocols=protocols,
        baselines=rows,
        source=source,
        warnings=tuple(found),
        needed=tuple(name for name in rows if name not in wanted),
        has_chosen=baselines is not None,
        leaks=any(each.leaks for each in entrants.values()),
        trained_with={name: each.trained_with for name, each in entrants.items()},
    )


def loaded(policies: Mapping[str, Any]) -> dict[str, Any]:
    """With each run folder's best policy in place of its path."""
    return {
        name: load_agent(each) if isinstance(each, str | os.PathLike) else each
        for name, each in policies.items()
    }


def baseline_names(asked: str | Iterable[str]) -> list[str]:
    if isinstance(asked, str):
        return [name.strip() for name in asked.split(",") if name.strip()]
    if not isinstance(asked, Iterable):
        raise InputError(f"baselines cannot be {asked!r}. Give a list of names.")
    return list(asked)


def _baselines(task: Task, asked: str | Iterable[str] | None, references: bool) -> set[str]:
    record = record_of(task.env)
    names = record.usual(task.scenario) if asked is None else baseline_names(asked)
    offered = [name for name, each in record.baselines.items() if each.exists(task.scenario)]
    for name in names:
        if name not in offered:
            raise unknown(f"baseline of {task.env}", name, offered)
    return {record.reference, *names, *(record.references if references else ())}


def _check_draws(task: Task, draws: int, episodes: int | None, changes: dict[str, Any]) -> int:
    if not record_of(task.env).has_draws:
        raise InputError(
            f"In {task.env} a block depends on those before it, so it has no independent draws. "
            "Give episodes in place of draws, or choose the env "
            f"{' or '.join(env.id for env in ENVS if env.has_draws)}, as panel_policy does."
        )
    if episodes is not None or ("episode_blocks" in changes and task.scenario.episode_blocks > 1):
        raise InputError(
            "A draw is an episode of one block. Leave episodes and episode_blocks out."
        )
    for key in RECORDING_KEYS:
        if path := getattr(task.scenario, key):
            raise InputError(
                f"The blocks of {path} are recorded, not drawn. Give episodes in place of draws."
            )
    return whole_number("draws", draws, 1, MAX_EPISODES)


def _draw_warnings(task: Task) -> list[str]:
    found = []
    if task.scenario.csi_error_db is not None:
        found.append(
            "Under csi_error_db, draws leave an estimator no earlier blocks to learn from, so "
            "rates are lower than over episodes. Give episodes in place of draws to allow for that."
        )
    if task.scenario.world is not None:
        found.append(
            f"Each draw is the first block of an episode of {task.scenario.world}. If its later "
            "blocks differ, give episodes in place of draws."
        )
    return found
