"""The numbers of a figure and of its table: each policy's mean against the swept values."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from bdris_gym.output.text import printable

from ..envs import record_of
from ..play.episodes import Interval
from .keys import as_typed, in_words
from .names import mark, without_folders
from .sentences import site_notes

Point = dict[str, Any]  # the swept `values`, the conditions, and the rows as `policies`


class Curve(NamedTuple):
    policy: str
    label: str
    variant: int  # which of the second key's values
    means: dict[int, tuple[float, Interval]]  # by the place of the x value


class Curves(NamedTuple):
    key: str
    x: list[Any]
    metric: str
    variants: list[str]  # the second key's values in words, or one empty text
    lines: list[Curve]
    quantity: str  # the metric, as the env's papers call it
    notes: list[str]  # for what alone the numbers hold

    @property
    def is_numeric(self) -> bool:
        return all(map(_is_number, self.x))

    @property
    def x_label(self) -> str:
        words, unit = in_words(self.key)
        return f"{words} ({unit})" if unit else words

    @property
    def y_label(self) -> str:
        return f"{self.quantity.capitalize()} (bit/s/Hz)"

    def decimals(self, at: int) -> int:
        """Three, or as many as show three digits of the largest mean at that place."""
        largest = max(
            (abs(line.means[at][0]) for line in self.lines if at in line.means), default=0
        )
        return min(max(2 - math.floor(math.log10(largest or 1)), 3), 12)

    @property
    def x_texts(self) -> list[str]:
        return [value_text(value) for value in self.x]


def curves_of(
    points: list[Point], labels: Mapping[str, str] | None = None, metric: str | None = None
) -> Curves:
    """Of the rows in `labels`, or of all. The metric is by default reward if there are costs."""
    key, *others = points[0]["values"]
    rows = [row for point in points for row in point["policies"].values()]
    metric = metric or ("reward" if has_costs(rows) else "throughput")
    x = _distinct([point["values"][key] for point in points])
    if all(map(_is_number, x)):
        x.sort()
    texts = [", ".join(_setting(k, point["values"][k]) for k in others) for point in points]
    variants = _distinct(texts)
    labels = labels or {name: name for point in points for name in point["policies"]}
    lines = []
    for name, label in labels.items():
        marked = mark(*(point["policies"][name] for point in points if name in point["policies"]))
        shown = printable(str(label)).removesuffix(marked) + marked
        for variant, text in enumerate(variants):
            means = {
                x.index(point["values"][key]): (row[metric], row[f"{metric}_interval"])
                for point, its in zip(points, texts, strict=True)
                if its == text and (row := point["policies"].get(name))
            }
            if means:
                lines.append(Curve(name, shown, variant, dict(sorted(means.items()))))
    quantity = record_of(points[0]["env"]).quantity if metric == "throughput" else metric
    return Curves(key, x, metric, variants, lines, quantity, site_notes(*points))


def mean_and_half(
    mean: float, interval: Interval, least: int = 3, sign: str = "", plus_minus: str = " ± "
) -> tuple[str, str]:
    """As texts. They get up to two decimals more than `least`, if the half width would read 0."""
    half = interval[1] - mean if interval else 0
    digits = next((n for n in range(least, least + 3) if round(half, n)), least)
    return f"{mean:{sign}.{digits}f}", f"{plus_minus}{half:.{digits}f}" if interval else ""


def has_costs(rows: list[dict[str, Any]]) -> bool:
    return any(row["reward"] < row["throughput"] - 1e-9 for row in rows)


def value_text(value: Any) -> str:
    short = f"{value:g}" if _is_number(value) else ""
    return short if short and float(short) == value else printable(as_typed(value))


def trained_text(values: Mapping[str, Any]) -> str:
    """What follows the name of a policy that was trained at those values of the swept keys."""
    texts = [f"{key}={without_folders(value_text(_rounded(each)))}" for key, each in values.items()]
    key, value = next(iter(values.items()))
    if len(values) == 1 and _is_number(value) and (unit := in_words(key)[1]):
        texts = [f"{value:g} {unit}"]
    return f" (trained at {', '.join(texts)})"


def _rounded(value: Any) -> Any:
    return float(f"{value:.6g}") if isinstance(value, float) else value


def _setting(key: str, value: Any) -> str:
    words, unit = in_words(key)
    return f"{words}: {value_text(value)} {unit * _is_number(value)}".strip()


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _distinct(values: list[Any]) -> list[Any]:
    """A study's values may be lists, which no set holds."""
    return [value for at, value in enumerate(values) if value not in values[:at]]
