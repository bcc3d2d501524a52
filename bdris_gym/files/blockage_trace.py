"""Reads measured blockage: the drops of received power in one file or in many."""

import csv
import hashlib
import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..errors import InputError, count_of, listed
from .containers import refuse_stand_in, stamp_of
from .table import read_table
from .trace_levels import BLOCKED_DB, Levels, read_levels
from .trace_series import find_series
from .trace_source import (
    UPGRADED,
    AmbiguousError,
    Reading,
    TraceSource,
    folder_warnings,
    split_source,
    trace_files,
)

MAX_BYTES = 64 * 2**20


@dataclass(frozen=True, eq=False)
class BlockageTrace:
    drops_db: tuple[np.ndarray, ...]  # for each file, its own clear level less each sample
    digest: str  # SHA-256 over the files' bytes in order and the user's choice; not their names
    warnings: tuple[str, ...]  # each names the file, the cause and the fix
    column: str  # what was taken, for a report: "'PL_dB' as a loss"
    summary: str  # its unit, lost samples, clear level and blocked share, as a sentence
    revised: tuple[str, ...]  # where releases up to 0.5.0 read it wrongly


def load_blockage_trace(source: str, clear_window: int | None = None) -> BlockageTrace:
    """The traces that `source` names, read again only when a file changes. It never warns."""
    chosen = split_source(source)
    try:
        stats = {path: path.stat() for path in trace_files(chosen.path)}
        if sum(stat.st_size for stat in stats.values()) > MAX_BYTES:
            raise InputError(f"{source}: It holds over {MAX_BYTES >> 20} MiB. Give less of it.")
        return _load(chosen, clear_window, tuple(stats), tuple(map(stamp_of, stats.values())))
    except OSError as error:
        cause = f"Cannot read the file ({error.strerror})"
        raise InputError(f"{error.filename or source}: {cause}. Check the path.") from None


def as_once_played(source: str, clear_window: int | None = None) -> str:
    """For a stored run, which must open even if its trace has more than one reading."""
    try:
        load_blockage_trace(source, clear_window)
    except AmbiguousError:
        return str(split_source(source)._replace(in_doubt=UPGRADED))
    except InputError:  # which whoever plays it will raise
        pass
    return source


@lru_cache(maxsize=4)
def _load(
    source: TraceSource, window: int | None, paths: tuple[Path, ...], stamps: object
) -> BlockageTrace:
    digest, read, on_offer, revised = hashlib.sha256(), [], [], []
    alike: dict[str, list[tuple[Path, str]]] = {}
    for path in paths:
        raw = path.read_bytes()
        # With the length, a trace that is cut into two files gets another digest.
        digest.update(b"%d:%b" % (len(raw), raw))
        reading = Reading(source)
        try:
            refuse_stand_in(raw[:128])
            series = find_series(read_table(raw, reading), reading)
            if isinstance(series, list):
                on_offer += series
                reading.warnings.append("It has none of the picked rows, so it is left out.")
            else:
                read.append(read_levels(*series, window, reading))
        except csv.Error as error:
            raise InputError(f"{path}: It is not CSV ({error}). Save it as CSV.") from None
        except InputError as error:
            raise type(error)(f"{path}: {error}") from None
        revised += reading.revised
        for text in reading.warnings:  # those that differ only in their numbers are given once
            alike.setdefault(re.sub(r"-?\d[\d.,]*", "", text), []).append((path, text))
    if not read:
        offered = listed(dict.fromkeys(on_offer))
        raise InputError(f"{source}: No row has the value that was picked. Pick from {offered}.")
    if choice := str(source._replace(path="", in_doubt="")):
        digest.update(choice.lower().encode(errors="replace"))

    warnings = [
        f"{first}{f' and {len(more):,} more' * bool(more)}: {text}"
        for (first, text), *more in alike.values()
    ]
    whole = list(folder_warnings(Path(source.path), paths))
    # One clear pass among many is ordinary, so only the whole source is judged.
    if (deepest_db := max(each.drops_db.max() for each in read)) < BLOCKED_DB:
        cause = f"The power never drops {BLOCKED_DB} dB (at most {deepest_db:.3g})"
        whole.insert(0, f"{cause}, so nothing is blocked. Give a trace with a blockage.")
    return BlockageTrace(
        tuple(each.drops_db for each in read),
        digest.hexdigest(),
        (*warnings, *(f"{source}: {text}" for text in whole)),
        ", ".join(dict.fromkeys(each.taken for each in read)),
        _summary(read),
        tuple(dict.fromkeys(revised)),
    )


def _summary(read: list[Levels]) -> str:
    drops_db = np.concatenate([each.drops_db for each in read])
    unit = listed(dict.fromkeys(each.unit for each in read))
    clear = [end for each in read for end in each.clear]
    level = " to ".join(dict.fromkeys(f"{end:.4g}" for end in (min(clear), max(clear))))
    files = f" in {len(read):,} files" * (len(read) > 1)
    return (
        f"The trace gives {count_of(len(drops_db), 'sample')}{files}, in {unit}, with "
        f"{sum(each.lost for each in read):,} lost. The clear level is {level}, and "
        f"{np.mean(drops_db >= BLOCKED_DB):.0%} of the samples are blocked: {BLOCKED_DB} dB or "
        f"more below it. The median drop is {np.median(drops_db.clip(0)):.1f} dB."
    )
