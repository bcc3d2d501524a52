"""The comparison as rows of text, for the terminal and the page."""

import io
import math
from collections.abc import Mapping

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bdris_gym.output.text import printable

from ..evaluation.scores import Interval, Score

Rows = list[dict[str, str]]


def score_rows(scores: Mapping[str, Score]) -> Rows:
    rows = []
    for name, score in scores.items():
        row = {
            "Policy": printable(name) + " (bound)" * score.bound,
            "Throughput": f"{score.throughput:.3f}",
            "Reward": f"{score.reward:.3f}",
            "× NP": optional(score.ratio, ".3f"),
            "vs NP (95%)": _difference(score.difference, score.difference_interval),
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
            reference = "NP" if score.tracker_difference is None else "tracker"
            row[f"Yours vs {reference} (95%)"] = _difference(*paired)
        row |= {
            "Gap closed": optional(score.gap_closed, ".1%"),
            "5th pct": f"{score.percentile_5:.3f}",
            "ON": f"{score.on_share:.1%}",
            "Switches": f"{score.switches_per_100:.1f}",
            "Pilots": f"{score.pilot_overhead:.1%}",
        }
        if score.los_accuracy is not None:
            row["LoS acc"] = f"{score.los_accuracy:.1%}"
        rows.append(row)
    return rows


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
