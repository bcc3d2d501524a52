"""Writes a report: JSON, CSV and one HTML page that needs no other file."""

import base64
import contextlib
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from bdris_gym import __version__
from bdris_gym.output.files import write_bytes, write_json
from bdris_gym.output.text import printable, write_csv

from .table import Rows

FORMAT_VERSION = 1

_ANIMATION = "animation.gif"


class Picture(NamedTuple):
    title: str
    caption: str
    content: bytes
    kind: str = "png"


class Report(NamedTuple):
    results: dict[str, Any]  # for results.json
    records: list[dict[str, Any]]  # for results.csv
    sentences: list[str]
    warnings: list[str]  # for the page alone, since the terminal showed each as it arose
    rows: Rows
    legend: str  # what the table's columns mean
    pictures: list[Picture]
    other_keys: dict[str, str]  # those of the scenario that act, and that no sentence names


def write_report(folder: Path, report: Report) -> None:
    _drop_stale_animation(folder)
    for picture in report.pictures:
        if picture.kind == "gif":
            write_bytes(folder / _ANIMATION, picture.content)
    versions = {"format_version": FORMAT_VERSION, "bdris_gym": __version__}
    write_json(folder / "results.json", versions | report.results)
    write_csv(folder / "results.csv", [_split_intervals(record) for record in report.records])
    page = render("page.html", report=report, version=__version__)
    write_bytes(folder / "report.html", page.encode())


def render(template: str, **values: Any) -> str:
    templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    templates.filters["base64"] = lambda content: base64.b64encode(content).decode()
    templates.filters["printable"] = lambda value: printable(str(value))
    return templates.get_template(template).render(**values)


def _drop_stale_animation(folder: Path) -> None:
    """Only if the report that is being replaced shows it, since it may be the user's own."""
    with contextlib.suppress(FileNotFoundError):
        animation = folder / _ANIMATION
        if base64.b64encode(animation.read_bytes()) in (folder / "report.html").read_bytes():
            animation.unlink()


def _split_intervals(record: dict[str, Any]) -> dict[str, Any]:
    cells = {}
    for key, value in record.items():
        if key.endswith("_interval"):
            name = key.removesuffix("_interval")
            cells[f"{name}_low"], cells[f"{name}_high"] = value or (None, None)
        else:
            cells[key] = value
    return cells
