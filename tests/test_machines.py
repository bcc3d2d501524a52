"""Users' machines: their matplotlib settings, their Numba and their file systems."""

import errno
import json
import os
import signal

import gymnasium as gym
import matplotlib as mpl
import pytest
from bdris_agents import evaluate, sweep
from bdris_agents.commands.train import main as train
from helpers import BEAM, TINY, run_python, sampled, sets
from matplotlib.figure import Figure

from bdris_gym import InputWarning
from bdris_gym.output.interrupts import deferred_interrupts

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


@pytest.mark.parametrize(
    "change",
    sampled(
        3,
        [
            "caching.FunctionCache = lambda function: None",
            "caching.FunctionCache.__init__ = lambda self, function, more: None",
            "caching.CacheImpl._locator_classes = []",  # as where no folder can be written
        ],
    ),
)
def test_without_a_cache_the_loops_compile_and_no_promise_is_made(change):
    said = run_python(
        f"import sys, numpy; from numba.core import caching; import numba; {change}\n"
        "from bdris_gym.output.terminal import Parser\n"
        "from bdris_gym.physics.links.loops.rician import correlate\n"
        "sys.stderr, rows = sys.stdout, numpy.zeros((1, 1, 1), 'c8')\n"
        "Parser().run(lambda _: correlate(rows, numpy.ones((1, 1), 'c8'), 0.5), [])\n"
        "print(rows.real.item())"
    )
    assert "every start does this" in said and "skip" not in said
    assert said.split()[-1] == "0.5"


@pytest.mark.skipif(os.name != "posix", reason="Windows has locks everywhere")
@pytest.mark.parametrize("study", [[], sets(seed="[0]")])
def test_training_goes_on_where_there_are_no_locks(tmp_path, monkeypatch, capsys, study):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    assert train([*QUICK, *study, "--out", str(tmp_path)]) == 0
    said = capsys.readouterr().err
    assert said.count("has no locks") == 1 and "Another process" not in said
    assert json.loads(next(tmp_path.rglob("progress.json")).read_text())["steps"] == 64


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
