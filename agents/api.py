"""What the commands do, from Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bdris_gym.output.terminal import import_matplotlib
from bdris_gym.worlds import ScenarioSource

from .baselines.catalogue import Player
from .episodes import held_out
from .evaluation.compare import Comparison, compare
from .evaluation.conditions import condition_sentences
from .reports.table import score_rows, text_table
from .task import SWITCH, make_task

DEFAULT_EPISODES = 1000


class Evaluation(Comparison):
    """`policies[name]` is a `Score`. `print()` it for the table, or `save` the whole report."""

    def __str__(self) -> str:
        table = text_table(score_rows(self.policies))
        return "\n".join([*condition_sentences(self.conditions), "", table])

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes results.json, results.csv and report.html."""
        import_matplotlib()
        from .reports.comparison import write_comparison  # matplotlib is slow to import

        write_comparison(self, Path(folder))


def evaluate(
    policies: Mapping[str, Any] | None = None,
    env: str = SWITCH,
    scenario: ScenarioSource = None,
    *,
    action_mode: str = "combined",
    episodes: int = DEFAULT_EPISODES,
    seed: int | None = None,
    part: str = "test",
    references: bool = False,
    **changes: Any,
) -> Evaluation:
    """Plays `policies`, the baselines and the bounds on the same held-out episodes.

    A policy is an object with Stable-Baselines3's `predict`, which gets batches and may keep a
    state, or a function from one observation to one action, which may not: episodes are played
    side by side. A model that trains under `VecNormalize` is given normalised observations.

    With no `seed`, the episodes are ones that no ordinary seed reaches; with one, episode i is
    that of `reset(seed=1_000_000 * seed + i)`. `part` is the share of a channel file to score.
    `references` adds the always-ON protocol and the perfect-CSI bound. Any scenario key is also a
    keyword.
    """
    task = make_task(env, scenario, changes, action_mode)
    players = {name: Player(task, agent) for name, agent in (policies or {}).items()}
    found = compare(task, players, held_out(task, seed, episodes, part), references)
    return Evaluation(**vars(found))
