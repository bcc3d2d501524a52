import csv
import json

import numpy as np
import pytest
from helpers import sets

from bdris_gym import Scenario
from bdris_gym.paper.__main__ import main
from bdris_gym.paper._bench import Bench, _Variant
from bdris_gym.paper._claims import Trial, same_variance
from bdris_gym.paper._detection import calibrations
from bdris_gym.paper._verdicts import Claim

FIGURES = ("detection", "path_x", "path_y", "on_pays", "group_size", "connections", "coherence")


def test_the_command_writes_every_figure_with_data_and_settings(tmp_path):
    changes = sets(num_elements=16, rician_k=30, coherence_symbols=2000)
    assert main(["--out", str(tmp_path), "--draws", "2", "--seed", "5", *changes]) == 0
    for name in FIGURES:
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        settings = json.loads((tmp_path / f"{name}.json").read_text())
        assert (settings["seed"], settings["scenario"]["num_elements"]) == (5, 16)
        cells = (tmp_path / f"{name}.csv").read_text().replace("\n", ",").split(",")
        assert len(cells) > 50 and not {"nan", "inf", "-inf"} & set(cells)
    with (tmp_path / "path_y.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["coherence_symbols"] for row in rows} == {"1000", "2000", "3500"}
    assert "25.0" in {row["y_m"] for row in rows}
    assert (tmp_path / "verdicts.md").read_text(encoding="utf-8").count("\n## ") == 7


def test_the_first_figure_meets_the_reference_values():
    found = calibrations(Bench({}, 0, 200), "beams", -70).values()
    assert [c.normalized_pfa for c in found] == pytest.approx([0.60, 0.58, 0.57, 0.56], abs=0.03)
    assert [c.accuracy for c in found] == pytest.approx([0.550, 0.616, 0.666, 0.691], rel=0.01)


def test_the_identity_reading_meets_its_reference_value():
    bench = Bench({}, 0, 5000)
    rates = bench.rates("always_on", bench.region(near=True), False, 1000, "identity")
    assert rates.mean() == pytest.approx(0.64, abs=0.015)


def test_tiles_are_squares_of_the_panel():
    assert _Variant.of(Scenario(), "tiles").order[:8].tolist() == [0, 1, 6, 7, 2, 3, 8, 9]


def test_rescaling_to_another_tc_equals_simulating_it():
    bench = Bench({}, 0, 3)
    for protocol in ("proposed", "always_on_protocol"):
        direct = bench.run(protocol, bench.path("y"), False).throughput
        np.testing.assert_allclose(bench.rates(protocol, bench.path("y"), False, 1000), direct)


def test_verdicts_follow_the_measurements():
    assert [trial.holds for trial in same_variance(Bench({}, 0, 50))] == [True, False]
    assert all(trial.holds for trial in same_variance(Bench({"rician_k": 0}, 0, 50)))
    verdicts = [
        Claim("", "", [Trial("", "", holds) for holds in trials]).verdict()
        for trials in ([True], [True, False], [False])
    ]
    assert verdicts == ["holds", "holds under conditions (1 of 2 trials)", "does not hold"]


def test_bad_input(tmp_path, refused):
    assert "Did you mean" in refused(main, "--out", tmp_path, "--set", "rican_k=1")
    assert "--draws" in refused(main, "--out", tmp_path, "--draws", "0")
    assert not list(tmp_path.iterdir())
