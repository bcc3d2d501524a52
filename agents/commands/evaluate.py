"""The command line of evaluate.py."""

import argparse
import math
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bdris_gym import InputError
from bdris_gym.errors import unknown
from bdris_gym.output.files import make_writable_folder
from bdris_gym.output.terminal import Parser, progress_bar, say
from bdris_gym.settings import parse_assignments
from bdris_gym.worlds import ScenarioSource

from ..envs import record_of
from ..evaluation.across_seeds import summarise_study
from ..evaluation.compare import compare, episodes_to_score, fitted
from ..evaluation.result import Evaluation, report_of
from ..evaluation.trained import load_players, name_runs
from ..playing import Player
from ..reports.page import Report, write_report
from ..reports.table import text_table
from ..runs.folder import pretrained
from ..runs.formats import STUDY_FILE
from ..task import Task
from ..threads import one_thread


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(description="Compare trained runs and the baselines on held-out episodes.")
    # Run folders may stand before, between and after the options.
    parser.parse_args = parser.parse_intermixed_args  # type: ignore[method-assign]
    add = parser.add_argument
    add("runs", nargs="*", type=Path, metavar="RUN_DIR", help="run folders, or one study's folder")
    add("--out", type=Path, required=True, metavar="DIR", help="where to write the report")
    add("--pretrained", action="store_true", help="add the agent that ships for the env")
    add("--env", metavar="ID", help="default: the runs' own, or BDRIS-Switch-v0")
    add("--scenario", metavar="S", help="a name or file (default: the runs' own, or the env's)")
    parser.add_set_option("a scenario key")
    add("--episodes", type=int, metavar="N", help="default: 1000, and 200 in BDRIS-Beam-v0")
    add("--seed", type=int, metavar="N", help="picks episodes (default: ones that no seed reaches)")
    add("--part", default="test", help="of a channel file: test (default), train, validation, all")
    add("--references", action="store_true", help="add the always-ON protocol and perfect CSI")
    add("--animate", nargs=2, metavar="POLICY", help="write animation.gif of these two policies")
    return parser.run(_evaluate, argv)


def _evaluate(args: argparse.Namespace) -> None:
    changes = parse_assignments(args.set)
    if "action_mode" in changes:
        raise InputError("Each run is played in its own action_mode. Leave --set action_mode out.")
    study = any((path / STUDY_FILE).exists() for path in args.runs)
    report = _evaluate_study(args, changes) if study else _evaluate_runs(args, changes)
    write_report(args.out, report)
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
    table = text_table(report.rows, width).splitlines()
    for line in (*report.sentences, *[report.legend] * study, "", *table, ""):
        say(line)
    say(f"Report: {args.out / 'report.html'}")


def _evaluate_runs(args: argparse.Namespace, changes: dict[str, Any]) -> Report:
    from ..reports.plots import animation  # matplotlib is slow to import

    task, players = load_players(name_runs(args.runs), args.env, args.scenario, changes)
    if args.pretrained:
        name = "pretrained (shipped)" if "pretrained" in players else "pretrained"
        players[name] = Player(task, pretrained(task.env))
    episodes = episodes_to_score(task, args.seed, args.episodes, args.part)
    make_writable_folder(args.out)
    with one_thread(), progress_bar() as display:
        row = display.add_task("Tuning baselines", total=None)
        everyone = players | record_of(task.env).players(task)
        for name in args.animate or ():
            if name not in everyone:
                raise unknown("policy to animate", name, everyone)
        display.update(row, description="Playing")
        report = report_of(compare(task, players, episodes, args.references, _source(args, task)))
        if args.animate:
            display.update(row, description="Animating")
            pair = {name: fitted(name, everyone[name]) for name in args.animate}
            report.pictures.append(animation(pair, episodes))
        display.update(row, description="Evaluated", total=1, completed=1)
    return report


def _evaluate_study(args: argparse.Namespace, changes: dict[str, Any]) -> Report:
    from ..reports.study import study_report  # matplotlib is slow to import

    if len(args.runs) > 1 or args.animate or args.pretrained:
        raise InputError("A study is evaluated alone: with no run, --animate or --pretrained.")
    make_writable_folder(args.out)

    def compared(runs: dict[str, Path]) -> Evaluation:
        task, players = load_players(runs, args.env, args.scenario, changes)
        episodes = episodes_to_score(task, args.seed, args.episodes, args.part)
        with one_thread():
            return compare(task, players, episodes, args.references, _source(args, task))

    return study_report(summarise_study(args.runs[0], compared))


def _source(args: argparse.Namespace, task: Task) -> ScenarioSource:
    """Runs bring their own scenario, unless one is given."""
    given: str | None = args.scenario
    return task.scenario if args.runs and given is None else given
