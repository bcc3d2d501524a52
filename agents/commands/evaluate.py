"""The command line of evaluate.py."""

import argparse
import functools
import math
import os
import shutil
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from bdris_gym import InputError, InputWarning
from bdris_gym.errors import unknown
from bdris_gym.output.files import optional_picture
from bdris_gym.output.terminal import Parser, say
from bdris_gym.output.text import distinct_name
from bdris_gym.settings import KEY_NAMES, parse_assignments, parse_labels, parse_lists, unknown_key

from ..api import evaluate, sweep
from ..envs import ENVS, record_of
from ..envs.lineup import tune
from ..evaluation.resolve import Job, resolve
from ..evaluation.result import report_of
from ..evaluation.scenario import SHIPPED
from ..evaluation.swept import report_of_sweep
from ..play.cache import Cache, sharing
from ..play.threads import one_thread
from ..reports.curves import checked_labels, y_column
from ..reports.page import (
    ANIMATION,
    CDF,
    FIGURE,
    LEARNING,
    Picture,
    Report,
    check_report_folder,
    write_report,
)
from ..reports.table import text_table
from ..runs.folder import RunFolder
from ..runs.formats import STUDY_FILE
from ..studies.plan import read_plan

# The flags that `evaluate` takes as keywords, to say what is played.
_PLAYED = ("episodes", "draws", "seed", "part", "baselines", "references")


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(description="Compare trained runs and the baselines on held-out episodes.")
    # Run folders may stand before, between and after the options.
    parser.parse_args = parser.parse_intermixed_args  # type: ignore[method-assign]
    add = parser.add_argument
    add("runs", nargs="*", type=_path, metavar="RUN_DIR", help="run folders, or one study's folder")
    add("--out", type=_path, required=True, metavar="DIR", help="where to write the report")
    add("--pretrained", action="store_true", help="add the agent that ships for the env")
    add("--env", metavar="ID", help="default: the runs' own, or BDRIS-Switch-v0")
    add(
        "--scenario",
        type=_text,
        metavar="S",
        help="a name or file (default: the runs' own, or the env's)",
    )
    parser.add_set_option("a scenario key")
    swept = "evaluate at each value, and draw figure.pdf; a second key gives more curves"
    add("--sweep", action="append", default=[], metavar="KEY=A,B,C", help=swept)
    named = "draw and tabulate this row, under that name; repeat it for each row"
    add("--label", action="append", default=[], metavar="ROW=TEXT", help=named)
    add("--y", metavar="COLUMN", help="draw this column of results.csv, such as pilot_overhead")
    add(
        "--episodes",
        type=int,
        metavar="N",
        help="default: 1,000; 200 in BDRIS-Probe-v0; draws in BDRIS-Beam-v0",
    )
    add(
        "--draws",
        type=int,
        metavar="N",
        help="in BDRIS-Beam-v0, N episodes of one block (default: 1,000)",
    )
    add("--seed", type=int, metavar="N", help="picks episodes (default: ones that no seed reaches)")
    parts = "train, validation, test or all (default: test, or validation with --seed)"
    add("--part", help=f"of a recording: {parts}")
    add("--baselines", metavar="A,B", help="play only these, the reference and what they need")
    add("--references", action="store_true", help="add the always-ON protocol and perfect CSI")
    add("--animate", nargs=2, metavar="POLICY", help="write animation.gif of these two policies")
    add("--workers", type=int, metavar="N", help="default: all cores, if the job is long")
    add("--cache", type=_path, metavar="DIR", help="keep the baselines' results for later calls")
    return parser.run(_evaluate, argv)


def _text(given: str) -> str:
    """An empty path would stand for the working folder, and is most often an unset variable."""
    if not given.strip():
        raise argparse.ArgumentTypeError("it is empty. Give a name")
    return given


def _path(given: str) -> Path:
    return Path(_text(given))


def _evaluate(args: argparse.Namespace) -> None:
    changes = parse_assignments(args.set)
    if "action_mode" in changes:
        raise InputError("Each run is played in its own action_mode. Leave --set action_mode out.")
    for key in changes.keys() - KEY_NAMES:
        if key in vars(args):
            raise InputError(f"{key} is not a scenario key. Give it as --{key}.")
        raise unknown_key(key)
    studies = [path for path in args.runs if (path / STUDY_FILE).exists()]
    study = bool(studies)
    has_figure = args.sweep or any(run.point for path in studies for run in read_plan(path))
    args.label = parse_labels(args.label) or None
    _check_choices(args, studies, bool(has_figure))
    pictures = FIGURE * bool(has_figure) + LEARNING * study or CDF
    check_report_folder(args.out, *pictures, *[ANIMATION] * bool(args.animate))
    report = _evaluate_study(args, changes) if study else _evaluate_runs(args, changes)
    write_report(args.out, report)
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
    table = text_table(report.rows, width).splitlines()
    for line in (*report.sentences, *[report.legend] * study, "", *table, ""):
        say(line)
    pdfs = [str(args.out / name) for name in pictures if name.endswith(".pdf")]
    say(f"For a paper: {', '.join(pdfs)} and {args.out / 'table.tex'}")
    say(f"Report: {args.out / 'report.html'}")


def _check_choices(args: argparse.Namespace, studies: list[Path], has_figure: bool) -> None:
    """Refuses a --y or a --label that no report could have, before anything is played."""
    if args.y is None and not args.label:
        return
    if args.y is not None and not has_figure:
        raise InputError("--y picks the y axis of a sweep's figure. Add --sweep, or leave it out.")
    planned = [run.settings for path in studies for run in read_plan(path)]
    brought = (each.env for each in planned or (RunFolder(run).settings() for run in args.runs))
    record = record_of(args.env or next(brought, ENVS[0].id))
    if args.y is not None:
        y_column(record.id, args.y)
    if args.label:
        own = [each.algo for each in planned] or _policies(args)
        checked_labels(args.label, dict.fromkeys([*own, *record.baselines]))


def _as_chosen(report: Callable[[Any, Any], Report], args: argparse.Namespace) -> Report:
    """Only the play shows that a row is absent or a column empty, which must cost no numbers."""
    try:
        return report(args.label, args.y)
    except InputError as error:
        if args.y is None and not args.label:
            raise
        warnings.warn(f"{error} The report is drawn without --y and --label.", InputWarning, 1)
        return report(None, None)


def _policies(args: argparse.Namespace) -> dict[str, Any]:
    policies: dict[str, Any] = _name_runs(args.runs)
    if args.pretrained:
        policies["pretrained (shipped)" if "pretrained" in policies else "pretrained"] = SHIPPED
    return policies


def _evaluate_runs(args: argparse.Namespace, changes: dict[str, Any]) -> Report:
    policies = _policies(args)
    keywords = {key: getattr(args, key) for key in (*_PLAYED, "workers", "cache")} | changes
    if args.sweep:
        if args.animate:
            raise InputError("An animation shows one scenario. Leave --animate or --sweep out.")
        over = parse_lists(args.sweep)
        found = sweep(policies, args.env, args.scenario, over=over, **keywords)
        return _as_chosen(functools.partial(report_of_sweep, found), args)
    animations = []
    if args.animate:  # it is the quicker of the two, so a wrong name costs no evaluation
        job = _job(policies, args, changes)
        if args.episodes is None and args.draws is None:  # draws would leave nothing to animate
            keywords["episodes"] = args.episodes = record_of(job.task.env).episodes
            job = _job(policies, args, changes)
        animations = _animation(job, args)
    single = evaluate(policies, args.env, args.scenario, **keywords)
    report = _as_chosen(lambda labels, _: report_of(single, labels), args)
    return report._replace(draw=lambda: [*report.draw(), *animations])


def _evaluate_study(args: argparse.Namespace, changes: dict[str, Any]) -> Report:
    from ..evaluation.across_seeds import summarise_study  # scipy.stats is slow to import
    from ..reports.study import study_report  # and so is matplotlib

    if len(args.runs) > 1 or args.animate or args.pretrained or args.sweep:
        raise InputError(
            "A study is evaluated alone: with no run, --animate, --pretrained or --sweep."
        )
    summary = summarise_study(
        args.runs[0], lambda runs: _job(runs, args, changes), args.workers, args.cache
    )
    return _as_chosen(functools.partial(study_report, summary, args.baselines is not None), args)


def _job(policies: dict[str, Any], args: argparse.Namespace, changes: dict[str, Any]) -> Job:
    played = {key: getattr(args, key) for key in _PLAYED}
    return resolve(policies, args.env, args.scenario, changes, **played)


def _animation(job: Job, args: argparse.Namespace) -> list[Picture]:
    from ..reports.plots import animation  # matplotlib is slow to import

    if args.draws is not None:
        raise InputError("A draw is one block, so there is nothing to animate. Give --episodes.")
    record = record_of(job.task.env)
    rules = [n for n in job.baselines if record.baselines[n].tune and n not in job.players]
    for name in args.animate:
        if name in record.usual(job.task.scenario) and name not in (*job.baselines, *job.players):
            raise InputError(
                f"{name} cannot be animated, since it is left out. Add it to --baselines."
            )
        if name not in (*job.players, *rules):
            raise unknown("policy to animate", name, [*job.players, *rules])
    with one_thread(), sharing(Cache(args.cache).read(job.task, "tunings") or {}):
        players = job.players | tune(job.task, [n for n in args.animate if n in rules]).players
        with optional_picture("the animation"):
            return [animation({name: players[name] for name in args.animate}, job.episodes)]
    return []


def _name_runs(paths: Sequence[Path]) -> dict[str, Path]:
    """Each run goes by its folder's name, or by its path if that name is not unique."""
    paths = list({path.resolve(): path for path in paths}.values())
    short = [Path(os.path.normpath(path.absolute())).name for path in paths]
    rows = {name for env in ENVS for name, each in env.baselines.items() if not each.yields_name}
    uses = Counter([*short, *rows])
    named = {}
    for name, path in zip(short, paths, strict=True):
        # An absolute path would show the user's folders in every table and picture.
        longer = (
            distinct_name(str(path), list(map(str, paths))) if path.is_absolute() else str(path)
        )
        unique = name if uses[name] == 1 else longer
        named[f"./{unique}" if unique in rows else unique] = path
    return named
