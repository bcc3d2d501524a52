"""Users' machines: their matplotlib settings, their Numba and their file systems."""

import errno
import json
import os
import signal

import gymnasium as gym
import matplotlib as mpl
import numba
import pytest
from bdris_agents import evaluate, sweep
from bdris_agents.commands.train import main as train
from helpers import BEAM, TINY, sets
from matplotlib.figure import Figure

from bdris_gym import InputWarning
from bdris_gym.output.interrupts import deferred_interrupts
from bdris_gym.output.terminal import Parser

QUICK = [*TINY["ppo"], *sets(normalized_pfa=0.5), "--steps", "64"]
OWN_STYLE = ["dark_background", {"text.usetex": True, "axes.formatter.use_mathtext": True}]


@pytest.fixture(scope="module")
def results():
    keys = {"env": BEAM, "draws": 3, "baselines": []}
    return {"one": evaluate(**keys), "sweep": sweep(over={"num_users": [1, 2]}, **keys)}


@pytest.mark.draws
def test_the_users_settings_reach_no_picture_and_stay_as_they_are(results, tmp_path):
    def drawn():
        for name, found in results.items():
            found.save(tmp_path / name)
        env = gym.make(BEAM, render_mode="rgb_array")
        env.reset(seed=0)
        return [path.read_bytes() for path in sorted(tmp_path.rglob("*.*"))], env.render().tobytes()

    usual = drawn()
    with mpl.style.context(OWN_STYLE):
        assert drawn() == usual
        assert mpl.rcParams["text.usetex"]


def test_a_failed_picture_costs_no_number(results, tmp_path, monkeypatch, capsys):
    def fail(*_, **__):
        raise RuntimeError("no font")

    monkeypatch.setattr(Figure, "savefig", fail)
    for name, found in results.items():
        with pytest.warns(InputWarning, match=r"Cannot draw.*no font"):
            found.save(tmp_path / name)
        assert {path.name for path in (tmp_path / name).iterdir()} >= {"results.csv", "table.tex"}
    assert train([*QUICK, "--out", str(tmp_path / "run")]) == 0
    assert "Cannot draw learning_curve.png" in capsys.readouterr().err
    assert json.loads((tmp_path / "run" / "progress.json").read_text())["steps"] == 64


def test_without_a_cache_no_promise_is_made(capsys):
    assert Parser().run(lambda _: numba.njit(lambda: 0)(), []) == 0
    said = capsys.readouterr().err
    assert "every start does this" in said and "skip" not in said


@pytest.mark.skipif(os.name != "posix", reason="Windows has locks everywhere")
def test_training_goes_on_where_the_file_system_has_no_locks(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", refuse)
    assert train([*QUICK, "--out", str(tmp_path)]) == 0
    assert json.loads((tmp_path / "progress.json").read_text())["steps"] == 64


@pytest.mark.skipif(os.name != "posix", reason="Windows has no SIGHUP")
@pytest.mark.parametrize(("before", "stops"), [("SIG_DFL", True), ("SIG_IGN", False)])
def test_a_closed_terminal_stops_a_training_unless_under_nohup(before, stops):
    earlier = signal.signal(signal.SIGHUP, getattr(signal, before))
    try:
        with deferred_interrupts() as asked:
            assert stops == callable(signal.getsignal(signal.SIGHUP))
            signal.raise_signal(signal.SIGHUP)
            signal.raise_signal(signal.SIGHUP)
        assert asked.is_set() == stops
    finally:
        signal.signal(signal.SIGHUP, earlier)


def test_no_warning_calls_a_run_a_draft(tmp_path, capsys):
    study = [*QUICK, *sets(seed="[0]", learning_rate=1e-12), "--out", str(tmp_path)]
    assert train(study) == 0
    capsys.readouterr()
    assert train([*study, "--overwrite"]) == 0
    assert "The best model of ppo_seed=0 is the untrained one" in capsys.readouterr().err
