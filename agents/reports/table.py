"""The comparison as rows of text, for the terminal and the page."""

import io
import math
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bdris_gym.output.text import printable

from ..evaluation.compare import Comparison
from ..evaluation.scores import Interval

Rows = list[dict[str, str]]

_LAST_COLUMNS = {
    "ON": ("on_share", ".1%"),
    "Switches": ("switches_per_100", ".1f"),
    "Pilots": ("pilot_overhead", ".1%"),
    "LoS acc": ("los_accuracy", ".1%"),
    "Worst user": ("worst_user", ".3f"),
    "Decision (ms)": ("decision_ms", ".3f"),
}


def score_rows(found: Comparison) -> Rows:
    scores, short = found.policies, short_name(found.conditions["reference"])
    rows = []
    for name, score in scores.items():
        row = {
            "Policy": printable(name) + " (bound)" * score.bound,
            "Throughput": f"{score.throughput:.3f}",
            "Reward": f"{score.reward:.3f}",
            f"× {short}": optional(score.ratio, ".3f"),
            f"vs {short} (95%)": _difference(score.difference, score.difference_interval),
        }
        if score.tracker_difference is not None:
            interval = score.tracker_difference_interval
            row["vs tracker (95%)"] = _difference(score.tracker_difference, interval)
        if score.hysteresis_difference is not None:
            interval = score.hysteresis_difference_interval
            row["vs hysteresis (95%)"] = _difference(score.hysteresis_difference, interval)
        if any(each.wrapped_reward is not None for each in scores.values()):
            row["Your reward"] = optional(score.wrapped_reward, ".3f")
            paired = (score.wrapped_difference, score.wrapped_difference_interval)
            reference = short if score.tracker_difference is None else "tracker"
            row[f"Yours vs {reference} (95%)"] = _difference(*paired)
        row |= {
            "Gap closed": optional(score.gap_closed, ".1%"),
            "5th pct": f"{score.percentile_5:.3f}",
        }
        rows.append(row)
    return with_present_columns(rows, [vars(score) for score in scores.values()])


def with_present_columns(rows: Rows, scores: list[dict[str, Any]]) -> Rows:
    """Adds those of the last columns that any of the scores has."""
    for heading, (key, form) in _LAST_COLUMNS.items():
        if any(score.get(key) is not None for score in scores):
            for row, score in zip(rows, scores, strict=True):
                row[heading] = optional(score[key], form)
    return rows


def short_name(reference: str) -> str:
    return "NP" if reference == "neyman_pearson" else reference


def text_table(rows: Rows, width: float = math.inf) -> str:
    """A Markdown table. If it is wider than `width`, its columns go on in further tables."""
    first, *others = rows[0]
    groups = [[first]]
    for heading in others:
        wider = _markdown(rows, [*groups[-1], heading])
        if len(groups[-1]) > 1 and wider.index("\n") > width:
            groups.append([first])
        groups[-1].append(heading)
    return "\n\n".join(_markdown(rows, group) for group in groups)


def _markdown(rows: Rows, headings: list[str]) -> str:
    table = Table(box=box.MARKDOWN, show_edge=True)
    for index, heading in enumerate(headings):
        table.add_column(Text(heading), justify="right" if index else "left")
    for row in rows:
        table.add_row(*(Text(row[heading]) for heading in headings))
    buffer = io.StringIO()
    Console(file=buffer, width=10_000, color_system=None, force_jupyter=False).print(table)
    return buffer.getvalue().strip()


def optional(value: float | None, form: str) -> str:
    return "n/a" if value is None else format(value, form)


def _difference(mean: float | None, interval: Interval) -> str:
    if mean is None:
        return "n/a"
    return f"{mean:+.3f}" + (f" ± {interval[1] - mean:.3f}" if interval else "")
