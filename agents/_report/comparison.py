"""The report of one comparison."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from bdris_gym._output.plots import figure_bytes

from .._evaluation.results import Evaluation
from .._evaluation.setting import setting_sentences
from . import plots
from .page import Picture, Report, write_report
from .table import score_rows

_LEGEND = (
    "NP is neyman_pearson, the paper's protocol with the {codebook}. Differences are in reward, "
    "paired by block, with 95% intervals. Gap closed: the share of the way from NP "
    "to {bound}. 5th pct: of the throughput of single blocks. Pilots: the share of symbols spent "
    "on training. LoS acc: the share of blocks that were OFF with LoS or ON without. oracle "
    "switches NP's protocol with hindsight, so it bounds only policies that do no more than switch."
)


def write_comparison(evaluation: Evaluation, folder: Path, extras: Sequence[Picture] = ()) -> None:
    setting = evaluation.setting
    policies = {name: asdict(score) for name, score in evaluation.policies.items()}
    tracking = "tracker" in policies
    if not tracking:
        policies = _without(policies, "tracker_difference", "tracker_difference_interval")
    if evaluation._los is None:
        policies = _without(policies, "los_accuracy")
    pictures = [
        Picture(
            "Comparison",
            "Blue: your policies. Grey: baselines. Light grey: bounds on the reward.",
            figure_bytes(plots.comparison(evaluation)),
        ),
        Picture(
            "Throughput distribution",
            "Over all blocks. Further right is better.",
            figure_bytes(plots.distribution(evaluation)),
        ),
        Picture(
            "One episode",
            "Throughput, blockage and each policy's decisions in the first episode.",
            figure_bytes(plots.timeline(evaluation)),
        ),
    ]
    codebook = "orthogonal" if tracking else setting["scenario"]["ris_codebook"]
    bound = "best_codeword" if tracking else "oracle"
    report = Report(
        results=setting | {"policies": policies},
        records=[{"policy": name} | score for name, score in policies.items()],
        sentences=setting_sentences(setting),
        rows=score_rows(evaluation.policies),
        legend=_LEGEND.format(codebook=f"{codebook} codebook", bound=bound),
        pictures=[*pictures, *extras],
        scenario=setting["scenario"],
    )
    write_report(folder, report)


def _without(policies: dict[str, dict], *keys: str) -> dict[str, dict]:
    return {
        name: {key: value for key, value in score.items() if key not in keys}
        for name, score in policies.items()
    }
