"""Finds the one series that a trace's table holds: its column, and its rows.

It guesses only where there is one answer. Otherwise it says what the user should type.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import InputError, listed, shortened, suggestion
from .containers import command_line
from .table import GAP, LEVEL_NAME, TIME_NAME, WORD, Cells, Table, find_name
from .trace_source import ANYWAY, TraceSource

_CLOCK = re.compile(r"(?<!\d)(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,]\d+)?)")

# A column's name is matched in lower case, with a space for all but letters and digits.
_DB = r"(?<![a-z])db"
_LOSS = r"loss(\b|db)|atten|\bpl(\b|db|\d)"
_MINUS = r"(^|[\s(\[_/])-(db|rs)|\bneg|minus|\babs"  # matched with its signs left in
_LIKELY = rf"{_LOSS}|\b(pr?|rx|received|signal|s21|si?nr|(path|channel) ?gain|magnitude)(\b|db)"
_OTHER = (
    r"(?<!to )noise|interfer|thresh|batter|packet|cable|rsrq|\b(std|eirp|pt|temp(erature)?)\b"
    r"|^(?!.*(rx|receiv|rss|rsrp)).*(\bp?tx|transmit)(?! ?\d)"
)
# From the surest name down.
_NAMES = (
    r"^(power|loss db)$",
    r"power|rss|rsrp",
    r"level|pwr|\bp ?rx",
    rf"^(?=.*db).*({_LIKELY})",
    _DB,
    _LIKELY,
    "",
)
_UNIT_ONLY, _UNKNOWN, _NEVER = _NAMES.index(_DB), _NAMES.index(""), len(_NAMES)

# Columns that tell series apart: always; if they take turns, since a phone changes its cell as it
# moves; and never, since they follow from the power.
_LINK = r"sender|antenna|\bant\b|beacon|anchor|device|sensor|\bmote|gateway|transmitter"
_CELL = r"cell|pci|node|id\b|\b(tag|ap|tx|rx|ue|mac|port)\b|link|source|user|beam"
_STATE = r"los\b|block|state|status|label|quality|class|event|note|cqi|mcs|bars"
_TAKING_TURNS = 0.25  # the share of rows at which the series changes
_APART_DB = 3


class AmbiguousError(InputError):
    """The trace has more than one reading. `:anyway` makes it a warning."""


class Column(NamedTuple):
    name: str
    number: int  # counted from 1
    cells: Cells


class Series(NamedTuple):
    table: Table  # of the chosen rows
    column: Column
    is_loss: bool


def find_series(
    table: Table, names: list[str], source: TraceSource, warnings: list[str]
) -> Series | None:
    """None if the table has none of the rows that were picked."""
    for name, value in source.rows:
        table = table[_holding(table.column(_index(name, names)), value)]
    if not len(table.starts):
        return None

    def ambiguous(cause: str, fix: str) -> None:
        if not source.anyway:
            raise AmbiguousError(f"{cause} {fix} (or, to play it as it is, add :{ANYWAY}).")
        warnings.append(f"{cause} It is played as it is. {fix}")

    columns = [Column(name, k + 1, table.column(k)) for k, name in enumerate(names)]
    named = columns[_index(source.column, names)] if source.column else None
    times, others = _split_times(table, [each for each in columns if each is not named], not named)
    column = named or _likeliest(table, others, source, names, ambiguous, warnings)
    if named and _rank(named) == _NEVER:
        warnings.append(
            f"The column {_quoted(named)} is read as received power, but its name says that it is "
            "something else. If so, name a column of power, such as RSRP or RSSI."
        )
    for key in (each for each in others if each is not column):
        if values := _several_series(key, column, times, warnings):
            picked = (*source.rows, (_as_typed(key, names), values[0]))
            ambiguous(
                f"Its rows hold {len(values)} series, which {_quoted(key)} tells apart: "
                f"{listed(map(shortened, values), 4)}.",
                f"Pick one, as in {_to_type(source._replace(rows=picked))}",
            )
            break
    else:
        warnings += _time_warnings(table, times) or _alternation_warnings(column)
    return Series(table, column, _is_loss(column, warnings))


def picked_values(table: Table, names: list[str], source: TraceSource) -> list[str]:
    """What the user could have picked, in the columns by which rows were picked."""
    return [
        f"{name}={shortened(value)}"
        for name, _ in source.rows
        for value in dict.fromkeys(table.column(_index(name, names)))
    ]


def _index(name: str, names: list[str]) -> int:
    found = find_name(name, names)
    if not found and name.isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    if len(found) > 1:
        numbers = listed(k + 1 for k in found)
        raise InputError(f"The columns {numbers} are all called {name!r}. Give one's number.")
    if not found:
        known = [shortened(each) for each in names[:40] if each]
        hint = suggestion(name, known) if known else f"Give its number, from 1 to {len(names)}."
        raise InputError(f"It has no column {name!r}. {hint}")
    return found[0]


def _holding(cells: Cells, value: str) -> np.ndarray:
    """The cells with that very text or, if none has it, with it in another case or form."""
    if (same := cells.texts() == value).any():
        return same
    same = np.strings.lower(cells.texts()) == value.lower()
    is_number = re.fullmatch(r"-?\d{1,15}(\.\d+)?", value)
    return same | (cells.values == float(value)) if is_number else same


def _as_typed(column: Column, names: list[str]) -> str:
    plain = len(find_name(column.name, names)) == 1 and not re.search("[=:]", column.name)
    return column.name if column.name and plain else str(column.number)


def _to_type(source: TraceSource) -> str:
    return command_line([f"blockage_trace={source._replace(anyway=False)}"])


def _quoted(column: Column) -> str:
    return repr(shortened(column.name)) if column.name else f"column {column.number}"


def _words(column: Column) -> str:
    return re.sub(r"[\W_]+", " ", column.name.lower()).strip()


def _rank(column: Column) -> int:
    if re.search(_OTHER, _words(column)):
        return _NEVER
    return next(rank for rank, names in enumerate(_NAMES) if re.search(names, _words(column)))


def _split_times(
    table: Table, columns: list[Column], strict: bool
) -> tuple[list[np.ndarray], list[Column]]:
    """The steps of each column that counts time, and the columns that do not count."""
    steps: list[np.ndarray] = []
    counters: list[np.ndarray] = []
    others = []
    for column in columns:
        cells, is_level = column.cells, LEVEL_NAME.search(column.name)
        known = cells.values[np.isfinite(cells.values)]
        rises = np.sum(known[1:] > known[:-1]) > 0.8 * max(len(known) - 1, 1)
        is_time = TIME_NAME.match(column.name)
        if (seconds := _clock_seconds(cells)) is not None:
            steps.append((np.diff(seconds) + 21600) % 43200 - 21600)  # clocks wrap at 12 or 24 h
        elif not is_level and (is_time or (rises and (len(columns) > strict or known[0] >= 0))):
            (steps if is_time else counters).append(np.diff(cells.values.clip(-1e300, 1e300)))
            words = cells.kinds == WORD
            if strict and len(known) > len(cells.values) / 2 and words.any():
                place, word = table.place(words.argmax()), cells.text(words.argmax())
                raise InputError(f"At {place}, {word!r} is not a time. Fix or remove it.")
        else:
            others.append(column)
    # Beside a time, a column that rises counts something else, such as bytes.
    return steps or counters[:1], others


def _clock_seconds(cells: Cells) -> np.ndarray | None:
    seconds = np.empty(len(cells.values))
    for row, clock in enumerate(map(_CLOCK.search, cells)):
        if not clock or clock.string.count(":") > 3:  # more make a MAC address
            return None
        hours, minutes, rest = clock.groups("0")
        seconds[row] = int(hours) * 3600 + int(minutes) * 60 + float(rest.replace(",", "."))
    return seconds


def _time_warnings(table: Table, times: list[np.ndarray]) -> list[str]:
    for step in times:
        usual = np.median(step[~np.isnan(step)]) if np.isfinite(step).any() else 0
        # A clock that is coarser than the samples mostly stands still, and can only go back.
        if (odd := abs(step - usual) > abs(usual) / 2 if usual else step < 0).any():
            return [
                f"Time steps by {step[odd][0]:g} at {table.place(odd.argmax() + 1)}, but mostly by "
                f"{usual:g}. Samples are played evenly, so sort and resample them."
            ]
    return []


def _likeliest(
    table: Table,
    columns: list[Column],
    source: TraceSource,
    names: list[str],
    ambiguous: Callable[[str, str], None],
    warnings: list[str],
) -> Column:
    def name_it(*some: Column) -> str:
        texts = (_to_type(source._replace(column=_as_typed(each, names))) for each in some[:2])
        return f"Name the column that you mean, as in {' or '.join(texts)}"

    filled = sorted((c for c in columns if np.isfinite(c.cells.values).any()), key=_rank)
    if not filled or (_rank(filled[0]) >= _UNKNOWN and min(map(_rank, columns)) < _UNIT_ONLY):
        start = shortened(" ".join(table.row(0)), 60)
        raise InputError(
            f"No row or column holds power ({table.place(0)} is {start!r}). Give dB, as -63.5."
        )
    column, rank, may_be_title = filled[0], _rank(filled[0]), table.widths.max() == 1
    if rank == _NEVER and not may_be_title:
        raise InputError(
            f"No column is named as received power, and {_quoted(column)} is not. {name_it(column)}"
        )
    says_loss = rank < _NEVER and re.search(_LOSS, _words(column))
    # A name that is only likely, such as "rx" or "rx gain (dB)", does not beat the next rank.
    reach = rank + (rank == _UNIT_ONLY - 1 or (rank == _UNKNOWN - 1 and not says_loss))
    equals = [c for c in filled if _rank(c) <= reach]
    rivals = [c for c in filled if _rank(c) <= reach or (rank and _could_be_power(c))]
    if len(rivals) > 1:
        choices = listed((repr(shortened(c.name) or c.cells.text(0)) for c in rivals), most=4)
        cause = f"{len(rivals)} rows or columns could be the power (starting {choices})."
        if all(each.name for each in rivals):
            cause = f"{len(rivals)} columns could be the power: {choices}."
        if len(equals) > 1:
            commas = " If commas split values, write decimal points." * (not all(names))
            raise InputError(f"{cause}{commas} {name_it(*rivals)}")
        ambiguous(cause, name_it(*rivals))
    if rank == _UNIT_ONLY or (rank == _UNKNOWN and (may_be_title or not column.name)):
        # With no rival, and below 0 dB, it can hardly be anything else.
        is_clear = not _is_positive(column) and all(_rank(c) == _NEVER for c in filled[1:])
    else:
        is_clear = rank < _UNKNOWN
    if not is_clear and not says_loss and not re.search(_MINUS, column.name.lower()):
        which = f"The column {_quoted(column)}" if column.name else "The unnamed column"
        warnings.append(
            f"{which} is read as received power, but may be something else. If it is a loss, head "
            f"it 'loss_dB'. {name_it(column)}"
        )
    return column


def _could_be_power(column: Column) -> bool:
    """By its name or by its values. A column that never changes shows no blockage."""
    values = column.cells.values[abs(column.cells.values) < 200]
    if len(values) < len(column.cells.values) / 2 or np.ptp(values) < _APART_DB:
        return False
    if _rank(column) <= _UNIT_ONLY:
        return not re.search(r"si?nr|to noise", _words(column))
    return _rank(column) < _NEVER and bool(-150 < np.median(values) < -25)


def _is_positive(column: Column) -> bool:
    values = column.cells.values
    return bool(np.sum(values > 0) > np.sum(values < 0))


def _is_loss(column: Column, warnings: list[str]) -> bool:
    """A column headed `RSSI (-dBm)` is read as a loss is: a larger number is a weaker signal."""
    if re.search(_MINUS, column.name.lower()):
        return _is_positive(column)
    if not re.search(_LOSS, _words(column)) or re.search(r"packet", _words(column)):
        return False
    values = column.cells.values
    if np.nanmedian(values) < -1 or np.nanmax(values) < -np.nanmin(values) < 100:
        name = _quoted(column)
        warnings.append(f"{name} is negative, so it is read as a gain. If so, head it 'power'.")
        return False
    return True


def _several_series(
    key: Column, column: Column, times: list[np.ndarray], warnings: list[str]
) -> list[str]:
    """The values of `key`, most frequent first, if it tells series apart."""
    words, power = _words(key), column.cells.values
    is_name = re.search(f"{_LINK}|{_CELL}", words)
    rows = np.flatnonzero(np.isfinite(power) & ((key.cells.kinds > GAP) | ("ssid" in words)))
    if _rank(key) < _UNKNOWN - 1 or re.search(_STATE, words) or len(rows) < max(len(power) / 4, 8):
        return []
    found = np.unique(key.cells[rows].texts(), return_inverse=True, return_counts=True)
    texts, labels, counts = found
    if not 1 < len(texts) <= len(rows) / 4:
        return []
    power, switches = power[rows], np.diff(labels) != 0
    order = np.argsort(labels, kind="stable")
    within = abs(np.diff(power[order]))[np.diff(labels[order]) == 0]
    jumps = np.median(abs(np.diff(power))[switches]) >= max(_APART_DB, 2 * np.median(within))
    steps = [np.diff(np.r_[0, np.nancumsum(each)][rows]) for each in times]
    steps = [step for step in steps if step.any()]
    # Series that were measured at the same time share their stamps, or each begins them anew.
    restarts = any(np.mean(step[switches] < 0) > 0.5 > np.mean(step < 0) for step in steps)
    shares_time = any(
        np.mean((step == 0) & switches) > max(np.mean(step == 0) * 0.9, 0.3) for step in steps
    )
    takes_turns = switches.mean() >= _TAKING_TURNS
    if re.search(_LINK, words) or restarts:
        several = True
    elif is_name:
        several = takes_turns or (jumps and switches.sum() > 10 * len(texts))
    else:
        several = takes_turns and (jumps or shares_time)
        in_a_cycle = np.mean(labels[len(texts) :] == labels[: -len(texts)]) > 0.8
        is_number = np.isfinite(key.cells.values[rows]).all()
        # A number that rises with the power may be a rating of it.
        ranked = np.count_nonzero(np.diff(labels[np.lexsort((labels, power))])) < len(texts)
        if several and is_number and ranked and not (in_a_cycle or shares_time):
            several = False
            warnings.append(
                f"The power jumps whenever {_quoted(key)} changes. If that names a sender, pick "
                f"one by adding :{key.name or key.number}={texts[counts.argmax()]}"
            )
    by_count = [str(text) for text in texts[np.argsort(-counts, kind="stable")]]
    return sorted(by_count, key=lambda text: not text) if several else []


def _alternation_warnings(column: Column) -> list[str]:
    """Series that take turns with no column to name them show only in the power itself."""
    power = column.cells.values[abs(column.cells.values) < 1e30]
    if len(power) < 32 or (step := np.median(abs(np.diff(power)))) < _APART_DB:
        return []
    for period in range(2, 9):
        if np.median(abs(power[period:] - power[:-period])) < step / 3:
            return [
                f"The power repeats every {period} rows, as if {period} series took turns. If they "
                "do, keep the rows of one."
            ]
    return []
