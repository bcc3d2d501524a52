"""Turns a trace's series into drops in dB: its unit, its lost samples and its clear level."""

import re
from typing import NamedTuple

import numpy as np

from ..errors import InputError, count_of
from .table import GAP, NUMBER, WITH_UNIT
from .trace_series import AmbiguousError, Series

BLOCKED_DB = 6
SHORT_GAP = 10  # samples

# What radios write for no reading. Those in one tuple are judged together.
_MARKS = ((0, -1), (99,), (127,), (-127, -128), (-140, -141), (-156, -157))
_IMPOSSIBLE = (-200, 255, -255, 999, -999, -1000, 9999, -9999, 32767, -32768, 65535)
_HUGE = 2**31 - 1  # and beyond, as an instrument's 9.9e37 is
_FAR_DB = 20
_UNIT = re.compile(
    r"(?<![a-z])db[a-zμ]*"
    r"|([munpμ]w|(?<![a-z])(?:[munpμ]v|w|watts?|volts?|lin(?:ear)?))(?![a-z])"
    r"|(?:[(\[/]|\bin )\s*(v|%)(?!\w)",  # a bare V is a polarisation
    re.I,
)


class Levels(NamedTuple):
    drops_db: np.ndarray  # the clear level less each sample
    unit: str  # of the file's values
    lost: int  # samples
    clear: float  # the 90th percentile of the power, in that unit


def read_levels(series: Series, anyway: bool, warnings: list[str]) -> Levels:
    table, cells = series.table, series.column.cells
    for i in np.flatnonzero(~np.isfinite(cells.values) & (cells.kinds > GAP))[:1]:
        raise InputError(
            f"At {table.place(i)}, {cells.text(i)!r} is not a power in dB. "
            "Write a number such as -63.5, or NaN for a lost sample."
        )
    unit, present = _unit(series), abs(cells.values) < _HUGE
    values = _in_decibels(cells.values, present, unit, warnings)
    is_linear = values is not cells.values
    usable = present & np.isfinite(values)
    unit = unit if is_linear or unit.startswith(("dB", "%")) else "dB"
    if not is_linear:
        usable &= ~_marked(values, usable, series.is_loss, warnings)
    kept = np.flatnonzero(usable)
    span = np.arange(kept[0], kept[-1] + 1) if len(kept) else kept
    if len(kept) < max(3, len(span) / 2):
        text = (
            f"There is a value in only {len(kept):,} of {count_of(len(usable), 'sample')}. "
            "Give at least 3, and half of all; split the file at long gaps."
        )
        if len(kept) < 3 or present.sum() < len(span) / 2:
            raise InputError(text)
        if not anyway:
            raise AmbiguousError(f"{text} To play it as it is, add :anyway.")
        warnings.append(text)
    values = values[kept]
    known_db = -values if series.is_loss else values
    clear_db = np.percentile(known_db, 90)
    drops_db = clear_db - np.interp(span, kept, known_db)
    drops_db.flags.writeable = False  # the cache shares it
    known_drops_db, lost = drops_db[kept - kept[0]], np.diff(kept) - 1
    # Receivers lose the signal deep in a blockage. Elsewhere a gap may hide a whole blockage.
    inside = np.minimum(known_drops_db[:-1], known_drops_db[1:]) >= BLOCKED_DB
    if (long := lost > np.maximum(SHORT_GAP, inside * len(span) / 10)).any():
        warnings.append(
            f"{lost[long][0]:,} samples are lost after {table.place(kept[long.argmax()])}, and "
            "are filled with a straight line. Split the file there."
        )
    if not is_linear and (
        unit == "%" or (values.min() >= 0 and not BLOCKED_DB <= values.max() <= 200)
    ):
        warnings.insert(0, "The values look linear, not in dB. Convert them with 10·log10(power).")
    elif (wild := (known_drops_db < -40) | (known_drops_db > 150)).any():
        i = kept[wild.argmax()]
        warnings.append(
            f"At {table.place(i)}, {cells.text(i)!r} is far from the rest. If lost, write NaN."
        )
    elif not (series.is_loss or is_linear) and _rests_low(values):
        warnings.append(
            "The values are positive and mostly low, as those of a loss or of a power without its "
            "minus sign are. If so, head the column 'loss_dB'."
        )
    clear = np.percentile(cells.values[kept], 10 if series.is_loss else 90)
    return Levels(drops_db, unit, len(usable) - len(kept), float(clear))


def _unit(series: Series) -> str:
    """That of the cells, or else that in the column's name, or else dB."""
    cells = series.column.cells
    with_unit = map(NUMBER.fullmatch, set(cells[cells.kinds == WITH_UNIT]))
    units = {number[2].lower(): number[2] for number in with_unit if number and number[2]}
    if len(units) > 1:
        raise InputError(f"The values mix units ({', '.join(sorted(units))}). Convert them to dBm.")
    named = [found[1] or found[2] or found[0] for found in _UNIT.finditer(series.column.name)]
    return re.sub("^db", "dB", next(iter([*units.values(), *named]), "dB"))


def _in_decibels(
    values: np.ndarray, present: np.ndarray, unit: str, warnings: list[str]
) -> np.ndarray:
    """A power or a voltage of zero is a lost sample."""
    kind = re.fullmatch(r"[munpμ]?([wv])(atts?|olts?)?|lin(ear)?", unit.lower())
    if not kind:
        return values
    if np.sum(values[present] < 0) > present.sum() / 2:
        warnings.append(f"The unit is {unit}, but the values are negative, so they are read as dB.")
        return values
    if kind[1] == "v":
        warnings.append(
            f"The values are in {unit}, and are read as amplitudes, 20·log10(V). If they are a "
            "detector's output, convert them to dB by its slope."
        )
    with np.errstate(all="ignore"):
        return (20 if kind[1] == "v" else 10) * np.log10(values)


def _marked(
    values: np.ndarray, usable: np.ndarray, is_loss: bool, warnings: list[str]
) -> np.ndarray:
    """Where a radio's mark for no reading lies far from the column's other values."""
    lost = np.zeros(len(values), bool)
    others = values[usable & ~np.isin(values, _IMPOSSIBLE)]
    plain = others[~np.isin(others, [mark for marks in _MARKS for mark in marks])]
    if not len(others := plain if len(plain) else others):
        return lost
    # A floor that is not on the list can only be warned of.
    ends = [(float(end),) for end in (others.min(), others.max()) if np.sum(others == end) > 2]
    for marks in (*((mark,) for mark in _IMPOSSIBLE), *_MARKS, *ends):
        at, rest = np.isin(values, marks), others[~np.isin(others, marks)]
        if not at.any() or not len(rest):
            continue
        mark, share = values[at.argmax()], at.sum() / usable.sum()
        gap = abs(rest - mark).min()
        scattered = at.sum() <= 2 * np.sum(np.diff(at, prepend=False) & at) and share < 0.5
        stronger = (mark < np.median(rest)) == is_loss
        if marks in ends:
            step = np.median(abs(values[np.roll(at, 1) & ~at & usable] - mark).tolist() or [0])
            is_lost, unclear = False, scattered and step >= _FAR_DB and np.ptp(rest) > 0
        elif mark in _IMPOSSIBLE or abs(mark - np.median(rest)) > 120:
            is_lost, unclear = gap >= _FAR_DB, False
        elif share >= 0.5:  # a loss may rest at 0, and so may a power relative to its clear level
            is_lost, unclear = False, gap >= 2.5 * _FAR_DB and not (is_loss and stronger)
        else:
            is_lost = gap >= _FAR_DB and (scattered or (stronger and gap >= 2.5 * _FAR_DB))
            unclear = gap >= _FAR_DB / (1 + scattered) and not (
                is_loss and stronger and not scattered
            )
        if is_lost:
            lost |= at
        elif unclear:
            warnings.append(
                f"{count_of(int(at.sum()), 'sample')} of {mark:g}, far from the rest, may be a "
                "radio's mark for no reading. They are played as readings. If lost, write NaN."
            )
    return lost


def _rests_low(values: np.ndarray) -> bool:
    low, middle, high = np.percentile(values, [10, 50, 90])
    return bool(low > 0 and high - middle > max(BLOCKED_DB, 3 * (middle - low)))
