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
from ..envs.columns import Score
from .curves import mean_and_half
from .names import mark

Rows = list[dict[str, str]]
# These stand beside another column even if no row has a value.
_SHOWN_WITH = {"ratio": "reward", "gap_closed": "reward", "wrapped_difference": "wrapped_reward"}
# The lead over the best baseline takes their place.
LEADS_OVER_ONE_RULE = ("tracker_difference", "hysteresis_difference", "optimiser_difference")


def score_rows(scores: dict[str, Score], env: str) -> Rows:
    rows = {name: asdict(score) for name, score in scores.items()}
    labels = [{"Policy": printable(name) + mark(row)} for name, row in rows.items()]
    return with_scores(labels, env, list(rows.values()))


def with_scores(rows: Rows, env: str, scores: list[dict[str, Any]]) -> Rows:
    """Adds to `rows` each column for which one of their `scores` has a value."""
    record = record_of(env)
    reference = "NP" if record.reference == "neyman_pearson" else record.reference
    columns = {
        "throughput": ("Throughput", ".3f"),
        "reward": ("Reward", ".3f"),
        "ratio": (f"× {reference}", ".3f"),
        "difference": (f"vs {reference} (95%)", None),
        "best_baseline_difference": ("vs best (95%)", None),
        "tracker_difference": ("vs tracker (95%)", None),
        "hysteresis_difference": ("vs hysteresis (95%)", None),
        "wrapped_reward": ("Your reward", ".3f"),
        "wrapped_difference": (f"Yours vs {record.rival or reference} (95%)", None),
        "gap_closed": ("Gap closed", ".1%"),
        "percentile_5": ("5th pct", ".3f"),
        "on_share": ("ON", ".1%"),
        "switches_per_100": ("Switches", ".1f"),
        "pilot_overhead": ("Pilots", ".1%"),
        "los_accuracy": ("LoS acc", ".1%"),
        "worst_user": ("Worst user", ".3f"),
        "decision_ms": ("Decision (ms)", ".3f"),
        "optimiser_difference": ("vs optimiser (95%)", None),
    }
    if any(score.get("best_baseline") for score in scores):
        columns = {key: each for key, each in columns.items() if key not in LEADS_OVER_ONE_RULE}
    for key, (heading, form) in columns.items():
        needed = _SHOWN_WITH.get(key, key)
        if any(score.get(needed) is not None for score in scores):
            for row, score in zip(rows, scores, strict=True):
                row[heading] = _cell(score, key, form)
    return rows


def _cell(score: dict[str, Any], key: str, form: str | None) -> str:
    value, interval = score.get(key), score.get(f"{key}_interval")
    if value is None:
        return "n/a"
    if form is None:  # a paired difference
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
