"""The step Score: a pure function from what was played to the rows of the table."""

from typing import Any

from .. import envs
from ..envs.columns import Played, Score
from ..play.episodes import Interval


def score(played: Played) -> dict[str, Score]:
    columns, scores = envs.record_of(played.task.env).all_columns, {}
    for name in played.traces:
        values = {k: v for column in columns for k, v in column.values(played, name).items()}
        scores[name] = score_of(values | {"foresees": name in played.foreseeing})
    return scores


def intervals(played: Played, scores: dict[str, Score]) -> dict[str, dict[str, Interval]]:
    """Of each row's means that are no lead, for the bars of a figure."""
    columns = [each for each in envs.record_of(played.task.env).all_columns if not each.is_lead]
    return {
        name: {f"{c.key}_interval": c.interval(getattr(row, c.key), played, name) for c in columns}
        for name, row in scores.items()
    }


def score_of(values: dict[str, Any]) -> Score:
    """With None in the fields that it lacks, such as those of other envs."""
    keys = (key for env in envs.ENVS for column in env.all_columns for key in column.keys)
    return Score.of(dict.fromkeys(keys) | values)
