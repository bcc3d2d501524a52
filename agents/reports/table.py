"""The comparison as rows of text, for the terminal and the page."""

import io
import math
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bdris_gym.output.text import printable

from ..envs import record_of
from ..evaluation.compare import Comparison
from ..scores import Interval, env_columns

Rows = list[dict[str, str]]


def score_rows(found: Comparison) -> Rows:
    scores, record = found.policies, record_of(found.task.env)
    short, rival = short_name(record.reference), short_name(record.rival or record.reference)
    rows = []
    for name, score in scores.items():
        row = {
            "Policy": printable(name) + " (bound)" * score.bound,
            "Throughput": f"{score.throughput:.3f}",
            "Reward": f"{score.reward:.3f}",
            f"× {short}": optional(score.ratio, ".3f"),
            f"vs {short} (95%)": _difference(score.difference, score.difference_interval),
        }
        for key, (heading, form) in env_columns().items():
            if not form and (lead := getattr(score, key)) is not None:
                row[heading] = _difference(lead, getattr(score, f"{key}_interval"))
        if any(each.wrapped_reward is not None for each in scores.values()):
            row["Your reward"] = optional(score.wrapped_reward, ".3f")
            paired = (score.wrapped_difference, score.wrapped_difference_interval)
            row[f"Yours vs {rival} (95%)"] = _difference(*paired)
        row["Gap closed"] = optional(score.gap_closed, ".1%")
        row["5th pct"] = f"{score.percentile_5:.3f}"
        rows.append(row)
    return with_env_columns(rows, [vars(score) for score in scores.values()])


def with_env_columns(rows: Rows, scores: list[dict[str, Any]]) -> Rows:
    """Adds those of the envs' own columns that any of the scores has, the differences aside."""
    for key, (heading, form) in env_columns().items():
        if form and any(score.get(key) is not None for score in scores):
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
