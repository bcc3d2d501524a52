"""Writes a report: JSON, CSV, the files for a paper, and one HTML page that needs no other."""

import base64
import hashlib
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from bdris_gym import __version__
from bdris_gym.output.files import json_bytes
from bdris_gym.output.report_folder import ReportFolder, json_in
from bdris_gym.output.text import csv_bytes, printable

from .names import paths_in, without_folders
from .table import Rows

FORMAT_VERSION = 1

ANIMATION, FIGURE = "animation.gif", ("figure.pdf", "figure.png")
CDF, LEARNING = ("cdf.pdf", "cdf.png"), ("learning.pdf", "learning.png")
_IN_EVERY_REPORT = ("results.json", "results.csv", "table.tex", "report.html")


class Picture(NamedTuple):
    title: str
    caption: str
    content: bytes
    kind: str = "png"
    narrow: bool = False  # it is drawn for one column of a paper
    files: Mapping[str, bytes] = {}  # in which it also stands beside the page


class Report(NamedTuple):
    results: dict[str, Any]  # for results.json
    records: list[dict[str, Any]]  # for results.csv
    sentences: list[str]
    warnings: list[str]  # for the page alone, since the terminal showed each as it arose
    rows: Rows
    legend: str  # what the table's columns mean
    draw: Callable[[], list[Picture]]  # it is slow, so it is called once the numbers are saved
    other_keys: dict[str, str]  # those of the scenario that act, and that no sentence names
    latex: bytes  # for table.tex
    details: Rows | None = None  # a longer table, for the page alone


def check_report_folder(folder: Path, *pictures: str) -> None:
    """Refuses a folder that cannot be written, or in which a file of the user's is in the way."""
    _folder(folder).check([*_IN_EVERY_REPORT, *pictures])


def write_report(folder: Path, report: Report) -> None:
    _folder(folder).write(_files(report))


def _folder(path: Path) -> ReportFolder:
    return ReportFolder(path, [*_IN_EVERY_REPORT, *FIGURE, *CDF, *LEARNING, ANIMATION], _unlisted)


def _unlisted(folder: Path) -> list[str]:
    """The files of the report whose results.json is there, as far as that and its page tell."""
    results = json_in(folder / "results.json")
    if "bdris_gym" not in results:
        return []
    page, animation = folder / "report.html", folder / ANIMATION
    shown = page.read_bytes() if page.is_file() else b""
    names = ["results.json", "results.csv", "report.html", *results.get("sha256", ())]
    if animation.is_file() and base64.b64encode(animation.read_bytes()) in shown:
        names.append(ANIMATION)
    return names


def _files(report: Report) -> Iterator[tuple[str, bytes]]:
    versions = {"format_version": FORMAT_VERSION, "bdris_gym": __version__}
    checksums = {"table.tex": hashlib.sha256(report.latex).hexdigest()}
    yield "results.json", json_bytes(versions | report.results | {"sha256": checksums})
    yield "results.csv", csv_bytes([_split_intervals(record) for record in report.records])
    yield "table.tex", report.latex
    pictures = report.draw()
    for picture in pictures:
        yield from picture.files.items()
    page = render(
        "page.html",
        set(paths_in(report.results)),
        report=report,
        pictures=pictures,
        version=__version__,
    )
    yield "report.html", page.encode()


def render(template: str, paths: Collection[str] = (), **values: Any) -> str:
    """A page is handed on, so its filter `text` leaves out the folders of the user's machine."""
    templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    templates.filters["base64"] = lambda content: base64.b64encode(content).decode()
    templates.filters["text"] = lambda value: printable(without_folders(str(value), paths))
    return templates.get_template(template).render(**values)


def _split_intervals(record: dict[str, Any]) -> dict[str, Any]:
    cells = {}
    for key, value in record.items():
        if key.endswith("_interval"):
            name = key.removesuffix("_interval")
            cells[f"{name}_low"], cells[f"{name}_high"] = value or (None, None)
        else:
            cells[key] = value
    return cells
