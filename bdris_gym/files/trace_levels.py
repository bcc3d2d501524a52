"""Turns a trace's series into drops in dB: its scale, its lost samples and its clear level."""

import math
import re
from typing import NamedTuple

import numpy as np

from ..errors import InputError, count_of, listed, shortened, unknown
from .table import NUMBER, Table, each, number, numbers
from .trace_series import LOSS, words
from .trace_source import HIGHEST, Reading

BLOCKED_DB = 6

# What `:as=` takes.
_SCALES = {
    "db": "power in dB",
    "loss": "a loss, or power without its minus sign",
    "linear": "linear power",
    "amplitude": "an amplitude",
    "csq": "a modem's index in steps of 2 dB",
}
_UNIT = re.compile(
    r"(?<![a-z])db[a-zμ]*"
    r"|([munpμ]w|(?<![a-z])(?:[munpμ]v|w|watts?|volts?|lin(?:ear)?))(?![a-z])"
    r"|(?:[(\[/]|\bin )\s*(v|%)(?!\w)",  # a bare V is a polarisation
    re.I,
)
_MINUS = r"(^|[\s(\[_/])-(db|rs)|\bneg|minus|\babs"
# What radios write for no reading. Those in one tuple are judged together.
_MARKS = [(0, -1), (99,), (127,), (-127, -128), (-140, -141), (-156, -157), (-200,), (255, -255)]
_LARGEST_DB, _HUGE = 300, 2**31 - 1
_FAR_DB = 20
_SHORT_GAP = 10  # samples
_STEP_DB = 4  # a change of level that counts: as a blockage if it is sharp, and else as drift
_BACK_DB = 3  # less, or noise would end a shallow blockage


class Levels(NamedTuple):
    drops_db: np.ndarray  # the clear level less each sample
    taken: str  # the column, and as what
    unit: str  # of the file's values
    lost: int  # samples
    clear: tuple[float, float]  # the ends of the clear level's range, in that unit


def read_levels(table: Table, k: int, window: int | None, reading: Reading) -> Levels:
    name, values = table.names[k], numbers(texts := table.column(k))
    for mark in reading.source.marks:
        values[texts == mark if math.isinf(at := number(mark)) else values == at] = np.nan
    for row in np.flatnonzero(np.isinf(values))[:1]:
        word = shortened(texts[row])
        fix = f"Name another column or, if it is a lost sample, type {reading.to_add(word, 'NaN')}"
        reading.doubt(f"At {table.place(row)}, {word!r} is not a power in dB.", fix)
    values[abs(values) >= _HUGE] = np.nan
    _refuse_too_few(values)
    unit = _unit(name, texts)
    scale = reading.source.scale or _scale(name, unit, values, reading)
    if scale not in _SCALES:
        raise unknown("scale", scale, _SCALES)
    factor = {"db": 1, "loss": -1, "csq": 2, "linear": 10, "amplitude": 20}[scale]
    if is_linear := scale in ("linear", "amplitude"):
        values = np.log10(np.where(values > 0, values, np.nan))
    else:
        values[values == 99 if scale == "csq" else _marked(values, factor, reading)] = np.nan
    _refuse_too_few(values)

    kept = np.flatnonzero(np.isfinite(values))
    span, known_db = np.arange(kept[0], kept[-1] + 1), factor * values[kept]
    if len(kept) < len(span) / 2:
        cause = f"There is a value in only {len(kept):,} of {count_of(len(span), 'sample')}."
        reading.doubt(cause, "Split the file at its long gaps, or remove their rows")
    clear_db = _clear_level(known_db, window, reading)
    # The percentile misses the clear level of a file that is nearly all blocked.
    high = np.flatnonzero(known_db >= clear_db + BLOCKED_DB)
    are_many = len(high) >= max(len(kept) / 50, 5) or (high[9:] - high[:-9] == 9).any()
    if are_many and HIGHEST in reading.source.rows:
        clear_db = np.full(len(kept), np.percentile(known_db[high], 90))
    elif are_many:
        cause = f"Many samples lie {BLOCKED_DB} dB or more above its 90th percentile."
        reading.doubt(cause, f"Remove them or, if they are clear, type {reading.to_add(*HIGHEST)}")
    drops_db = np.interp(span, kept, clear_db) - np.interp(span, kept, known_db)
    drops_db.flags.writeable = False  # the cache shares it
    # Receivers lose the signal deep in a blockage. Elsewhere a gap may hide a whole blockage.
    lost, is_blocked = np.diff(kept) - 1, clear_db - known_db >= BLOCKED_DB
    inside = is_blocked[:-1] & is_blocked[1:]
    if (long := lost > np.maximum(_SHORT_GAP, inside * len(span) / 10)).any():
        reading.warnings.append(
            f"{lost[long][0]:,} samples are lost after {table.place(kept[long.argmax()])}, and "
            "are filled with a straight line. Split the file there."
        )
    ends = np.array([np.min(clear_db), np.max(clear_db)]) / factor
    low, high = sorted(10**ends if is_linear else ends)
    if scale == "csq" or is_linear == (unit[:2] in ("", "dB")) or not unit:
        unit = {"csq": "steps of 2 dB"}.get(scale, "a linear unit" if is_linear else "dB")
    name = repr(shortened(name)) if name else "the unnamed values"
    taken = f"{name} as {'a loss' if scale == 'loss' else 'received power'}"
    return Levels(drops_db, taken, unit, len(values) - len(kept), (low, high))


def _refuse_too_few(values: np.ndarray) -> None:
    if (count := np.isfinite(values).sum()) < 3:
        raise InputError(f"There is a value in only {count} of its samples. Give at least 3.")


def _unit(name: str, texts: np.ndarray) -> str:
    """That of the cells, or else that in the column's name, or else none."""
    cells = texts[:: len(texts) // 1000 + 1].tolist()
    if any(cell[-1:].isalpha() and NUMBER.fullmatch(cell) for cell in cells):
        cells = set(each(texts))
    units = {x[2].lower(): x[2] for x in map(NUMBER.fullmatch, cells) if x and x[2]}
    if len(units) > 1:
        raise InputError(f"The values mix units ({listed(sorted(units))}). Convert them to dBm.")
    named = [unit[1] or unit[2] or unit[0] for unit in _UNIT.finditer(name)]
    return re.sub("(?i)^db", "dB", next(iter([*units.values(), *named]), ""))


def _scale(name: str, unit: str, values: np.ndarray, reading: Reading) -> str:
    """One of `_SCALES`. The name and the unit say which, and the sign must bear them out."""

    def ask(cause: str, *scales: str, likelier: bool = False) -> str:
        """The last of `scales` is the file as it stands, and the first may be likelier."""
        offers = ", or ".join(f"{reading.to_add('as', x)} for {_SCALES[x]}" for x in scales)
        taken = f"They are now read as {_SCALES[scales[0]]}." * likelier
        is_taken = reading.doubt(f"The values are {cause}.", f"Say which, as in {offers}", taken)
        return scales[0 if is_taken else -1]

    values = values[np.isfinite(values)]
    plain = plain if len(plain := _unmarked(values)) else values
    low, middle, high = np.percentile(plain, [2, 50, 98])
    is_positive, named = plain.max() > -plain.min() < 30, f"{words(name)} {unit.lower()}"
    if linear := re.fullmatch(r"[munpμ]?([wv])(atts?|olts?)?|lin(ear)?", unit.lower()):
        if middle < 0:
            return ask(f"negative, but their unit is {unit}", "db")
        cause = f"in {unit}, and may be a detector's output, which only its slope turns into dB"
        return ask(cause, "amplitude") if linear[1] == "v" else "linear"
    if middle < -_LARGEST_DB:
        reading.doubt("The values are too far below 0 for dB.", "Divide them by 10 or 100")
    if unit == "%":
        return ask("in %, which is no unit of power", "linear", "db")
    if re.search(_MINUS, name.lower()):
        return "loss" if is_positive else "db"
    if re.search(LOSS, named) and "packet" not in named:
        return "loss" if middle >= -1 else ask("negative, but are named as a loss", "loss", "db")
    is_level = unit and high <= 40 and re.search(r"power|rs[sr]|level|pwr|rx|signal|gain", named)
    if not is_positive or is_level or re.search(r"si?nr|to noise|db[uμ]v", named):
        return "db"
    if not unit and re.search("rssi|csq", named) and np.isin(values, [*range(32), 99]).all():
        return ask("whole numbers up to 31, as a modem's index is", "csq", "db", likelier=True)
    if not unit and 0 <= low <= high < 1:
        return ask("below 1, and have no unit", "linear", "amplitude", "db", likelier=True)
    rests_low = 200 > high > middle + max(BLOCKED_DB, 3 * (middle - low))
    cause = "positive, so a larger one may be a weaker signal or a stronger one"
    return ask(cause, "loss", *["linear"] * (not unit), "db", likelier=bool(rests_low))


def _unmarked(values: np.ndarray) -> np.ndarray:
    return values[(abs(values) <= _LARGEST_DB) & ~np.isin(values, sum(_MARKS, ()))]


def _marked(values: np.ndarray, sign: int, reading: Reading) -> np.ndarray:
    """The samples that stand for no reading. `sign` is -1 where a larger value is weaker."""
    lost, count = np.zeros(len(values), bool), np.isfinite(values).sum()
    if not len(rest := np.unique(_unmarked(values))):
        return lost
    lost |= (abs(values) > _LARGEST_DB) & (abs(rest).max() < _LARGEST_DB - _FAR_DB)
    if not np.isin(abs(values[lost]), (999, 1000, 9999, 32767, 32768, 65535)).all():
        reading.revised.append(f"Values beyond ±{_LARGEST_DB} dB count as lost.")
    # A mark may be on no list: the weakest value, or all that lies above the widest gap.
    rest = rest[::sign]
    top = abs(np.diff(rest)).argmax() + 1 if len(rest) > 2 else len(rest)
    is_apart = top == len(rest) - 1 or rest[top - 1] < -30 < 0 < rest[-1]
    for marks in (*_MARKS, *[(rest[0],), tuple(rest[top:]) * bool(is_apart)] * (len(rest) > 2)):
        if not (at := np.isin(values, marks)).any():
            continue
        others, share = rest[~np.isin(rest, marks)], at.sum() / count
        mark = values[at][abs(values[at]).argmin()]
        gap, above = abs(others - mark).min(), sign * (mark - np.median(others))
        is_scattered = share < 0.5 and at.sum() <= 2 * np.sum(np.diff(at, prepend=False) & at)
        is_floor = is_scattered and gap >= _FAR_DB / 2 and above < 0 and at.sum() > 2
        # A loss may rest at 0, and so may a power that is relative to its clear level.
        may_rest = above > 0 and (sign < 0 or (share >= 0.5 and gap < 40))
        is_far = gap >= _FAR_DB and marks in _MARKS
        is_impossible = abs(mark) >= 200 or gap >= 100 or (gap >= 50 and above > 0 and share < 0.5)
        if is_far and (is_scattered or is_impossible):
            lost |= at
        elif is_floor or (is_far and not may_rest) or (above > 0 and gap >= 40 and not is_far):
            texts = [f"{mark:.10g}" for mark in np.unique(values[at])]
            lost |= at & reading.doubt(
                f"{count_of(int(at.sum()), 'sample')} of {listed(texts, 3)}, far from the rest, "
                "may be a radio's mark for no reading.",
                f"If so, name each mark, as in {reading.to_add(texts[0], 'NaN')}",
                "They now count as lost." if above > 0 else "",
            )
    return lost


def _clear_level(power_db: np.ndarray, window: int | None, reading: Reading) -> np.ndarray:
    usual = max(len(power_db) // 20, 10)
    clear = _outside_steps(power_db, window or usual)
    if window is None:
        levels = _followed(power_db, clear, min(usual, max(len(clear) // 8, 10)))[1]
        drift_db = _drift_db(levels) if len(levels) > 2 else 0
        if not drift_db or not reading.doubt(
            f"Its clear level drifts by {drift_db:.0f} dB, which would be played as blockage.",
            f"To follow that level, set trace_clear_window={usual}, or more samples than a "
            "gradual blockage lasts",
            f"That level is now followed over {usual:,} samples.",
        ):
            return np.broadcast_to(np.percentile(power_db, 90), len(power_db))
    return np.interp(np.arange(len(power_db)), *_followed(power_db, clear, window or usual))


def _outside_steps(power_db: np.ndarray, window: int) -> np.ndarray:
    """The samples that do not lie behind a sharp step, judged a few at a time."""
    size = min(max(min(window // 10, len(power_db) // 200), 5), len(power_db))
    pieces = power_db[: len(power_db) // size * size].reshape(-1, size)
    levels, lag = _smoothed(np.percentile(pieces, 90, axis=1)), len(pieces) // 10 + 1
    rises = levels[lag:] - levels[:-lag]
    if len(rises := rises[abs(rises) < _STEP_DB]):  # a steady drift goes on behind a blockage
        levels -= rises.mean() / lag * np.arange(len(levels))
    start = int(abs(levels - np.percentile(levels, 90)).argmin())
    is_clear, heights = np.zeros(len(levels), bool), levels.tolist()
    # Outwards from a clear piece, since a file may begin or end in a blockage.
    for onwards in (range(start, len(levels)), range(start, -1, -1)):
        recent, reach_db = heights[start], _STEP_DB
        for k in onwards:
            is_clear[k] = is_near = abs(heights[k] - recent) < reach_db
            recent += is_near * 0.4 * (heights[k] - recent)
            reach_db = _STEP_DB if is_near else _BACK_DB
    return np.flatnonzero(is_clear.repeat(size))


def _followed(power: np.ndarray, clear: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """The middle and the 90th percentile of each window of the clear samples."""
    window = min(window, len(clear))
    firsts = np.r_[np.arange(0, len(clear) - window, window), len(clear) - window]
    windows = clear[firsts[:, None] + np.arange(window)]
    return windows.mean(axis=1), np.percentile(power[windows], 90, axis=1)


def _smoothed(levels: np.ndarray) -> np.ndarray:
    """A running median, which keeps the edges of a step."""
    return np.median([np.r_[levels[0], levels[:-1]], levels, np.r_[levels[1:], levels[-1]]], axis=0)


def _drift_db(levels: np.ndarray) -> float:
    """How far the windows' levels move, or 0 if that is little, mere scatter, or a passing dip."""
    smooth = _smoothed(levels)
    is_high = smooth > smooth.max() - 1.5
    is_dip = is_high[0] and is_high[-1] and is_high.mean() >= 0.4
    least_db = np.clip(3 * np.median(abs(np.diff(levels, 2))), _STEP_DB, BLOCKED_DB)
    return 0 if is_dip or np.ptp(smooth) < least_db else float(np.ptp(smooth))
