"""The numbers of a figure and of its table, and which rows it shows."""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bdris_gym import InputError
from bdris_gym.errors import count_of, unknown
from bdris_gym.output.text import printable

from ..envs import record_of
from ..envs.columns import Column
from ..play.episodes import Interval
from .keys import as_typed, in_words
from .names import mark, without_folders
from .sentences import site_notes

Point = dict[str, Any]  # the swept `values`, the conditions, and the rows as `policies`

_CLEAR_LEAD = 0.01  # of a baseline at one point, over the one that is best throughout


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
    y_label: str
    notes: list[str]  # for what alone the numbers hold

    @property
    def is_numeric(self) -> bool:
        return all(map(_is_number, self.x))

    @property
    def x_label(self) -> str:
        words, unit = in_words(self.key)
        return f"{words} ({unit})" if unit else words

    def decimals(self, at: int) -> int:
        """Three, or as many as show three digits of the largest mean at that place."""
        largest = max(
            (abs(line.means[at][0]) for line in self.lines if at in line.means), default=0
        )
        return min(max(2 - math.floor(math.log10(largest or 1)), 3), 12)

    @property
    def x_texts(self) -> list[str]:
        return [value_text(value) for value in self.x]


class Band(NamedTuple):
    algo: str
    variant: int  # which of the study's points
    steps: np.ndarray
    # The validation rewards over the seeds.
    low: np.ndarray
    middle: np.ndarray
    high: np.ndarray


class Learning(NamedTuple):
    bands: list[Band]
    variants: list[str]
    levels: dict[str, float]  # the baselines' rewards
    labels: dict[str, str]  # of the algorithms and the baselines
    notes: list[str]


def usual_rows(
    points: Sequence[Mapping[str, Any]], own: Collection[str], first: str, y: str | None = None
) -> list[str]:
    """Of each point's rows by name: the user's, the reference `first`, the best baseline, a bound.

    Another baseline joins them if at some point it is clearly above them, in reward or in the
    column `y`, so that no figure flatters the user's policy. The bound is the tightest that holds,
    or else the highest row that foresees.
    """
    rows = [name for name in points[0] if name not in own and all(name in each for each in points)]
    total = {name: sum(each[name]["reward"] for each in points) for name in rows}
    unfair = [name for name in rows if any(each[name]["foresees"] for each in points)]
    chosen = {*own, first, max((n for n in rows if n not in unfair), key=total.__getitem__)}
    for key, each in itertools.product(("reward", y or "reward"), points):
        fair = {
            n: row.get(key) or 0 for n, row in each.items() if n not in own and not row["foresees"]
        }
        drawn = max(value for name, value in fair.items() if name in chosen)
        if max(fair.values()) > drawn + _CLEAR_LEAD * abs(drawn):
            chosen.add(max(fair, key=fair.__getitem__))
    if bounds := [name for name in unfair if all(each[name]["bound"] for each in points)]:
        chosen.add(min(bounds, key=total.__getitem__))
    elif unfair:
        chosen.add(max(unfair, key=total.__getitem__))
    return [name for name in dict.fromkeys(n for each in points for n in each) if name in chosen]


def checked_labels(labels: Any, rows: Collection[str]) -> Mapping[str, str]:
    if not isinstance(labels, Mapping) or not labels:
        raise InputError("labels maps rows to the names to show, as in {'ppo': 'PPO'}.")
    for name in labels:
        if name not in rows:
            raise unknown("row", name, rows)
    return labels


def marked(label: str, *rows: Mapping[str, Any]) -> str:
    text, ending = printable(str(label)), mark(*rows)
    return text if ending.strip(" ()") in re.findall("[a-z]+", text.lower()) else text + ending


def y_column(env: str, key: Any) -> Column:
    """The column of that name, if it holds numbers that can be drawn."""
    columns = {column.key: column for column in record_of(env).all_columns if column.axis}
    if not isinstance(key, str) or key not in columns:
        raise unknown(f"column of {env} to draw", key, columns)
    return columns[key]


def curves_of(
    points: list[Point], labels: Mapping[str, str] | None = None, metric: str | None = None
) -> Curves:
    """Of the rows in `labels`, or of all. The metric is by default reward if there are costs."""
    key, *others = points[0]["values"]
    rows = [row for point in points for row in point["policies"].values()]
    metric = metric or ("reward" if has_costs(rows) else "throughput")
    column = y_column(points[0]["env"], metric)
    scale = 100 if column.form.endswith("%") else 1

    def scaled(row: dict[str, Any]) -> tuple[float, Interval]:
        interval = row.get(f"{metric}_interval")
        return scale * row[metric], interval and (scale * interval[0], scale * interval[1])

    x = _distinct([point["values"][key] for point in points])
    if all(map(_is_number, x)):
        x.sort()
    texts = [", ".join(_setting(k, point["values"][k]) for k in others) for point in points]
    variants = _distinct(texts)
    labels = labels or {name: name for point in points for name in point["policies"]}
    lines = []
    for name, label in labels.items():
        shown = marked(label, *_bounding(name, points, metric))
        for variant, text in enumerate(variants):
            means = {
                x.index(point["values"][key]): scaled(row)
                for point, its in zip(points, texts, strict=True)
                if its == text
                and (row := point["policies"].get(name))
                and row.get(metric) is not None
            }
            if means:
                lines.append(Curve(name, shown, variant, dict(sorted(means.items()))))
    return Curves(key, x, metric, variants, lines, column.axis, site_notes(*points))


def _bounding(name: str, points: list[Point], metric: str) -> Iterator[dict[str, Any]]:
    """The row at each point. A bound on the reward need be none on another column."""
    for rows in (point["policies"] for point in points if name in point["policies"]):
        own = rows[name]
        fair = (row.get(metric) or 0 for row in rows.values() if not row.get("foresees"))
        holds = (own.get(metric) or 0) >= max(fair, default=0) - 1e-9
        yield own | {"bound": own.get("bound") and holds, "foresees": bool(mark(own))}


def curves_of_column(
    points: list[Point], labels: Mapping[str, str] | None, y: str | None
) -> Curves:
    """As `curves_of`, for a column that the user named."""
    curves = curves_of(points, labels, y)
    if not curves.lines:
        raise InputError(f"The column {y} is empty in this report. Draw another.")
    return curves


def learning_of(points: list[Point], labels: Mapping[str, str] | None) -> Learning:
    """Of a study. Its baselines are drawn unless it has several points, where they would differ."""
    first, bands = points[0], []
    algos = [algo for point in points for algo in point["learning"]["validations"]]
    algos = [algo for algo in algos if algo in (labels or algos)] or algos
    for variant, point in enumerate(points):
        for algo, runs in point["learning"]["validations"].items():
            curves = [np.transpose(run) for run in runs]
            # A run that was resumed may have been validated at other steps.
            steps = min((steps for steps, _ in curves), key=lambda steps: steps[-1])
            rewards = np.sort([np.interp(steps, *curve) for curve in curves], axis=0)
            middle = rewards[len(runs) // 4 : len(runs) - len(runs) // 4].mean(axis=0)
            bands += [Band(algo, variant, steps, rewards[0], middle, rewards[-1])] * (algo in algos)
    rows = {
        name: first["policies"][name] | {"reward": reward}
        for name, reward in first["learning"]["baselines"].items()
        if name in first["policies"] and len(points) == 1
    }
    drawn = labels or (
        usual_rows([rows], (), first["reference"]) if first["reference"] in rows else ()
    )
    levels = {name: row["reward"] for name, row in rows.items() if name in drawn}
    texts = {n: marked((labels or {}).get(n, n), rows.get(n, {})) for n in (*algos, *levels)}
    variants = [", ".join(_setting(*pair) for pair in each["values"].items()) for each in points]
    seeds = {len(runs) for each in points for runs in each["learning"]["validations"].values()}
    note = f"Each band spans the {count_of(max(seeds), 'seed') if len(seeds) == 1 else 'seeds'}."
    return Learning(bands, variants, levels, texts, [note] * (max(seeds) > 1))


def mean_and_half(
    mean: float, interval: Interval, least: int = 3, sign: str = "", plus_minus: str = " ± "
) -> tuple[str, str]:
    """As texts. They get up to two decimals more than `least`, if the half width would read 0."""
    half = interval[1] - mean if interval else 0
    digits = next((n for n in range(least, least + 3) if round(half, n)), least)
    return f"{mean:{sign}z.{digits}f}", f"{plus_minus}{half:.{digits}f}" if interval else ""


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
