"""The report of a study."""

from typing import Any

from bdris_gym._output.plots import figure_bytes
from bdris_gym._output.text import printable

from .._evaluation.setting import setting_sentences
from . import study_plots
from .page import Picture, Report
from .table import optional

_LEGEND = (
    "Trained policies show the interquartile mean across seeds and, in brackets, its 95% "
    "interval across seeds, on these episodes. NP is neyman_pearson."
)


def study_report(summary: dict[str, Any]) -> Report:
    points = summary["points"]
    swept = list(points[0]["values"])
    sentences = list(dict.fromkeys(line for point in points for line in setting_sentences(point)))
    if summary["unfinished"]:
        sentences.append(f"Left out as unfinished: {', '.join(summary['unfinished'])}.")

    records, rows = [], []
    for point in points:
        for name, policy in point["policies"].items():
            scalars = {key: value for key, value in policy.items() if key != "throughput_by_seed"}
            records.append({"policy": name} | point["values"] | scalars)
            rows.append(
                {"Policy": name}
                | {key: printable(str(value)) for key, value in point["values"].items()}
                | {
                    "Seeds": str(policy["seeds"] or ""),
                    "Throughput": _with_interval(policy, "throughput", ".3f"),
                    "Reward": _with_interval(policy, "reward", ".3f"),
                    "× NP": optional(policy["ratio"], ".3f"),
                    "Gap closed": _with_interval(policy, "gap_closed", ".1%"),
                    "ON": optional(policy["on_share"], ".1%"),
                }
            )

    bars = "Bars are 95% intervals across seeds."
    if swept:
        figures = {
            f"Against {', '.join(swept)}": study_plots.against_swept(points),
            "Throughput against time switched ON": study_plots.against_on_share(points),
        }
    else:
        figures = {"Across seeds": study_plots.across_seeds(points[0]["policies"])}
    pictures = [Picture(title, bars, figure_bytes(figure)) for title, figure in figures.items()]
    scenario = {
        key: value if all(point["scenario"][key] == value for point in points) else "varies"
        for key, value in points[0]["scenario"].items()
    }
    results = summary if swept else summary | {"policies": points[0]["policies"]}
    return Report(results, records, sentences, rows, _LEGEND, pictures, scenario)


def _with_interval(policy: dict[str, Any], metric: str, form: str) -> str:
    interval = policy[f"{metric}_interval"]
    bracket = f" [{interval[0]:{form}}, {interval[1]:{form}}]" if interval else ""
    return optional(policy[metric], form) + bracket
