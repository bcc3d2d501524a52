"""The command line of `python -m bdris_agents.codebook`, installed as `bdris-codebook`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from bdris_gym import load_scenario
from bdris_gym.output.terminal import Parser, say
from bdris_gym.settings import parse_assignments


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(
        prog="bdris-codebook",
        description="Fit the panel's codebook to a survey of a site's channels, and compare it "
        "with the designed codebooks on held-out blocks.",
    )
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="FILE", help="a .npz or .mat file")
    add("--scenario", metavar="S", help="a name or file (default: near_surface)")
    parser.add_set_option("a scenario key, such as channels=site.npz or group_size=1")
    add("--size", type=int, metavar="C", help="codewords (default: the best on validation)")
    add("--seed", type=int, default=0, metavar="N", help="default: %(default)s")
    add("--overwrite", action="store_true", help="replace FILE and its picture, FILE.png")
    return parser.run(_fit, argv)


def _fit(args: argparse.Namespace) -> None:
    from .fitting import fit_codebook, picture_path  # matplotlib is slow to import

    scenario = load_scenario(args.scenario, **parse_assignments(args.set))
    fit = fit_codebook(args.out, scenario, size=args.size, seed=args.seed, overwrite=args.overwrite)
    for line in (*str(fit).splitlines(), ""):
        say(line)
    say(f"Picture: {picture_path(args.out)}")
    say(f"Use the codebook with --set ris_codebook={args.out}")


if __name__ == "__main__":
    sys.exit(main())
