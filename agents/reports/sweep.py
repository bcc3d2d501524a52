"""The report of a sweep."""

import functools
from collections.abc import Sequence

from bdris_gym.output.files import optional_picture
from bdris_gym.output.text import printable

from ..envs import record_of
from .comparison import kept_columns
from .curves import Curve, Curves, Point, mean_and_half, value_text
from .keys import as_assignments, shown_keys
from .names import mark
from .page import Picture, Report
from .sentences import condition_sentences
from .table import Rows, with_scores

_OWN_INTERVALS = ("throughput_interval", "reward_interval")


def sweep_points(points: list[Point]) -> list[Point]:
    """With the columns of a single report at every point, and then the means' intervals."""
    rows = [row for point in points for row in point["policies"].values()]
    left_out = [name for point in points for name in point.get("left_out", ())]
    keys = kept_columns(points[0]["env"], rows, left_out, _OWN_INTERVALS)
    return [
        point | {"policies": {n: {k: row[k] for k in keys} for n, row in point["policies"].items()}}
        for point in points
    ]


def sweep_sentences(points: list[Point], curves: Curves, notes: Sequence[str]) -> list[str]:
    quantity = record_of(points[0]["env"]).quantity if curves.metric == "throughput" else "reward"
    shown = f"Each cell is the mean {quantity}, with its 95% interval."
    return [*condition_sentences(*points), *notes, shown]


def sweep_rows(curves: Curves, leads: list[Curve]) -> Rows:
    """A row for each curve, and then one for each lead."""
    rows = []
    for sign, lines in (("", curves.lines), ("+", leads)):
        for line in lines:
            row = {"Policy": ", ".join(filter(None, [line.label, curves.variants[line.variant]]))}
            for at, text in enumerate(curves.x_texts):
                found = line.means.get(at)
                cell = "".join(mean_and_half(*found, curves.decimals(at), sign)) if found else "n/a"
                row[text if at else f"{curves.key}={text}"] = cell
            rows.append(row)
    return rows


def sweep_report(
    points: list[Point],
    drawn: Curves,
    latex: bytes,
    sentences: list[str],
    rows: Rows,
    notes: Sequence[str],
    legend: str,
) -> Report:
    points = sweep_points(points)
    records, labels = [], []
    for point in points:
        values = {key: value_text(value) for key, value in point["values"].items()}
        for name, row in point["policies"].items():
            records.append({"policy": name} | point["values"] | row)
            labels.append({"Policy": printable(name) + mark(row)} | values)
    return Report(
        results={"swept": list(points[0]["values"]), "notes": list(notes), "points": points},
        records=records,
        sentences=sentences,
        warnings=warnings_by_point(points),
        rows=rows,
        legend=legend,
        draw=lambda: for_a_paper(drawn, f"Against {drawn.key}", "Bars are 95% intervals."),
        other_keys=shown_keys(points).others,
        latex=latex,
        details=with_scores(labels, points[0]["env"], records),
    )


def for_a_paper(curves: Curves, title: str, caption: str) -> list[Picture]:
    with optional_picture("the figure"):
        from . import column, figure  # matplotlib is slow to import

        files = column.files("figure", functools.partial(figure.draw_curves, curves))
        has_bars = any(interval for line in curves.lines for _, interval in line.means.values())
        caption = f"{caption} " * has_bars + "figure.pdf and table.tex are for a paper."
        return [Picture(title, caption, files["figure.png"], narrow=True, files=files)]
    return []


def warnings_by_point(points: list[Point]) -> list[str]:
    """Each warning once, after the points that gave it unless all did."""
    found = []
    for text in dict.fromkeys(text for point in points for text in point["warnings"]):
        at = [as_assignments(point["values"]) for point in points if text in point["warnings"]]
        found.append(text if len(at) == len(points) else f"At {'; '.join(at)}: {text}")
    return found
