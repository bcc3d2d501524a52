"""`ris_codebook=FILE:VARIABLE` picks one array of a workspace."""

import json
import shutil

import gymnasium as gym
import h5py
import numpy as np
import pytest
import scipy.io
from helpers import SWITCH, TINY, sets
from writers import cells, save_v73

from bdris_gym import InputError, Scenario, load_scenario
from bdris_gym.files import codebook_bytes
from bdris_gym.worlds import digests, make_radio

KEYS = {"num_elements": 4, "group_size": 1, "normalized_pfa": 0.5}
MANY, FEW = (np.exp(7j * np.random.default_rng(0).random((4, count))) for count in (10, 3))
CLUTTER = {f"a{k:02}": np.full((2, 2), 3.0) for k in range(15)} | {"gains": 2 * MANY}


@pytest.fixture
def workspace(tmp_path):
    scipy.io.savemat(tmp_path / "work.mat", CLUTTER | {"v_all": MANY, "best": {"v": FEW}})
    return tmp_path / "work.mat"


def played(source):
    radio = make_radio(Scenario(ris_codebook=source, **KEYS))
    return radio.codebook.blocks()[:, :, 0, 0].T


def test_a_variable_is_picked_from_each_kind_of_file(workspace, tmp_path):
    save_v73(tmp_path / "new.mat", CLUTTER | {"v": MANY, "in_cells": cells(FEW.T[:, :, None])})
    np.savez(tmp_path / "work.npz", codewords=MANY, **{"v:0": FEW})
    with h5py.File(tmp_path / "work.h5", "w") as file:
        file["run/v"] = FEW
    for source, expected in {
        "work.mat:v_all": MANY,
        "work.mat:best.v": FEW,
        "new.mat:v": MANY,
        "new.mat:in_cells": FEW,
        "work.npz:v:0": FEW,
        "work.h5:run.v": FEW,
        "work.h5:/run/v": FEW,
    }.items():
        np.testing.assert_allclose(played(f"{tmp_path}/{source}"), expected, atol=1e-6)


@pytest.mark.parametrize("name", ["12:30.npz", "v1.2:3/b.npz", r"C:\b.npz", "work.mat:v_all"])
def test_a_colon_may_belong_to_the_path(workspace, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    with (tmp_path / name).open("wb") as file:
        np.savez(file, codewords=FEW, other=MANY)
    np.testing.assert_allclose(played(name), FEW, atol=1e-6)
    np.testing.assert_allclose(played(f"{name}:other"), MANY, atol=1e-6)


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ("", "codewords is missing"),
        (":", "no variable ''"),
        (":V_al", "no variable 'V_al'"),
        (":best", "no variable 'best'"),
        (":gains", "modulus 2"),
        (":a00", "is no codebook"),
    ],
)
def test_a_refusal_names_the_variables_that_fit(workspace, ending, cause):
    fitting = r"v_all \(10 codewords\) and best.v \(3 codewords\).*work.mat:v_all"
    with pytest.raises(InputError, match=f"{cause}.*{fitting}"):
        gym.make(SWITCH, ris_codebook=f"{workspace}{ending}", **KEYS)


def test_if_none_fits_the_largest_are_named_and_the_others_counted(workspace):
    held = r"36 elements.* gains \(4, 10\), v_all \(4, 10\), best.v .* and 6 more"
    with pytest.raises(InputError, match=held):
        gym.make(SWITCH, ris_codebook=workspace)


def test_a_settings_file_finds_the_workspace_beside_itself(workspace, tmp_path):
    (tmp_path / "s.yaml").write_text("ris_codebook: work.mat:v_all")
    assert load_scenario(tmp_path / "s.yaml").ris_codebook == f"{workspace}:v_all"


def test_the_digest_and_the_copy_hold_what_is_played_and_nothing_else(tmp_path):
    def digest(source):
        return digests(Scenario(ris_codebook=f"{tmp_path}/{source}", **KEYS))["ris_codebook"]

    square, beside = MANY[:, :4], {"codeword_axis": -1, "bs_beam": np.eye(6)[1]}
    scipy.io.savemat(tmp_path / "a.mat", {"v": square, "w": FEW} | beside)
    np.savez(tmp_path / "b.npz", u=square, **CLUTTER, **beside)
    (tmp_path / "copy.npz").write_bytes(codebook_bytes(f"{tmp_path}/a.mat:v", 4))
    assert digest("a.mat:v") == digest("b.npz:u") == digest("copy.npz") != digest("a.mat:w")
    np.testing.assert_allclose(played(tmp_path / "copy.npz"), square, atol=1e-6)
    assert np.load(tmp_path / "copy.npz")["bs_beam"][1] == 1
    # Stored runs hold such digests, so they must not move with a library or a system.
    np.savez(tmp_path / "c.npz", v=np.ones((2, 4)))
    assert digest("c.npz:v").startswith("8b5c28a51d003370")


def test_a_run_resumes_and_is_scored_with_its_variable(workspace, tmp_path, refused):
    from bdris_agents.commands.evaluate import main as evaluate
    from bdris_agents.commands.train import main as train

    out = ["--out", str(tmp_path / "run")]
    given = [*TINY["ppo"], *sets(**KEYS), *out]
    assert train([*given, *sets(ris_codebook=f"{workspace}:v_all")]) == 0
    other = sets(ris_codebook=f"{workspace}:best.v")
    assert "best.v differs" in refused(train, *given, *other, "--resume")
    assert train([*given, *sets(ris_codebook=f"{workspace}:v_all"), "--resume"]) == 0
    workspace.unlink()
    moved = str(shutil.move(tmp_path / "run", tmp_path / "moved"))
    assert train(["--resume", "--steps", "640", "--out", moved]) == 0
    assert evaluate([moved, "--episodes", "2", "--out", str(tmp_path)]) == 0
    scores = json.loads((tmp_path / "results.json").read_text())["policies"]
    assert scores["always_on"]["pilot_overhead"] == pytest.approx((6 + 10) / 1000)


def test_a_study_sweeps_the_variables_of_a_workspace(workspace, tmp_path):
    from bdris_agents.runs.settings import read_experiment
    from bdris_agents.studies.plan import plan_study

    sweep = "sweep:\n  ris_codebook: [work.mat:v_all, work.mat:best.v]"
    (tmp_path / "e.yaml").write_text(f"algo: ppo\nnum_elements: 4\n{sweep}")
    points = [run.point["ris_codebook"] for run in plan_study(read_experiment(tmp_path / "e.yaml"))]
    assert points == ["work.mat:v_all", "work.mat:best.v"]
