"""The command line of `python -m bdris_gym.paper`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from .._errors import InputError, whole_number
from .._output.files import make_writable_folder
from .._output.terminal import Parser, progress_bar, say
from .._settings.text import parse_assignments
from ._bench import Bench
from ._detection import detection
from ._map import on_pays
from ._paths import path_x, path_y
from ._sweeps import coherence, connections, group_size
from ._verdicts import verdicts, write_verdicts

_EXHIBITS = (detection, path_x, path_y, on_pays, group_size, connections, coherence)


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(
        prog="python -m bdris_gym.paper",
        description="Regenerate the paper's figures, and test each of its claims.",
    )
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="where to write")
    parser.add_set_option("a scenario key to change from the paper's value")
    add("--seed", type=int, default=0, metavar="N", help="default: 0")
    add("--draws", type=int, default=200, metavar="N", help="for each point (default: 200)")
    with threadpool_limits(1):  # the matrices are small enough for threads to slow them
        return parser.run(_regenerate, argv)


def _regenerate(args: argparse.Namespace) -> None:
    seed, draws = whole_number("--seed", args.seed, 0), whole_number("--draws", args.draws, 2, 5000)
    bench = Bench(parse_assignments(args.set), seed, draws)
    if bench.scenario.channels is not None:
        raise InputError("The paper's figures move the UE through the model. Leave channels out.")
    make_writable_folder(args.out)
    with progress_bar() as bar:
        row = bar.add_task("", total=len(_EXHIBITS) + 1)
        for make in _EXHIBITS:
            bar.update(row, description=make.__name__)
            make(bench).save(args.out / make.__name__, bench)
            bar.advance(row)
        bar.update(row, description="verdicts")
        claims = verdicts(bench)
        write_verdicts(args.out, claims, bench)
        bar.advance(row)
    for claim in claims:
        say(f"{claim.text}: {claim.verdict()}")
    say(f"Figures, data and verdicts.md are in {args.out}")


if __name__ == "__main__":
    sys.exit(main())
