import csv
import json

import numpy as np
import pytest
from helpers import sets

from bdris_gym import Scenario
from bdris_gym.paper.__main__ import main
from bdris_gym.paper.accuracy import calibrations
from bdris_gym.paper.bench import Bench, _Variant
from bdris_gym.paper.claims import Trial, same_variance
from bdris_gym.paper.verdicts import Claim

FIGURES = ("detection", "path_x", "path_y", "on_pays", "group_size", "connections", "coherence")
FIGURES += ("impairments",)
pytestmark = [pytest.mark.xdist_group("paper"), pytest.mark.draws]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    changes = sets(num_elements=16, rician_k=30, coherence_symbols=2000, normalized_pfa=0.56)
    assert main(["--out", str(folder), "--draws", "2", "--seed", "5", *changes]) == 0
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("name", [*FIGURES, "verdicts"])
def test_each_json_regenerates_its_figure(made, name, tmp_path):
    assert main(["--from", str(made / f"{name}.json"), "--out", str(tmp_path)]) == 0
    again = {file.name: file.read_bytes() for file in tmp_path.glob("[!.]*")}
    assert again == {file.name: file.read_bytes() for file in made.glob(f"{name}.*")}


@pytest.mark.slow
def test_options_change_what_a_json_says(made, tmp_path):
    options = ["--seed", "0", "--draws", "3", *sets(noise_dbw=-90)]
    assert main(["--from", str(made / "connections.json"), "--out", str(tmp_path), *options]) == 0
    settings = json.loads((tmp_path / "connections.json").read_text())
    assert (settings["seed"], settings["draws"]) == (0, 3)
    assert (settings["scenario"]["noise_dbw"], settings["scenario"]["num_elements"]) == (-90, 16)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 1}, "--set"),
        ({"figure": "../coherenc"}, "Did you mean 'coherence'"),
        ({"draws": 0}, "draws cannot be 0"),
        ({"scenario": {"rician_k": -1}}, "bad.json: rician_k"),
        ({"scenario": []}, "JSON file beside a figure"),
    ],
)
def test_a_bad_json(made, tmp_path, refused, change, message):
    settings = json.loads((made / "coherence.json").read_text())
    (tmp_path / "bad.json").write_text(json.dumps(settings | change))
    assert message in refused(main, "--from", tmp_path / "bad.json", "--out", tmp_path / "out")


@pytest.mark.slow
def test_a_file_that_is_no_json(made, tmp_path, refused):
    assert "beside a figure" in refused(main, "--from", made / "path_x.png", "--out", tmp_path)
    assert "Check the path" in refused(main, "--from", made / "no.json", "--out", tmp_path)


@pytest.mark.slow
def test_the_command_writes_every_figure_with_data_and_settings(made):
    for name in FIGURES:
        assert (made / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (made / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        settings = json.loads((made / f"{name}.json").read_text())
        assert (settings["seed"], settings["scenario"]["num_elements"]) == (5, 16)
        cells = (made / f"{name}.csv").read_text().replace("\n", ",").split(",")
        assert len(cells) > 50 and not {"nan", "inf", "-inf"} & set(cells)
    with (made / "path_y.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["coherence_symbols"] for row in rows} == {"1000", "2000", "3500"}
    assert "25.0" in {row["y_m"] for row in rows}
    assert (made / "verdicts.md").read_text(encoding="utf-8").count("\n## ") == 7


def test_the_first_figure_meets_the_reference_values():
    found = calibrations(Bench({}, 0, 200), "beams", -70).values()
    assert [c.normalized_pfa for c in found] == pytest.approx([0.60, 0.58, 0.57, 0.56], abs=0.03)
    assert [c.accuracy for c in found] == pytest.approx([0.550, 0.616, 0.666, 0.691], rel=0.01)


def test_the_identity_reading_meets_its_reference_value():
    bench = Bench({}, 0, 5000)
    rates = bench.rates("always_on", bench.region(near=True), False, 1000, "identity")
    assert rates.mean() == pytest.approx(0.64, abs=0.015)


def test_tiles_are_squares_of_the_panel():
    h2, h1e = np.eye(36)[np.zeros(36, int)], np.eye(36)
    gains = _Variant(Scenario(), "tiles").gains(h2, h1e)
    assert np.flatnonzero(abs(gains).max(axis=1) > 1e-3).tolist() == [0, 1, 6, 7]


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


def test_a_file_of_the_users_is_not_replaced(tmp_path, refused):
    (tmp_path / "verdicts.md").write_text("mine")
    assert "verdicts.md is not as a report left it" in refused(main, "--out", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
