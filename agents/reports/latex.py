"""Tables for LaTeX's booktabs, in which users' names stay text."""

import unicodedata
from collections.abc import Sequence
from typing import Any

from bdris_gym.output.text import printable

from .curves import Curve, Curves, has_costs, mean_and_half
from .table import LEADS_OVER_ONE_RULE

# In letters: the width of a paper's column, and the least that a value's cell takes of it.
_COLUMN, _CELL = 68, 9
_SYMBOLS = {
    **{char: f"\\{char}" for char in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"},
    **{"<": "$<$", ">": "$>$", "|": "$|$", '"': r"\texttt{\char34}", "`": r"\texttt{\char18}"},
    **{"[": "{[}", "*": "{*}", "-": "-{}"},  # which would join the \\ before, or another dash
    **{"×": r"$\times$", "±": r"$\pm$", "−": "$-$", "°": r"$^\circ$", "µ": r"$\mu$"},
    **{"–": "--", "—": "---", "’": "'", "ß": r"{\ss}", "ø": r"{\o}", "Ø": r"{\O}", "ł": r"{\l}"},
    **{"Ł": r"{\L}", "æ": r"{\ae}", "ı": r"{\i}", "≥": r"$\geq$", "≤": r"$\leq$"},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"


def as_text(text: str) -> str:
    """What pdfLaTeX prints as `text`. A character that its fonts lack is given by its number."""
    return "".join(map(_character, printable(unicodedata.normalize("NFC", text))))


def _character(char: str) -> str:
    parts = unicodedata.normalize("NFD", char)
    letter, accent = parts[0], parts[1:]
    if char in _SYMBOLS or char.isascii():
        return _SYMBOLS.get(char, char)
    if letter.isascii() and letter.isalpha() and accent in _ACCENTS:
        return f"\\{_ACCENTS[accent]}{{{letter}}}"
    if char in _GREEK:
        name = unicodedata.name(char).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.title() if char.isupper() else name}$"
    return f"(U+{ord(char):04X})"


def curves_table(curves: Curves, leads: Sequence[Curve] = ()) -> bytes:
    """A row for each curve and lead. Under each mean stands the half width of its interval."""
    rows = [*((line, "") for line in curves.lines), *((line, "+") for line in leads)]
    names = max(len(text) for text in (curves.y_label, *(line.label for line, _ in rows)))
    cell = max(_CELL, *(len(text) + 2 for text in curves.x_texts))
    parts = -(-len(curves.x) // max((_COLUMN - names) // cell, 2))  # which stand one below another
    width = -(-len(curves.x) // parts)
    lines = [rf"& \multicolumn{{{width}}}{{c}}{{{as_text(curves.x_label)}}} \\"]
    lines.append(rf"\cmidrule(l){{2-{width + 1}}}")
    for start in range(0, len(curves.x), width):
        places = range(start, min(start + width, len(curves.x)))
        heads = [curves.x_texts[at] for at in places]
        heads = [as_text(text.replace("-", "−") if curves.is_numeric else text) for text in heads]
        lines += [r"\midrule"] * bool(start) + [_row(as_text(curves.y_label), *heads)]
        for variant, text in enumerate(curves.variants):
            lines.append(r"\midrule")
            lines += [rf"\multicolumn{{{width + 1}}}{{l}}{{\emph{{{as_text(text)}}}}} \\"] * bool(
                text
            )
            for line, sign in (row for row in rows if row[0].variant == variant):
                cells = [_cells(curves, line, at, sign) for at in places]
                means, halves = zip(*cells, strict=True)
                lines.append(_row(as_text(line.label), *means))
                if any(halves):
                    lines[-1] += "[-2pt]"
                    lines.append(_row("", *halves))
    return _tabular(width, lines)


def scores_table(rows: dict[str, dict[str, Any]], reference: str) -> bytes:
    """Each policy's means, and its lead over the best baseline or else over a named one."""
    metrics = ["throughput", *["reward"] * has_costs(list(rows.values()))]
    heads = [metric.capitalize() for metric in metrics]
    first = next(iter(rows.values()))
    rivals = {"best_baseline_difference": first.get("best_baseline")}
    rivals |= {key: key.removesuffix("_difference") for key in LEADS_OVER_ONE_RULE}
    lead = next((key for key in rivals if first.get(key) is not None), "difference")
    units = ["(bit/s/Hz)"] * len(metrics)
    if lead in first:  # a study has none
        metrics.append(lead)
        heads.append("Lead over")
        units.append(as_text(rivals.get(lead) or reference))
    lines = [_row("", *heads), _row("Policy", *units), r"\midrule"]
    for name, row in rows.items():
        cells = (
            mean_and_half(row[key], row.get(f"{key}_interval"), 3, "+" * (key == lead), r"\pm")
            for key in metrics
        )
        label = as_text(name) + " (bound)" * row.get("bound", False)
        lines.append(_row(label, *(f"${mean}{half}$" for mean, half in cells)))
    return _tabular(len(metrics), lines)


def _cells(curves: Curves, line: Curve, at: int, sign: str) -> tuple[str, str]:
    """The mean, and what stands under it."""
    if at not in line.means:
        return "--", ""
    mean, half = mean_and_half(*line.means[at], curves.decimals(at), sign, r"\pm")
    return f"${mean}$", half and rf"$\scriptstyle{half}$"


def _row(*cells: str) -> str:
    return " & ".join(cells) + r" \\"


def _tabular(columns: int, lines: list[str]) -> bytes:
    head = [
        r"% Put \input{table} in a table environment, and \usepackage{booktabs} in the preamble.",
        r"% Each \pm is the half width of a 95% interval.",
        r"\begingroup\footnotesize\setlength{\tabcolsep}{4pt}%",
        rf"\begin{{tabular}}{{l{'r' * columns}}}",
        r"\toprule",
    ]
    return "\n".join([*head, *lines, r"\bottomrule", r"\end{tabular}%", r"\endgroup", ""]).encode()
