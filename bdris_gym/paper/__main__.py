"""The command line of `python -m bdris_gym.paper`."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from ..errors import InputError, whole_number
from ..output.progress import Progress
from ..output.report_folder import ReportFolder, json_in
from ..output.terminal import Parser, say
from ..settings.layers import layered
from ..settings.reader import parse_assignments
from ..settings.spellings import respelled
from .bench import MAX_DRAWS, Bench


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(
        prog="python -m bdris_gym.paper",
        description="Regenerate the paper's figures, and test each of its claims.",
    )
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="where to write")
    parser.add_set_option("a scenario key to change from the paper's value")
    add("--seed", type=int, metavar="N", help="default: 0")
    add("--draws", type=int, metavar="N", help="for each point (default: 200)")
    add("--from", type=Path, dest="source", metavar="JSON", help="remake only this file's figure")
    with threadpool_limits(1):  # the matrices are small enough for threads to slow them
        return parser.run(_regenerate, argv)


def _regenerate(args: argparse.Namespace) -> None:
    # These import matplotlib, which is safe only once the command has begun.
    from .accuracy import detection
    from .exhibit import Recipe, read_recipe
    from .gain_map import on_pays
    from .impairments import impairments
    from .paths import path_x, path_y
    from .sweeps import coherence, connections, group_size
    from .verdicts import Claim, verdict_files, verdicts

    makers = (detection, path_x, path_y, on_pays, group_size, connections, coherence, impairments)
    exhibits = {make.__name__: make for make in makers}
    names, recipe = [*exhibits, "verdicts"], Recipe("", seed=0, draws=200, scenario={})
    if args.source:
        recipe = read_recipe(args.source, names)
        names = [recipe.figure]
    bench = Bench(
        layered(recipe.scenario, respelled(parse_assignments(args.set))),
        recipe.seed if args.seed is None else whole_number("--seed", args.seed, 0),
        recipe.draws if args.draws is None else whole_number("--draws", args.draws, 2, MAX_DRAWS),
    )
    if bench.scenario.changed(("channels", "blockage_trace", "ue_position")):
        raise InputError(
            "The paper's figures place and block the UE themselves. Leave channels, "
            "blockage_trace, ue_position and ue_radius_m out."
        )
    files = [file for name in names for file in _files_of(name)]
    folder = ReportFolder(args.out, files, lambda path: _unlisted(path, names))
    folder.check(files)
    claims: list[Claim] = []

    def contents(progress: Progress) -> Iterator[tuple[str, bytes]]:
        progress.begin("", len(names))
        for name in names:
            progress.describe(name)
            if name in exhibits:
                yield from exhibits[name](bench).files(name, bench)
            else:
                claims.extend(verdicts(bench))
                yield from verdict_files(claims, bench)
            progress.advance()

    with Progress() as progress:
        folder.write(contents(progress))
    for claim in claims:
        say(f"{claim.text}: {claim.verdict()}")
    made = f"The files of {names[0]}" if args.source else "Figures, data and verdicts.md"
    say(f"{made} are in {args.out}")


def _files_of(name: str) -> list[str]:
    kinds = ("md",) if name == "verdicts" else ("png", "pdf")
    return [f"{name}.{kind}" for kind in ("json", "csv", *kinds)]


def _unlisted(folder: Path, names: Sequence[str]) -> list[str]:
    made = (name for name in names if "bdris_gym" in json_in(folder / f"{name}.json"))
    return [file for name in made for file in _files_of(name)]


if __name__ == "__main__":
    sys.exit(main())
