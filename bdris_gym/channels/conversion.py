"""`convert`: makes a channel file from variables whose names and axes the user gives."""

import contextlib
import math
import numbers
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from ..errors import InputError, InputWarning, count_of, unknown, whole_number
from ..files.channel_format import (
    AXES,
    LINKS,
    MAX_VALUES,
    ChannelFile,
    check_suffix,
    decibels,
    mean_power,
    save_channel_file,
)
from ..files.channel_reader import read_columns
from ..files.containers import command_line, naming, open_variables
from ..files.plausibility import (
    antenna_warnings,
    snr_db,
    snr_warnings,
    suitable_noise_dbw,
    user_links,
    user_warnings,
)
from ..files.values import UNDO_THE_NOISE, read_array, read_plain
from ..output.files import make_writable_folder
from ..output.terminal import say
from ..worlds.scenarios import Scenario
from .listing import Files, as_paths
from .selection import Opened, Source, agreed_sizes, select, settled

_MAX_GAIN_DB = 300
_AMPLIFYING_DB = 6  # a link's level that neither a path loss nor unit variance explains


def convert(
    files: Files,
    out: str | os.PathLike[str],
    *,
    direct: str | None,
    feed: str,
    access: str,
    los: str | None = None,
    conjugate: str | Iterable[str] = (),
    gain_db: Mapping[str, float] | None = None,
    divided_by_noise: float | None = None,
    panel_columns: int | None = None,
    overwrite: bool = False,
) -> None:
    """Writes a channel file from other files' variables, and prints what it made.

    Each link is "VARIABLE:AXES", or "FILE:VARIABLE:AXES" where files share a name. AXES lists
    the variable's axes in the order that `show` prints. A link without time or user is the same
    in every block or for every user. Warnings about the result are issued as `InputWarning`.

    Args:
        files: One path or several: .mat (v4 to v7.3), .npz, .npy or HDF5.
        out: The .npz or .mat file to write.
        direct: BS to user, out of time, user and antenna, or None. It becomes h (T, U, N_T).
        feed: BS to panel, out of time, element and antenna. It becomes H1 (T or 1, M, N_T).
        access: Panel to user, out of time, user and element. It becomes h2 (T, U, M).
        los: Flags that are 1 where the direct path is clear. They become los (T, U), and need
            their AXES only if T = U.
        conjugate: The links to conjugate. The envs use y = (h2ᴴ Θ H1 + hᴴ)·w, so links that
            multiply the signal as stored need ("direct", "access").
        gain_db: Decibels to add to links' powers, such as {"feed": -60}.
        divided_by_noise: The noise power in dBW, if the gains were divided by its square root.
            It is put back into the direct link, and into the stronger of the other two.
        panel_columns: The elements in each row of the panel. By default, a variable of that name
            gives it. A panel whose shape is not recorded is taken for a square.
        overwrite: Whether to replace `out` if it exists. An input is never replaced.
    """
    paths, out = as_paths(files), Path(out).expanduser()
    _check_out(out, paths, overwrite)
    texts = {"h": direct, "H1": feed, "h2": access}
    if direct is None or str(direct).lower() == "none":
        del texts["h"]
    conjugate = conjugate.split(",") if isinstance(conjugate, str) else conjugate
    conjugated = {_link_key(link, texts) for link in conjugate}
    gains = {_link_key(link, texts): _gain(link, db) for link, db in (gain_db or {}).items()}
    is_divided = divided_by_noise is not None
    scenario = Scenario(noise_dbw=divided_by_noise) if is_divided else Scenario()

    with contextlib.ExitStack() as stack:
        opened = {}
        for path in paths:
            with naming(path):
                opened[path] = stack.enter_context(open_variables(path))
        sources = settled({key: select(key, text, opened) for key, text in texts.items()})
        sizes = agreed_sizes(sources)
        if los is not None:
            sources["los"] = select("los", los, opened, sizes)
            sizes = agreed_sizes(sources)
        shapes = _final_shapes(sources, sizes)
        columns = _columns(panel_columns, opened, sizes["element"])
        make_writable_folder(out.parent)
        if is_divided:
            for key in ("h", max("h2", "H1", key=lambda key: _stored_power(sources[key]))):
                gains[key] = gains.get(key, 0.0) + scenario.noise_dbw
        arrays = {"h": np.zeros(shapes["h"], np.complex64)}
        for key, source in sources.items():
            axes, lengths = list(source.lengths), source.lengths
            with naming(source.path):
                array = read_array(key, source.variable, axes, lengths, gains.get(key, 0.0))
            if key in conjugated:
                np.conjugate(array, out=array)
            arrays[key] = np.ascontiguousarray(np.broadcast_to(array, shapes[key]))

    no_direct = "h" not in sources
    save_channel_file(out, {**arrays, "no_direct": 1} if no_direct else arrays, columns)
    links = arrays["h"], arrays["H1"], arrays["h2"]
    file = ChannelFile(*links, arrays.get("los"), None, np.zeros(1, int), "", no_direct)
    for text in (*_noise_warnings(file, sources, gains), *_warnings(file, opened, scenario)):
        warnings.warn(f"{out}: {text}", InputWarning, stacklevel=2)
    _say_links(out, file, sources, conjugated, gains)
    _say_how_to_play(out, file, scenario, knows_noise=is_divided)


def _check_out(out: Path, inputs: list[Path], overwrite: bool) -> None:
    check_suffix(out)
    if not out.exists():
        return
    if any(path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"{out} is one of the files to convert. Choose another --out.")
    if out.is_dir():
        raise InputError(f"{out} is a folder. Choose another --out.")
    if not overwrite:
        raise InputError(f"{out} exists. Add --overwrite, or choose another --out.")


def _link_key(link: str, given: Iterable[str]) -> str:
    key = LINKS.get(str(link).strip())
    if key is None:
        raise unknown("link", link, LINKS)
    if key not in given:
        raise InputError("--direct is none, so leave direct out of --conjugate and --gain-db.")
    return key


def _gain(link: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not abs(float(value)) <= _MAX_GAIN_DB:
        raise InputError(
            f"The gain of {link} cannot be {value!r}. Give decibels within ±{_MAX_GAIN_DB}."
        )
    return float(value)


def _columns(given: object, opened: Opened, elements: int) -> int | None:
    if given is None:
        for path, variables in opened.items():
            if "panel_columns" in variables:
                with naming(path):
                    return read_columns(variables["panel_columns"], elements)
        return None
    if elements % (columns := whole_number("panel_columns", given, 1)):
        raise InputError(
            f"panel_columns {columns} does not divide the {count_of(elements, 'element')}. Give "
            "the elements in each row of the panel."
        )
    return columns


def _final_shapes(
    sources: Mapping[str, Source], sizes: Mapping[str, int]
) -> dict[str, tuple[int, ...]]:
    shapes = {key: tuple(sizes[axis] for axis in AXES[key]) for key in ("h", *sources)}
    shapes["H1"] = (sources["H1"].lengths.get("time", 1), *shapes["H1"][1:])
    total = sum(map(math.prod, shapes.values()))
    if total > MAX_VALUES - 4:  # the file's own four numbers count too
        raise InputError(
            f"The channel file would hold {total:,} values, over the limit of {MAX_VALUES:,}. "
            "Save fewer blocks or users, or one fixed feed."
        )
    return shapes


def _stored_power(source: Source) -> float:
    with naming(source.path), np.errstate(all="ignore"):
        return mean_power(read_plain(source.variable))


def _level_db(file: ChannelFile, key: str) -> float:
    return decibels(mean_power(getattr(file, key)))


def _noise_warnings(
    file: ChannelFile, sources: Mapping[str, Source], gains: Mapping[str, float]
) -> list[str]:
    """Gains divided by the noise give themselves away by one link, but both paths need the fix."""
    stored_db = {key: _level_db(file, key) - gains.get(key, 0.0) for key in LINKS.values()}
    key = max(stored_db, key=stored_db.__getitem__)
    is_fixed = ("h" in gains or file.no_direct) and ("H1" in gains or "h2" in gains)
    if stored_db[key] < _AMPLIFYING_DB or is_fixed:
        return []
    name = sources[key].variable.name
    return [f"{name} is stored at {stored_db[key]:+.0f} dB, so it amplifies. {UNDO_THE_NOISE}"]


def _warnings(file: ChannelFile, opened: Opened, scenario: Scenario) -> list[str]:
    users = [user_links(file, user) for user in range(file.h.shape[1])]
    found = user_warnings(file, range(len(users))) + antenna_warnings(file)
    found += snr_warnings(_typical_db(links.best_db for links in users), scenario)
    unused = ("position", "episode", "episode_starts", *(["los"] if file.los is None else []))
    if lost := [name for name in unused if any(name in variables for variables in opened.values())]:
        found.append(
            f"Not carried over: {', '.join(lost)}. Give --los for LoS flags; add the others to the "
            "new file yourself if you need them."
        )
    return found


def _typical_db(levels: Iterable[float]) -> float:
    """The median over the users that have any signal."""
    finite = [level for level in levels if level > -math.inf]
    return float(np.median(finite)) if finite else -math.inf


def _say_links(
    out: Path,
    file: ChannelFile,
    sources: Mapping[str, Source],
    conjugated: set[str],
    gains: Mapping[str, float],
) -> None:
    (blocks, users, antennas), elements = file.h.shape, file.h2.shape[2]
    counts = {"block": blocks, "user": users, "antenna": antennas, "element": elements}
    say(f"Wrote {out}: " + ", ".join(count_of(n, noun) for noun, n in counts.items()))
    for link, key in LINKS.items():
        if key not in sources:
            say(f"  {link:<6}  none")
            continue
        source = sources[key]
        changes = ["conjugated"] if key in conjugated else []
        changes += [f"scaled by {gains[key]:+g} dB"] if key in gains else []
        notes = [f"from {source.variable.name}", *(changes or ["as stored"])]
        if blocks > 1 and source.lengths.get("time", 1) == 1:
            notes.append("the same in every block")
        if users > 1 and key != "H1" and "user" not in source.lengths:
            notes.append("the same for every user")
        say(f"  {link:<6}  {_level_db(file, key):6.1f} dB  {', '.join(notes)}")
    if file.los is not None:
        say(f"  los     clear in {file.los.mean():.0%} of blocks")


def _say_how_to_play(out: Path, file: ChannelFile, scenario: Scenario, knows_noise: bool) -> None:
    _, users, elements = file.h2.shape
    links = [user_links(file, user) for user in range(users)]
    best_db = _typical_db(user.best_db for user in links)
    if best_db == -math.inf:
        return
    paths = {
        "direct": _typical_db(user.direct_db for user in links),
        "at most through the panel": _typical_db(user.panel_db for user in links),
    }
    snrs = [f"{snr_db(db, scenario):.1f} dB {path}" for path, db in paths.items() if db > -math.inf]
    whose = " of the median user" if users > 1 else ""
    noise = f"{'your' if knows_noise else 'the default'} noise_dbw={scenario.noise_dbw:g}"
    say(f"SNR{whose} at {noise}: {', '.join(snrs)}.")
    noise_dbw = scenario.noise_dbw if knows_noise else suitable_noise_dbw(best_db, scenario)
    settings: dict[str, object] = {"channels": out, "noise_dbw": f"{noise_dbw:g}"}
    if elements % scenario.group_size:
        settings["group_size"] = max(n for n in range(1, scenario.group_size) if elements % n == 0)
    snr = snr_db(best_db, scenario) + scenario.noise_dbw - noise_dbw
    guess = f"Unless you know the true noise, this suits, with {snr:.0f} dB on the stronger path:"
    say("To use it:" if knows_noise else guess)
    say(
        "  "
        + command_line(w for key, value in settings.items() for w in ("--set", f"{key}={value}"))
    )
    if users > 1:
        say(f"Choose a user with --set user=0 to {users - 1}.")
