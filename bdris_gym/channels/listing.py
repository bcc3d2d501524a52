"""`show`: lists what files hold, and how to convert them."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from ..errors import InputError, InputWarning, listed, whole_number
from ..files.axes import find_layout
from ..files.blockage_trace import load_blockage_trace
from ..files.channel_format import AXES, LINKS, MAX_VALUES, decibels, mean_power
from ..files.containers import UnknownFormatError, command_line, naming, open_variables
from ..files.trace_source import SUFFIXES, split_source
from ..files.values import read_plain
from ..files.variables import Variable
from ..output.terminal import say
from ..output.text import printable

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def show(files: Files, trace_clear_window: int | None = None) -> None:
    """Prints each variable's shape, kind and level, and a `convert` command to start from.

    `files` is one path or several: .mat (v4 to v7.3), .npz, .npy or HDF5. Shapes are as MATLAB
    lists them for a .mat file, and as NumPy does for the others. A level is the mean of
    |value|² in dB.

    Of a blockage trace, given as `blockage_trace` takes it, it prints the column, the unit, the
    samples lost, the clear level and the blocked share. `trace_clear_window` is the scenario's key.
    """
    paths, opened = [], []
    for path in as_paths(files):
        if _is_trace(path):
            _show_trace(str(path), trace_clear_window)
            continue
        paths.append(path)
        with naming(path), open_variables(path) as variables:
            rows = [(printable(v.name), _shape(v), v.kind, _level(v)) for v in variables.values()]
            if not any(variable.fill for variable in variables.values()):
                held = listed(f"{name} ({kind})" for name, _, kind, _ in rows)
                raise InputError(
                    f"No array of numbers can be read from it{held and f', only {held}'}. Save "
                    "each link as a full numeric array, with numpy.savez or save(..., '-v7')."
                )
        say(str(path))
        _say_table([("variable", "shape", "kind", "level"), *rows])
        say("")
        opened.append(variables)
    if paths:
        _say_how_to_convert(paths, opened)


def _is_trace(path: Path) -> bool:
    if not os.path.isfile(path):  # noqa: PTH113 (Path's own raises for a name that is too long)
        named = Path(split_source(str(path)).path)
        return named != path or os.path.isdir(path) or "*" in str(path) or path.suffix in SUFFIXES  # noqa: PTH112
    try:
        with open_variables(path, nested=False):
            return False
    except UnknownFormatError:
        return path.suffix.lower() in (*SUFFIXES, ".log", "")
    except (InputError, OSError):  # which `show` raises with the file's name
        return False


def _show_trace(source: str, window: int | None) -> None:
    keys = [f"blockage_trace={source}"]
    if window is not None:
        window = whole_number("trace_clear_window", window, 10)
        keys.append(f"trace_clear_window={window}")
    trace = load_blockage_trace(source, window)
    for text in trace.warnings:
        warnings.warn(text, InputWarning, stacklevel=3)
    say(f"{source} is a blockage trace, with {trace.column}.")
    say(trace.summary)
    say(f"To use it: {command_line(word for key in keys for word in ('--set', key))}")


def as_paths(files: Files) -> list[Path]:
    given = [files] if isinstance(files, str | os.PathLike) else files
    paths = list(given) if isinstance(given, Iterable) else []
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError(f"files cannot be {files!r}. Give a path, or a list of paths.")
    return list(dict.fromkeys(Path(path).expanduser() for path in paths))


def _shape(variable: Variable) -> str:
    return " x ".join(map(str, variable.shape)) + " cells" * bool(variable.cell_axes)


def _level(variable: Variable) -> str:
    if variable.fill is None or not variable.size:
        return ""
    if variable.size > MAX_VALUES:
        return f"over the limit of {MAX_VALUES:,} values"
    values = read_plain(variable)
    if variable.size == 1:
        return f"= {values.item():.6g}"
    with np.errstate(all="ignore"):
        power = mean_power(values)
    if not math.isfinite(power):
        return "holds NaN or infinity"
    if not power:
        return "all zeros"
    if variable.kind == "logical":
        return f"{power:.0%} true"
    span = "" if variable.kind == "complex" else f", from {values.min():.3g} to {values.max():.3g}"
    return f"{round(decibels(power), 1) + 0:.1f} dB{span}"


def _say_table(rows: list[tuple[str, str, str, str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  " + "  ".join(map(str.ljust, row, widths)).rstrip())


def _say_how_to_convert(paths: list[Path], opened: list[dict[str, Variable]]) -> None:
    known = _own_links(opened[0]) if len(opened) == 1 else {}
    words = ["bdris-channels", "convert", *map(str, paths), "--out", "site.npz"]
    for link in LINKS:
        words += [f"--{link}", known.get(link, "VARIABLE:AXES")]
    if known:
        say("The links have a channel file's names and shapes. To scale or conjugate them:")
    else:
        say("To make a channel file, fill in each link's variable and axes:")
    say("  " + command_line(words))
    say("AXES names the axes in the order shown above. Leave out any that a variable lacks.")
    for link, ends in zip(LINKS, ("BS to user", "BS to panel", "panel to user"), strict=True):
        none = "; or --direct none" if link == "direct" else ""
        say(f"  {link:<6}  {ends:<13}  any order of {','.join(AXES[LINKS[link]])}{none}")
    names = [name for variables in opened for name in variables]
    if len(set(names)) < len(names):
        say("Where files share a variable's name, write FILE:VARIABLE:AXES.")
    say("If your code multiplies the links as stored (h2*Theta*H1 + h, with no conjugate),")
    say("add --conjugate direct,access. If a level is near 0 dB, add its path loss, such as")
    say("--gain-db feed=-60. If the gains were divided by the noise, which can put a level far")
    say("above 0 dB, add that noise in dBW, such as --divided-by-noise -110.")


def _own_links(variables: Mapping[str, Variable]) -> dict[str, str]:
    """Each link as VARIABLE:AXES, if the file has our exact names, and shapes that say which."""
    if not all(key in variables and variables[key].fill for key in LINKS.values()):
        return {}
    shapes = {key: variables[key].shape for key in LINKS.values()}
    try:
        layout = find_layout(shapes, None, None)
    except InputError:
        return {}
    axes = {key: layout.axes(key, shape) for key, shape in shapes.items()}
    if layout.warning or not all(axes.values()):
        return {}
    return {link: f"{key}:{','.join(axes[key])}" for link, key in LINKS.items()}
