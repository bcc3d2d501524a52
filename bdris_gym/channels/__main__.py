"""The command line of `python -m bdris_gym.channels`, installed as `bdris-channels`."""

import argparse
import sys
from collections.abc import Sequence

from ..errors import InputError
from ..output.terminal import Parser
from . import convert, show

_FORMATS = ".mat (v4 to v7.3), .npz, .npy or HDF5"


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(
        prog="bdris-channels",
        description="Look into files of channels, and make a channel file from them.",
    )
    commands = parser.add_subparsers(dest="command", required=True)
    about = "List each variable's shape, kind and level, or say how a blockage trace is read."
    add = commands.add_parser("show", help=about, description=about).add_argument
    add("files", nargs="+", metavar="FILE", help=f"{_FORMATS}; or a trace, as FILE or FILE:COLUMN")
    add("--trace-clear-window", type=int, metavar="SAMPLES", help="as the key trace_clear_window")
    about = "Write a channel file from the variables that you name."
    add = commands.add_parser(
        "convert",
        help=about,
        description=f"{about} A LINK is VARIABLE:AXES, such as G:element,antenna,time, with the "
        "axes in the order that show prints. Where files share a name, write FILE:VARIABLE:AXES.",
    ).add_argument
    add("files", nargs="+", metavar="FILE", help=_FORMATS)
    add("--out", required=True, metavar="FILE", help="a .npz or .mat file")
    add("--direct", required=True, metavar="LINK", help="BS to user: time, user, antenna; or none")
    add("--feed", required=True, metavar="LINK", help="BS to panel: time, element, antenna")
    add("--access", required=True, metavar="LINK", help="panel to user: time, user, element")
    add("--los", metavar="VARIABLE", help="flags that are 1 where the direct path is clear")
    add(
        "--conjugate",
        action="append",
        default=[],
        metavar="NAMES",
        help="links to conjugate: direct,access if your code multiplies them as stored",
    )
    add(
        "--gain-db",
        action="append",
        default=[],
        metavar="NAME=DB",
        help="add decibels to a link's power, as in feed=-60; repeatable",
    )
    add(
        "--divided-by-noise",
        type=float,
        metavar="DBW",
        help="the noise power, if the gains were divided by its square root",
    )
    add("--panel-columns", type=int, metavar="N", help="the elements in each row of the panel")
    add("--overwrite", action="store_true", help="replace the --out file if it exists")
    return parser.run(_run, argv)


def _run(args: argparse.Namespace) -> None:
    if args.command == "show":
        show(args.files, args.trace_clear_window)
        return
    convert(
        args.files,
        args.out,
        direct=args.direct,
        feed=args.feed,
        access=args.access,
        los=args.los,
        conjugate=[link for links in args.conjugate for link in links.split(",")],
        gain_db=_gains([item for items in args.gain_db for item in items.split(",")]),
        divided_by_noise=args.divided_by_noise,
        panel_columns=args.panel_columns,
        overwrite=args.overwrite,
    )


def _gains(assignments: list[str]) -> dict[str, float]:
    gains = {}
    for assignment in assignments:
        link, _, value = (part.strip() for part in assignment.partition("="))
        if link in gains:
            raise InputError(f"--gain-db names {link} twice. Give the sum once.")
        try:
            gains[link] = float(value)
        except ValueError:
            raise InputError(
                f"--gain-db cannot be {assignment!r}. Give a link and a number, as in feed=-60."
            ) from None
    return gains


if __name__ == "__main__":
    sys.exit(main())
