"""Writes a report: JSON, CSV, the files for a paper, and one HTML page that needs no other."""

import base64
import contextlib
import csv
import hashlib
import json
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from bdris_gym import InputError, InputWarning, __version__
from bdris_gym.output.files import check_writable_folder, write_bytes, write_json
from bdris_gym.output.text import csv_cell, printable, write_csv

from .table import Rows

FORMAT_VERSION = 1

_ANIMATION = "animation.gif"
_FOR_A_PAPER = ("figure.pdf", "figure.png", "table.tex")


class Picture(NamedTuple):
    title: str
    caption: str
    content: bytes
    kind: str = "png"
    narrow: bool = False  # it is drawn for one column of a paper


class Report(NamedTuple):
    results: dict[str, Any]  # for results.json
    records: list[dict[str, Any]]  # for results.csv
    sentences: list[str]
    warnings: list[str]  # for the page alone, since the terminal showed each as it arose
    rows: Rows
    legend: str  # what the table's columns mean
    pictures: list[Picture]
    other_keys: dict[str, str]  # those of the scenario that act, and that no sentence names
    files: dict[str, bytes]  # those of _FOR_A_PAPER that it has
    details: Rows | None = None  # a longer table, for the page alone


def check_report_folder(folder: Path, with_figure: bool = False) -> None:
    """Refuses a folder that cannot be written, or in which a report would replace a user's file."""
    check_writable_folder(folder)
    for name, is_ours in (
        ("results.csv", _is_our_table),
        ("results.json", _our_results),
        ("report.html", lambda path: b"<title>bdris-gym report</title>" in path.read_bytes()),
        *((name, _is_as_written) for name in _FOR_A_PAPER if with_figure),
    ):
        if (path := folder / name).exists() and path.stat().st_size and not is_ours(path):
            raise InputError(
                f"{path} is not as a report left it, and a new report would replace it. Move it "
                "away, or choose another folder for the report."
            )


def _our_results(path: Path) -> list[dict[str, Any]]:
    """The keys and values of each row of a report's results.json. Any other file has none."""
    try:
        results = json.loads(path.read_bytes())
        points = results.get("points", [results]) if "bdris_gym" in results else []
        return [
            {"policy": name} | point.get("values", {}) | row
            for point in points
            for name, row in point["policies"].items()
        ]
    except (OSError, ValueError, AttributeError, KeyError, TypeError):
        return []


def _is_our_table(path: Path) -> bool:
    """Whether it has the rows and the figures of the results.json beside it, and nothing more."""
    records = [_split_intervals(each) for each in _our_results(path.with_name("results.json"))]
    known = {key for record in records for key in record}
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        return all(
            {"policy", "throughput"} <= row.keys() <= known
            and row["policy"] == csv_cell(record["policy"])
            and all(
                row[k] == str(v) for k, v in record.items() if k in row and isinstance(v, float)
            )
            for row, record in zip(rows, records, strict=True)
        ) and bool(rows)
    except (ValueError, csv.Error):
        return False


def _is_as_written(path: Path) -> bool:
    """Whether the results.json beside it has its checksum."""
    try:
        listed = json.loads(path.with_name("results.json").read_bytes())["sha256"]
        return bool(listed[path.name] == hashlib.sha256(path.read_bytes()).hexdigest())
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _write_for_a_paper(folder: Path, files: dict[str, bytes]) -> dict[str, str]:
    """Replaces or drops those of an older report, leaves the user's, and gives the checksums."""
    written = {}
    for name in _FOR_A_PAPER:
        path = folder / name
        if path.exists() and path.stat().st_size and not _is_as_written(path):
            if name in files:
                text = (
                    f"{path} is not as a report left it, so it is kept. Move it to get a new one."
                )
                warnings.warn(text, InputWarning, stacklevel=1)
        elif name in files:
            write_bytes(path, files[name])
            written[name] = hashlib.sha256(files[name]).hexdigest()
        elif _is_as_written(path):
            path.unlink()
    return written


def write_report(folder: Path, report: Report) -> None:
    _drop_stale_animation(folder)
    checksums = _write_for_a_paper(folder, report.files)
    for picture in report.pictures:
        if picture.kind == "gif":
            write_bytes(folder / _ANIMATION, picture.content)
    versions = {"format_version": FORMAT_VERSION, "bdris_gym": __version__}
    write_json(folder / "results.json", versions | report.results | {"sha256": checksums})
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
