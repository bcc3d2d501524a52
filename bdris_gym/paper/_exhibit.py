"""A figure with its data and its settings."""

from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from .._output.files import write_bytes, write_json
from .._output.plots import figure_bytes
from .._output.text import write_csv
from .._settings.scenario import Scenario
from ._bench import Bench


class Exhibit(NamedTuple):
    figure: Figure
    rows: list[dict[str, Any]]  # a column named after a scenario key overrides `scenario`
    scenario: Scenario

    def save(self, stem: Path, bench: Bench) -> None:
        for kind in ("png", "pdf"):
            write_bytes(stem.with_suffix(f".{kind}"), figure_bytes(self.figure, kind, dpi=200))
        save_data(stem, self.rows, self.scenario, bench)


def save_data(stem: Path, rows: list[dict[str, Any]], scenario: Scenario, bench: Bench) -> None:
    write_csv(stem.with_suffix(".csv"), rows)
    settings = {
        "format_version": 1,
        "bdris_gym": version("bdris-gym"),
        "seed": bench.seed,
        "draws": bench.draws,
        "scenario": scenario.model_dump(mode="json"),
    }
    write_json(stem.with_suffix(".json"), settings)
