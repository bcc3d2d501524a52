"""The report of one evaluation."""

from dataclasses import asdict
from typing import Any

from ..scores import COLUMNS, CONSTANT_COLUMNS, Score
from .keys import shown_keys
from .page import Picture, Report
from .sentences import condition_sentences
from .table import score_rows


def comparison_report(
    conditions: dict[str, Any], scores: dict[str, Score], legend: str, pictures: list[Picture]
) -> Report:
    rows = {name: asdict(score) for name, score in scores.items()}
    # A lead over a baseline that was left out stays as an empty column, so that no other moves.
    kept = {*CONSTANT_COLUMNS, *(f"{name}_difference" for name in conditions.get("left_out", ()))}
    keys = [
        key
        for column in COLUMNS
        if column in kept or any(row[column] is not None for row in rows.values())
        for key in (column, f"{column}_interval")
    ]
    policies = {name: {key: row[key] for key in keys if key in row} for name, row in rows.items()}
    return Report(
        results=conditions | {"policies": policies},
        records=[{"policy": name} | score for name, score in policies.items()],
        sentences=condition_sentences(conditions),
        warnings=conditions["warnings"],
        rows=score_rows(scores, conditions["env"]),
        legend=legend,
        pictures=pictures,
        other_keys=shown_keys([conditions]).others,
    )
