"""Finds the one series that a trace's table holds: its rows, and its column."""

import re

import numpy as np

from ..errors import InputError, listed, shortened, suggestion
from .table import GAP, TIME_NAME, Table, each, number, numbers
from .trace_source import UPGRADED, Reading

# Names are matched as `words` gives them.
LOSS = r"loss(\b|db)|atten|\bpl(\b|db|\d)"
_LIKELY = rf"{LOSS}|\b(pr?|rx|received|signal|s21|si?nr|csq|(path|channel) gain|magnitude)(\b|db)"
_NOT_POWER = (
    r"(?<!to )noise|interfer|thresh|batter|packet|cable|rsrq|\b(std|eirp|pt|temp(erature)?)\b"
    r"|^(?!.*(rx|receiv|rss|rsrp)).*(\bp?tx|transmit)(?! ?\d)|\b(lat|lon|lng)(g?itude|g)?\b"
)
# From the surest name down. A column of the first four is power by its name alone.
_POWER = (
    *(r"^(power|loss db)$", r"power|rss|rsrp", r"level|pwr|\bp ?rx", rf"^(?=.*db).*({_LIKELY})"),
    *(r"\bdb", _LIKELY, ""),
)
_UNKNOWN, _NEVER = len(_POWER) - 1, len(_POWER)

# A label's name ends in one of these, so "tx power" and "link speed" are none.
_END = r" ?(id|no|nr|num|number|index|idx|name|addr|address|eui|\d)?$"
_SENDER = r"sender|antenna|\bant|beacon|anchor|device|sensor|\bmote|gateway|transmitter|\btag|node"
_SENDER += r"|\bmac|addr|address|\bsrc|^source"
_CELL = r"cell|pci|\be?ci|\bcid|arfcn|\be?nb|gnb|band|tech|\brat|mode"
_OTHER = r"\b(id|ap|[tr]x|ue|port|ch|dev|gw)|ssid|uu?id|link|user|beam|receiver|station|major|minor"
_OTHER += r"|source|channel|freq|frequency"
_NO_LABEL = (
    r"los\b|block|state|status|quality|class|event|\bnote|comment|cqi|mcs|bars|modul|rate|type|crc"
    r"|direction|heading|compass|activ|neighb|packet|pkt|frame|slot|seq|msg|message|count|payload"
    r"|time|\bdat[aer]\b|^n(um)? |^label$|info|protocol|speed|\bsat(s|ellites)|load|util|accur"
    r"|\b(len|length|size|bytes|sf|ri|ta|alt|altitude|height|distance|interval)\b|humid|retr[iy]"
    r"|\b(ack|valid|flags?|fix|ok|lock(ed)?|moving|hour|minute|day)\b"
)
_MEASURED = re.compile(  # a number with any unit, a date or a flag
    r"[-+]?\d*[.,]?\d+(e[-+]?\d+)?(\s.*|[%°].*|[gh-z][a-z/]{0,3}|db\w*)?|\d+([-./])\d+\3\d+"
    r"|true|false|yes|no|on|off",
    re.I,
)
_CLOCK = re.compile(r"(?<![\w:])(\d+T)?\d\d?:\d\d(:\d\d)?(?![\d:])")  # and no MAC address
_MOST_NUMBERS = 12  # that may be labels, under a name that says nothing
_LOOKED_AT = 400  # rows, which say what kind of column it is


def find_series(table: Table, reading: Reading) -> tuple[Table, int] | list[str]:
    """The picked rows and the power's column or, if there is no such row, what could be picked."""
    for name, value in (pick for pick in reading.source.picks if pick[1] != "*"):
        texts = table.column(_index(name, table.names))
        is_picked = np.strings.lower(texts) == value.lower()
        if 0 < np.sum(texts == value) < is_picked.sum():
            reading.revised.append(f"The rows of {name}={value} are taken in any letter case.")
        if not is_picked.any() and re.fullmatch(r"-?\d{1,15}(\.\d+)?", value):
            is_picked = numbers(texts) == float(value)
        if not is_picked.any():
            return [f"{name}={shortened(x)}" for x in dict.fromkeys(each(texts))]
        table = table[is_picked]
    if table.names[0] and 0 < (is_header := table.column(0) == table.names[0]).mean() < 0.1:
        table = table[~is_header]  # which a logger writes again when it restarts
    some = table[:: -(-len(table) // _LOOKED_AT)]
    k = _index(column, table.names) if (column := reading.source.column or "") else 0
    if column.isdecimal() and table.along == "line" and len(table) < len(table.names):
        reading.revised.append(f"Column {column} is read, and not row {column}.")
    if column and reading.source.in_doubt == UPGRADED and np.isinf(numbers(some.column(k))).all():
        reading.warnings.append(f"Only words stand in {_quoted(table, k)}, so it is passed over.")
        column = ""
    k = k if column else _power_column(table, some, reading)
    _check_one_series(table, some, k, reading)
    return table, k


def words(name: str) -> str:
    """In lower case, with one space between words: `rxPower_dBm` gives `rx power dbm`."""
    return re.sub(r"[\W_]+|(?<=[a-z]{2})(?<!\bd)(?=[A-Z][a-zD])", " ", name).lower().strip()


def _index(name: str, names: tuple[str, ...]) -> int:
    """Where a typed name stands, in any letter case and with or without its unit."""

    def plain(text: str) -> str:  # a scenario's path may have had its slashes turned
        return re.sub(r"[\s/\\]+", " ", text).strip().casefold()

    bare = [re.sub(r"[(\[][^)\]]*[)\]]$", "", known) for known in names]
    for known, same in ((names, str), (names, plain), (bare, plain)):
        found = [k for k, other in enumerate(known) if same(other) == same(name)]
        if len(found) > 1:
            places = listed(k + 1 for k in found)
            raise InputError(f"The columns {places} are all called {name!r}. Give one's number.")
        if found:
            return found[0]
    if name.isdecimal() and 1 <= int(name[:9]) <= len(names):
        return int(name) - 1
    given = [shortened(known) for known in names[:40] if known]
    hint = suggestion(name, given) if given else f"Give its number, from 1 to {len(names)}."
    raise InputError(f"It has no column {name!r}. {hint}")


def _as_typed(table: Table, k: int) -> str:
    name = table.names[k]
    is_plain = name not in ("", "as") and not set("=:") & set(name)
    return name if is_plain and table.names.count(name) == 1 else str(k + 1)


def _quoted(table: Table, k: int) -> str:
    return repr(shortened(table.names[k])) if table.names[k] else f"column {k + 1}"


def _rank(name: str) -> int:
    if re.search(_NOT_POWER, words(name)):
        return _NEVER
    return next(rank for rank, names in enumerate(_POWER) if re.search(names, words(name)))


def _power_column(table: Table, some: Table, reading: Reading) -> int:
    ranks, could_be, is_sure = [_rank(name) for name in table.names], {}, {}
    for k, name in enumerate(table.names):
        values = numbers(some.column(k))
        if ranks[k] < _UNKNOWN and np.isfinite(values).mean() < 0.5:  # it may be filled seldom
            values = numbers(table.column(k))
        values = values[np.isfinite(values)]
        is_time = TIME_NAME.match(name) or (len(ranks) > 1 and _counts_up(values))
        if len(values) and not (is_time and ranks[k] > 4):
            looks_so = ranks[k] < 5 or not name or -150 < np.median(values) < -25
            # A column headed "power" may hold the transmit power.
            is_sure[k] = not ranks[k] and (np.median(values) < -25 or "loss" in name.lower())
            is_other = ranks[k] == _NEVER or re.search("si?nr|to noise", words(name))
            could_be[k] = looks_so and not is_other and values.max() - 3 >= values.min()
    best, *others = sorted(could_be, key=lambda k: (ranks[k], not could_be[k])) or [-1]
    if best < 0 or (ranks[best] >= _UNKNOWN and min(ranks) < 4):
        start = f"{table.place(0)} is {shortened(' '.join(table.row(0)), 60)!r}"
        raise InputError(f"No column holds power ({start}). Give dB, as -63.5.")
    rivals = [best, *(k for k in others if could_be[k] and not (is_sure[best] and ranks[k]))]
    texts = (reading.to_type(column=_as_typed(table, k)) for k in rivals[:2])
    fix = f"Name the column that you mean, as in {' or '.join(texts)}"
    choices = listed((_quoted(table, k) for k in rivals), most=4)
    if len(rivals) > 1:
        reading.doubt(f"{len(rivals)} columns could be the power: {choices}.", fix)
    elif len(ranks) > 1 and ranks[best] >= _UNKNOWN + (not others) and not could_be[best]:
        reading.doubt(f"No column is named as received power, and {choices} may be none.", fix)
    return best


def _counts_up(values: np.ndarray) -> bool:
    rises, falls = int(np.sum(values[1:] > values[:-1])), int(np.sum(values[1:] < values[:-1]))
    return bool(rises > max(9 * falls, len(values) / 4, 1) and values[0] >= 0)


def _check_one_series(table: Table, some: Table, power: int, reading: Reading) -> None:
    chosen = {power, *(_index(name, table.names) for name, _ in reading.source.picks)}
    for k in sorted(set(range(len(table.names))) - chosen):
        if words(table.names[k]).startswith("freq") and _counts_up(numbers(some.column(k))):
            reading.doubt(f"It is a spectrum, since {_quoted(table, k)} rises.", "Log over time")
        elif values := _series_in(table, some, k):
            one, every = (reading.to_add(_as_typed(table, k), x) for x in (values[0], "*"))
            told = f"which {_quoted(table, k)} tells apart: {listed(map(shortened, values), 4)}"
            fix = f"Pick one, as in {one} for that label, or {every} if all rows are of one link"
            reading.doubt(f"Its rows hold {len(values)} series, {told}.", fix)
            return


def _series_in(table: Table, some: Table, k: int) -> list[str]:
    """The values of a column, most frequent first, if they are labels that tell series apart."""
    name = re.sub(r" [kmg]?hz$", "", words(table.names[k]))
    if "rsrp" in words(" ".join(table.names)):  # a phone's node is its cell's
        name = name.replace("node", "cell")
    is_sender, is_cell, is_id = (re.search(f"({x}){_END}", name) for x in (_SENDER, _CELL, _OTHER))
    seen = {text for text in some.column(k).tolist() if not GAP.fullmatch(text)}
    is_label = is_sender or is_cell or is_id
    is_other = _rank(name) != _UNKNOWN or TIME_NAME.match(name)
    if re.search(_NO_LABEL, name) or (is_other and not is_label):
        return []
    has_labels = is_label or any(not _MEASURED.fullmatch(x) and not _CLOCK.search(x) for x in seen)
    is_few = len(seen) <= _MOST_NUMBERS and all(map(str.isdecimal, seen))
    if not (has_labels or is_few) or (len(seen) > 0.95 * _LOOKED_AT and not is_sender):
        return []
    codes: dict[str, int] = {}
    texts = map(str.lower, each(table.column(k)))
    labels = np.fromiter((codes.setdefault(x, len(codes)) for x in texts), np.int32, len(table))
    gaps = [code for text, code in codes.items() if GAP.fullmatch(text) and "ssid" not in name]
    filled, count = ~np.isin(labels, gaps), len(codes) - len(gaps)
    rows, labels = table[filled], labels[filled]
    if not 1 < count < len(rows):
        return []
    changes = np.flatnonzero(np.diff(labels))
    # A value's first row is no return, so counters and time stamps never take turns.
    returns = len(changes) - (count - 1)
    takes_turns = returns >= max(3, len(table) / (10 if has_labels and not is_cell else 4))
    if not (is_sender or takes_turns or _begins_anew(rows, some, changes[:99])):
        return []
    _, firsts, counts = np.unique(labels, return_index=True, return_counts=True)
    values = rows[firsts[np.argsort(-counts, kind="stable")]].column(k).tolist()
    return sorted(values, key=lambda text: not text)


def _begins_anew(table: Table, some: Table, ends: np.ndarray) -> bool:
    """Whether time goes back after each of these rows, as between series that follow each other."""
    heads = enumerate(zip(table.names, some.row(0), strict=False))
    k = next((k for k, (name, cell) in heads if TIME_NAME.match(name) or _CLOCK.search(cell)), 0)

    def times(rows: Table) -> np.ndarray:  # of a date or a clock, its digits
        texts = (re.sub(r"\D", "", x) if _CLOCK.search(x) else x for x in each(rows.column(k)))
        return np.fromiter(map(number, texts), float)

    return _counts_up(times(some)) and all(times(table[ends + 1]) < times(table[ends]))
