"""The report of one evaluation."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from ..envs import record_of
from ..envs.columns import Score
from .keys import shown_keys
from .latex import scores_table
from .page import Picture, Report
from .sentences import condition_sentences
from .table import score_rows


def comparison_report(
    conditions: dict[str, Any],
    scores: dict[str, Score],
    legend: str,
    draw: Callable[[], list[Picture]],
    labels: Mapping[str, str] | None,
) -> Report:
    rows = {name: asdict(score) for name, score in scores.items()}
    keys = kept_columns(conditions["env"], list(rows.values()), conditions.get("left_out", ()))
    policies = {name: {key: row[key] for key in keys} for name, row in rows.items()}
    return Report(
        results=conditions | {"policies": policies},
        records=[{"policy": name} | score for name, score in policies.items()],
        sentences=condition_sentences(conditions),
        warnings=conditions["warnings"],
        rows=score_rows(scores, conditions["env"]),
        legend=legend,
        draw=draw,
        other_keys=shown_keys([conditions]).others,
        latex=scores_table(rows, conditions, labels),
    )


def kept_columns(
    env: str, rows: list[dict[str, Any]], left_out: Iterable[str], added: Sequence[str] = ()
) -> list[str]:
    """The fields of a `Score` that results.csv has for these rows, with `added`, in its order."""
    # A lead over a baseline that was left out stays as an empty column, so that no other moves.
    kept = {f"{name}_difference" for name in left_out}
    keys = [
        key
        for column in record_of(env).all_columns
        if column.always or column.key in kept or any(row[column.key] is not None for row in rows)
        for key in column.keys
    ]
    return [*keys, *added, "foresees"]
