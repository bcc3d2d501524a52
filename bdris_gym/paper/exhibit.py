"""A figure with its data and its settings, and the curves that figures share."""

import json
from collections.abc import Collection, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ..errors import InputError, unknown, whole_number
from ..output.files import json_bytes, optional_picture
from ..output.style import figure_bytes, line_style
from ..output.text import csv_bytes
from ..worlds.scenarios import Scenario
from .bench import MAX_DRAWS, Bench, Place

FORMAT_VERSION = 2


class Exhibit(NamedTuple):
    figure: Figure
    rows: list[dict[str, Any]]  # a column named after a scenario key overrides the settings
    scenarios: Sequence[Scenario]  # of all the places shown

    def files(self, name: str, bench: Bench) -> Iterator[tuple[str, bytes]]:
        yield from data_files(name, self.rows, self.scenarios, bench)
        with optional_picture(name):
            for kind in ("png", "pdf"):
                yield f"{name}.{kind}", figure_bytes(self.figure, kind, dpi=200)


class Recipe(NamedTuple):
    """What makes one figure again."""

    figure: str
    seed: int
    draws: int
    scenario: dict[str, Any]


def data_files(
    name: str, rows: list[dict[str, Any]], scenarios: Sequence[Scenario], bench: Bench
) -> Iterator[tuple[str, bytes]]:
    yield f"{name}.csv", csv_bytes(rows)
    # A key that differs between places is left out: setting it would make them all alike.
    first, *others = (scenario.model_dump(mode="json") for scenario in scenarios)
    shared = {key: value for key, value in first.items() if all(o[key] == value for o in others)}
    recipe = Recipe(name, bench.seed, bench.draws, shared)
    header = {"format_version": FORMAT_VERSION, "bdris_gym": version("bdris-gym")}
    yield f"{name}.json", json_bytes(header | recipe._asdict())


def read_recipe(path: Path, figures: Collection[str]) -> Recipe:
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"format_version is {stored['format_version']!r}, but --from reads "
                f"{FORMAT_VERSION}. Give the settings with --seed, --draws and --set."
            )
        if stored["figure"] not in figures:
            raise unknown("figure", stored["figure"], figures)
        Scenario(**stored["scenario"])
        seed = whole_number("seed", stored["seed"], 0)
        draws = whole_number("draws", stored["draws"], 2, MAX_DRAWS)
        return Recipe(stored["figure"], seed, draws, stored["scenario"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}). Check the path.") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{path} does not hold a figure's settings. Give the JSON file beside a figure."
        ) from None


class Curve(NamedTuple):
    label: str
    protocol: str
    changes: dict[str, Any]
    style: dict[str, Any]

    def at(self, place: Place) -> Place:
        return place.changed(**self.changes)


def _look(index: int) -> dict[str, Any]:
    return line_style(index, marked=True) | {"markerfacecolor": "white"}


BD_RIS = Curve("Proposed, BD-RIS", "proposed", {}, _look(0))
STAR_RIS = Curve("Proposed, STAR-RIS", "proposed", {"group_size": 1}, _look(1))
ALWAYS_ON = Curve("Always-ON protocol", "always_on_protocol", {}, _look(2))
WITHOUT_RIS = Curve("Without RIS", "without_ris", {}, _look(3))
PERFECT_CSI = Curve("Perfect CSI, no overhead", "perfect_csi", {}, _look(4))

CURVES = (BD_RIS, STAR_RIS, ALWAYS_ON, WITHOUT_RIS, PERFECT_CSI)
