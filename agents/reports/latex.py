"""Tables for LaTeX's booktabs, in which users' names stay text."""

import itertools
import math
import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pylatexenc.latexencode import unicode_to_latex

from bdris_gym import InputWarning
from bdris_gym.errors import shortened
from bdris_gym.output.text import printable

from ..envs import record_of
from ..envs.columns import RIVAL
from .curves import Curve, Curves, has_costs, marked, mean_and_half
from .names import broken, ems, short_names
from .sentences import site_notes

# In ems of the table's 8 pt font: IEEEtran's column of 252 pt, and the gap between two of ours.
_COLUMN, _GAP = 31.5, 1
# The widths at which names and headings are broken. The first that needs the fewest parts is used.
_BREAKS = ((24, 24), (14, 9), (10.5, 6))
# What pylatexenc gets wrong in a table in LaTeX's default fonts. The last three would join the
# line break before them, or another dash.
_OWN = {"|": "$|$", '"': r"\texttt{\char34}", "`": r"\texttt{\char18}"}
_OWN |= {"[": "{[}", "*": "{*}", "-": "-{}"}
# The letters for which its commands are right and need no package.
_PLAIN = re.compile("(?![«»ÐÞðþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų])[ -ſΑ-ώ–—‘’“”…−≤≥≈≠←→∞€™]")


def as_text(text: str) -> str:
    """What LaTeX prints as `text`. A letter that needs a package stays as it is."""
    return "".join(map(_letter, printable(unicodedata.normalize("NFC", text))))


def _letter(letter: str) -> str:
    if letter in _OWN or not _PLAIN.match(letter):
        return _OWN.get(letter, letter)
    return unicode_to_latex(letter, unknown_char_warning=False)


class _Row(NamedTuple):
    name: str
    cells: list[tuple[str, str]]  # in maths: a mean, and what stands under it


class _Table(NamedTuple):
    corner: str
    heads: list[list[str]]  # the lines of each column's heading
    sections: list[tuple[str, list[_Row]]]  # each with its title, or with an empty text
    notes: list[str]
    over: str = ""  # what stands over all the headings


def curves_table(curves: Curves, leads: Sequence[Curve] = ()) -> bytes:
    """A row for each curve and lead. Under each mean stands the half width of its interval."""

    def row(line: Curve, sign: str) -> _Row:
        cells = [("", "")] * len(curves.x)
        for at, found in line.means.items():
            cells[at] = mean_and_half(*found, curves.decimals(at), sign, r"\pm")
        return _Row(line.label, cells)

    signed = [*((line, "") for line in curves.lines), *((line, "+") for line in leads)]
    sections = [
        (text, [row(line, sign) for line, sign in signed if line.variant == variant])
        for variant, text in enumerate(curves.variants)
    ]
    heads = [[text.replace("-", "−") if curves.is_numeric else text] for text in curves.x_texts]
    return _fitted(_Table(curves.y_label, heads, sections, curves.notes, curves.x_label))


def scores_table(
    rows: dict[str, dict[str, Any]],
    conditions: dict[str, Any],
    labels: Mapping[str, str] | None = None,
) -> bytes:
    """Each policy's means, and its lead over the best baseline or else over a named one.

    A study also has the lead over the reference, and so its intervals stand under the means.
    """
    first, labels = next(iter(rows.values())), labels or short_names(rows)
    metrics = ["throughput", *["reward"] * has_costs(list(rows.values()))]
    words = {"throughput": record_of(conditions["env"]).quantity, "reward": "reward"}
    heads = {metric: [words[metric].capitalize(), "(bit/s/Hz)"] for metric in metrics}
    rivals = {"best_baseline_difference": first.get("best_baseline") or ""}
    columns = record_of(conditions["env"]).columns
    rivals |= {c.key: c.key.removesuffix("_difference") for c in columns if c.place == RIVAL}
    rivals["difference"] = conditions["reference"]
    lead = next(key for key in rivals if all(row.get(key) is not None for row in rows.values()))
    is_study = "seeds" in first
    if is_study and rivals[lead] != rivals["difference"]:
        heads["difference"] = ["Lead over", rivals["difference"]]
    heads[lead] = ["Lead over", str(labels.get(rivals[lead], rivals[lead]))]

    def cell(row: dict[str, Any], key: str) -> tuple[str, str]:
        sign = "+" * (key not in metrics)
        mean, half = mean_and_half(row[key], row.get(f"{key}_interval"), 3, sign, r"\pm")
        return (mean, half) if is_study else (mean + half, "")

    body = [
        _Row(marked(label, rows[name]), [cell(rows[name], key) for key in heads])
        for name, label in labels.items()
    ]
    return _fitted(_Table("Policy", list(heads.values()), [("", body)], site_notes(conditions)))


def _fitted(table: _Table) -> bytes:
    """Within a paper's column: long texts are broken, and columns go on in parts further down."""
    rows, count = [row for _, each in table.sections for row in each], len(table.heads)
    numbers = [max(_maths_ems(*row.cells[at]) for row in rows) for at in range(count)]
    layouts = []
    for name_ems, head_ems in _BREAKS:
        names = _widest(_names(table), name_ems)
        columns = [
            _GAP + max(least, _widest(head, max(head_ems, least)))
            for head, least in zip(table.heads, numbers, strict=True)
        ]
        for size in range(1, count + 1):
            width = names + sum(max(columns[at::size]) for at in range(size))
            if width <= _COLUMN:
                layouts.append((math.ceil(count / size), -name_ems, size, head_ems, width))
            elif size > 1:
                break
    _, name_ems, size, head_ems, width = min(layouts)
    heads = [
        _lines(head, max(head_ems, least)) for head, least in zip(table.heads, numbers, strict=True)
    ]
    return _tabular(table._replace(heads=heads), size, -name_ems, width)


def _tabular(table: _Table, size: int, name_ems: float, width: float) -> bytes:
    def across(text: str, form: str = "{}") -> list[str]:
        lines = _lines([text], max(width, _COLUMN * 0.85)) if text else []
        cells = (form.format(as_text(line)) for line in lines)
        return [rf"\multicolumn{{{size + 1}}}{{@{{}}l@{{}}}}{{{cell}}} \\" for cell in cells]

    lines = []
    if table.over:
        room = _COLUMN - _GAP - _widest(_names(table), name_ems)
        for line in _lines([table.over], room):
            lines.append(rf"& \multicolumn{{{size}}}{{c@{{}}}}{{{as_text(line)}}} \\")
        lines.append(rf"\cmidrule(l){{2-{size + 1}}}")
    for start in range(0, len(table.heads), size):
        part = slice(start, start + size)
        heads = [_lines([table.corner], name_ems), *table.heads[part]]
        lines += [r"\midrule"] * bool(start)
        lines += _side_by_side([list(map(as_text, head[::-1])) for head in heads])[::-1]
        for title, rows in table.sections:
            lines += [r"\midrule", *across(title, r"\emph{{{}}}")]
            for row in rows:
                lines += _body(_lines([row.name], name_ems), row.cells[part])
    lines += [r"\bottomrule", *[r"\addlinespace[2pt]"] * bool(table.notes)]
    lines += [line for note in table.notes for line in across(note)]
    head = [
        *_preamble_note(lines),
        r"% Put \input{table} in a table environment, and \usepackage{booktabs} in the preamble.",
        r"% Each \pm is the half width of a 95% interval.",
        r"\begingroup\footnotesize\setlength{\tabcolsep}{4pt}%",
        rf"\begin{{tabular}}{{@{{}}l{'r' * size}@{{}}}}",
        r"\toprule",
    ]
    return "\n".join([*head, *lines, r"\end{tabular}%", r"\endgroup", ""]).encode()


def _preamble_note(lines: list[str]) -> list[str]:
    """A warning, and a comment for the file, if a letter is one that LaTeX may lack."""
    letters = dict.fromkeys(letter for line in lines for letter in line if not letter.isascii())
    if not letters:
        return []
    text = (
        f"table.tex has the letters {shortened(''.join(letters))}, which pdfLaTeX may refuse. "
        "Load a package for their script, such as ctex for Chinese or babel for Cyrillic, or give "
        "other names, as with labels= in save."
    )
    warnings.warn(text, InputWarning, stacklevel=1)
    return [f"% {text}"]


def _body(name: list[str], cells: list[tuple[str, str]]) -> list[str]:
    columns = [
        [f"${mean}$" if mean else "--", *[rf"$\scriptstyle{half}$"] * bool(half)]
        for mean, half in cells
    ]
    first, *rest = _side_by_side([list(map(as_text, name)), *columns])
    return [first + "[-2pt]" * any(half for _, half in cells), *rest]


def _side_by_side(columns: list[list[str]]) -> list[str]:
    return [" & ".join(cells) + r" \\" for cells in itertools.zip_longest(*columns, fillvalue="")]


def _names(table: _Table) -> list[str]:
    return [table.corner, *(row.name for _, rows in table.sections for row in rows)]


def _lines(texts: list[str], most_ems: float) -> list[str]:
    texts = [printable(unicodedata.normalize("NFC", text)) for text in texts]
    return [line for text in texts for line in broken(text, most_ems)]


def _widest(texts: list[str], most_ems: float) -> float:
    return max(map(ems, _lines(texts, most_ems)))


def _maths_ems(mean: str, half: str) -> float:
    """In Computer Modern, with the space around a sign between two numbers."""

    def width(text: str) -> float:
        widths = {".": 0.3, "+": 0.83, "-": 0.83, "±": 1.3}
        return sum(widths.get(each, 0.54) for each in text.replace(r"\pm", "±"))

    return max(width(mean), 0.85 * width(half), 1)
