"""The comparison as rows of text, for the terminal and the page."""

import io
import math
from dataclasses import asdict
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bdris_gym.output.text import printable

from ..envs import record_of
from ..envs.columns import RIVAL, Column, Score
from .curves import mean_and_half
from .names import mark

Rows = list[dict[str, str]]


def score_rows(scores: dict[str, Score], env: str) -> Rows:
    rows = {name: asdict(score) for name, score in scores.items()}
    labels = [{"Policy": printable(name) + mark(row)} for name, row in rows.items()]
    return with_scores(labels, env, list(rows.values()))


def with_scores(rows: Rows, env: str, scores: list[dict[str, Any]]) -> Rows:
    """Adds to `rows` each column for which one of their `scores` has a value."""
    has_best = any(score.get("best_baseline") for score in scores)
    for column in sorted(record_of(env).all_columns, key=lambda column: column.place):
        needed = column.shown_with or column.key
        shown = column.heading and not (has_best and column.place == RIVAL)
        if shown and any(score.get(needed) is not None for score in scores):
            for row, score in zip(rows, scores, strict=True):
                row[str(column.heading)] = _cell(score, column)
    return rows


def _cell(score: dict[str, Any], column: Column) -> str:
    key, form = column.key, column.form
    value, interval = score.get(key), score.get(f"{key}_interval")
    if value is None:
        return "n/a"
    if column.is_lead:
        return "".join(mean_and_half(value, interval, sign="+"))
    if key == "gap_closed" and value < -10:  # as where the reference all but reaches the bound
        return "< -1000%"
    if interval and key in ("throughput", "reward", "gap_closed"):  # in a study or a sweep
        return f"{value:{form}} [{interval[0]:{form}}, {interval[1]:{form}}]"
    return format(value, form)


def text_table(rows: Rows, width: float = math.inf) -> str:
    """A Markdown table. If it is wider than `width`, its columns go on in further tables."""
    first, *others = rows[0]
    # With the bar before it, and a space on either side.
    widths = {key: 3 + max(map(cell_len, [key, *(row[key] for row in rows)])) for key in rows[0]}
    groups, used = [[first]], 1 + widths[first]
    for heading in others:
        if len(groups[-1]) > 1 and used + widths[heading] > width:
            groups.append([first])
            used = 1 + widths[first]
        groups[-1].append(heading)
        used += widths[heading]
    return "\n\n".join(_markdown(rows, group) for group in groups)


def _markdown(rows: Rows, headings: list[str]) -> str:
    table = Table(box=box.MARKDOWN, show_edge=True)
    for index, heading in enumerate(headings):
        table.add_column(Text(heading), justify="right" if index else "left")
    for row in rows:
        table.add_row(*(Text(row[heading]) for heading in headings))
    buffer = io.StringIO()
    Console(file=buffer, width=10**7, color_system=None, force_jupyter=False).print(table)
    return buffer.getvalue().strip()
