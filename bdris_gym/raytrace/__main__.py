"""The command line of `python -m bdris_gym.raytrace`."""

import argparse
import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import PathFinder
from pathlib import Path

from ..errors import InputError, count_of, whole_number
from ..files.channel_format import check_size, check_suffix, save_channel_file
from ..output.files import make_writable_folder
from ..output.progress import Progress
from ..output.terminal import Parser, say
from ..settings.keys import ScenarioKeys
from ..settings.reader import parse_assignments
from .route import read_waypoints, walk

_KEYS = ("num_antennas", "num_elements", "panel_columns", "carrier_hz", "step_m")
_OLDEST_LLVM = 16
_FIX = (
    "Install LLVM 19 (Debian: apt install libllvm19). If it is not found, set DRJIT_LIBLLVM_PATH "
    "to its library."
)


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(
        prog="python -m bdris_gym.raytrace",
        description="Trace the three links of a Sionna RT scene along a route, and write a channel "
        "file. On a CPU this needs LLVM 16 or newer (Debian: apt install libllvm19); with LLVM 14 "
        "or 15, Sionna aborts the process.",
    )
    add = parser.add_argument
    point = {"nargs": 3, "required": True, "metavar": ("X", "Y", "Z")}
    add(
        "--scene", required=True, help="a scene's XML file, the name of one of Sionna's, or 'empty'"
    )
    add("--bs", help="the first BS antenna, in metres", **point)  # type: ignore[arg-type]
    add("--panel", help="the panel's first element", **point)  # type: ignore[arg-type]
    add("--route", nargs="+", required=True, help="X Y Z of each waypoint, or a YAML file of them")
    add("--out", type=Path, required=True, metavar="FILE", help="a .npz or .mat file")
    add("--overwrite", action="store_true", help="replace FILE if it exists")
    add("--bs-axis", choices=list("xyz"), default="x", help="the array lies along it (default: x)")
    add("--panel-normal", choices=list("xyz"), default="z", help="the panel faces it (default: z)")
    add("--max-depth", type=int, default=3, metavar="N", help="interactions on a path (default: 3)")
    add("--rays", type=int, default=100_000, metavar="N", help="from each source (default: 100000)")
    parser.add_set_option(", ".join(_KEYS))
    return parser.run(_trace, argv)


def _trace(args: argparse.Namespace) -> None:
    changes = parse_assignments(args.set)
    # Not a Scenario, which would refuse positions that only the model's panel cannot serve.
    scenario = ScenarioKeys(
        **{"bs_position": args.bs, "ris_position": args.panel, "group_size": 1} | changes
    )
    if unused := sorted(set(changes) - set(_KEYS)):
        raise InputError(f"{unused[0]} does not affect tracing. Set it when you use the file.")
    depth = whole_number("--max-depth", args.max_depth, 0, 10)
    rays = whole_number("--rays", args.rays, 1, 10**7)
    route = walk(read_waypoints(args.route), scenario.step_m)
    check_size(len(route), scenario.num_antennas + scenario.num_elements)
    check_suffix(args.out)
    if args.out.exists() and not args.overwrite:
        raise InputError(f"{args.out} exists. Add --overwrite, or choose another --out.")
    check_backend()
    make_writable_folder(args.out.parent)

    from .tracer import Tracer  # imports Sionna, which must wait for the check above

    tracer = Tracer(args.scene, scenario, args.bs_axis, args.panel_normal, depth, rays)
    with Progress() as progress:
        progress.begin("Tracing", len(route))
        arrays = tracer.trace(route, progress.advance)
    assert scenario.panel_shape
    save_channel_file(args.out, arrays, panel_columns=scenario.panel_shape[1])
    blocked = 1 - arrays["los"].mean()
    say(f"Wrote {count_of(len(route), 'block')}, {blocked:.0%} blocked, to {args.out}")


def check_backend() -> None:
    # The package sionna-no-rt brings `sionna` alone. To look inside it would import it.
    sionna = importlib.util.find_spec("sionna")
    if not sionna or not PathFinder.find_spec("rt", sionna.submodule_search_locations or []):
        raise InputError('Ray tracing needs Sionna RT. Install it: pip install ".[raytrace]"')
    import drjit

    if drjit.has_backend(drjit.JitBackend.CUDA):
        return
    if not drjit.has_backend(drjit.JitBackend.LLVM):
        raise InputError(f"Sionna needs LLVM to trace on a CPU, and found none. {_FIX}")
    if (major := drjit.detail.llvm_version()[0]) < _OLDEST_LLVM:
        raise InputError(f"Sionna found LLVM {major}, with which it aborts the process. {_FIX}")


if __name__ == "__main__":
    sys.exit(main())
