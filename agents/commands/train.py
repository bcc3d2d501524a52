"""The command line of train.py."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from bdris_gym import InputError
from bdris_gym.errors import count_of
from bdris_gym.output.terminal import Parser, say
from bdris_gym.settings import parse_assignments

from ..envs import ENVS, record_of
from ..learners import LEARNERS
from ..runs.folder import RunFolder
from ..runs.settings import read_experiment
from ..studies.dispatch import run_study
from ..studies.plan import is_study, plan_study


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(description="Train an agent, as one run or as a study of many.")
    add = parser.add_argument
    add("--algo", metavar="|".join(LEARNERS), help="needed unless --config or --resume gives it")
    add("--out", type=Path, required=True, metavar="DIR", help="the run's or the study's folder")
    add("--env", metavar="ID", help=f"{', '.join(env.id for env in ENVS)} (default: the first)")
    add("--scenario", metavar="S", help="a scenario's name or file (default: the env's own)")
    parser.add_set_option("a scenario key, a hyperparameter, action_mode or mix")
    add("--config", type=Path, metavar="FILE", help="an experiment or study; flags override it")
    add("--steps", metavar="N", help="env steps to train for (default: tuned for the env)")
    add("--seed", metavar="N", help="default: 0")
    existing = parser.add_mutually_exclusive_group().add_argument
    existing("--resume", action="store_true", help="go on with the run in --out")
    existing("--overwrite", action="store_true", help="replace the run or study in --out")
    add("--workers", type=int, metavar="N", help="a study's local processes (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run a study on this Dask cluster")
    return parser.run(_train, argv)


def _train(args: argparse.Namespace) -> None:
    flags = {key: getattr(args, key) for key in ("algo", "env", "scenario", "steps", "seed")}
    flags = {key: value for key, value in flags.items() if value is not None}
    given = parse_assignments(args.set) | flags
    keys = read_experiment(args.config, given) if args.config else given
    source = f"{args.config}{', with flags' * bool(given)}: " if args.config else ""

    study, folder = is_study(keys), RunFolder(args.out)
    if not study and (args.scheduler or args.workers is not None):
        raise InputError("--scheduler and --workers are for studies. Give one with --config.")
    try:
        if study:
            runs = plan_study(keys, None if args.overwrite else args.out)
        else:
            settings = folder.settings_for(keys, args.resume)
    except InputError as error:
        raise InputError(f"{source}{error}") from None

    if study:
        with folder.locked():
            return run_study(args.out, runs, args.overwrite, args.workers, args.scheduler)
    from ..runs.trainer import train  # torch is slow to import

    progress = train(folder, settings, args.resume, args.overwrite, show_progress=True)
    best, baselines = progress["best"], progress["baselines"]
    reference = record_of(settings.env).reference
    beside = f" ({reference}: {baselines[reference]:.3f})" if reference in baselines else ""
    say(
        f"Trained for {count_of(progress['steps'], 'step')}. Best validation reward "
        f"{best['reward']:.3f}{beside}, at step {best['steps']:,}. Saved in {folder.path}"
    )
