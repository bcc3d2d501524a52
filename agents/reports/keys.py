"""The scenario's keys as a report shows them: those that were changed, and the others that act."""

from collections.abc import Sequence
from typing import Any, NamedTuple


class ShownKeys(NamedTuple):
    base: str
    changed: dict[str, str]
    others: dict[str, str]

    def sentence(self) -> str:
        changes = ", ".join(f"{key}={value}" for key, value in self.changed.items())
        return f"Scenario: {self.base}{', with ' * bool(changes)}{changes}."


def shown_keys(points: Sequence[dict[str, Any]]) -> ShownKeys:
    """Of the conditions of one evaluation, or of each point of a study."""
    first, changed, others = points[0], {}, {}
    if "changed_keys" not in first:  # pickled by release 0.3.0
        values = {key: _as_typed(value) for key, value in first["scenario"].items()}
        return ShownKeys("see conditions['scenario']", {}, values)
    for key in first["scenario"]:
        if using := [point for point in points if key not in point["unused_keys"]]:
            texts = dict.fromkeys(_as_typed(point["scenario"][key]) for point in using)
            if len(texts) > 1 or any(key in point["changed_keys"] for point in using):
                changed[key] = " or ".join(texts)
            else:
                (others[key],) = texts
    return ShownKeys(first["named_scenario"] or "the env's default", changed, others)


def _as_typed(value: Any) -> str:
    """As `--set` takes it."""
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        return f"[{', '.join(map(_as_typed, value))}]"
    return str(value).lower().removesuffix(".0")
