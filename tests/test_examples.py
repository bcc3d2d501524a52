import functools
import re
import runpy

import pytest
from bdris_agents import evaluate
from helpers import ROOT

from bdris_gym import protocols

# Each example's row, and the least share of the paper's throughput that it must reach.
ROWS = {
    "hierarchical_search": ("hierarchical", 1.15),
    "own_algorithm": ("a2c", 1.02),
    "own_codebook": ("power_threshold", 1.02),
    "own_recurrent_network": ("mine", 1.0),
    "own_reward": ("dqn", 1.0),
    "own_world": ("dqn", 1.0),
    "paper_protocol": ("from_outside", 0.99),
}
WITH_TABLES = sorted(set(ROOT.glob("examples/*.py")) - {ROOT / "examples/own_network.py"})
QUICK = ("own_codebook",)


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, marks=[pytest.mark.slow] * (path.stem not in QUICK))
        for path in WITH_TABLES
    ],
    ids=lambda path: path.stem,
)
def test_each_example_runs_and_scores(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if ROWS[path.stem][0] != "power_threshold":  # the other baselines take long to tune
        monkeypatch.setattr("bdris_agents.evaluate", functools.partial(evaluate, baselines=[]))
    runpy.run_path(str(path), run_name="__main__")
    assert not list(tmp_path.iterdir())  # so it can replace nothing of the user's
    name, least = ROWS[path.stem]
    row = re.search(rf"^\| {name} .*", capsys.readouterr().out, re.M)[0]
    assert float(row.split("|")[4]) >= least


@pytest.mark.slow
def test_a_network_learns_with_only_the_env_and_torch(capsys):
    runpy.run_path(str(ROOT / "examples/own_network.py"))
    rates = dict(re.findall(r"(\w+): ([\d.]+)", capsys.readouterr().out))
    assert float(rates["mine"]) > 1.4 * float(rates["random"])


@pytest.mark.slow
def test_the_papers_protocol_from_outside_scores_as_the_built_in_one():
    path = ROOT / "examples/paper_protocol.py"
    assert len(path.read_text().splitlines()) < 30
    ours, built_in = (
        protocols.on_episodes(protocol, range(100))
        for protocol in (runpy.run_path(str(path))["PaperProtocol"](), "proposed")
    )
    assert (ours.pilots == built_in.pilots).mean() > 0.999
    assert ours.throughput.mean() == pytest.approx(built_in.throughput.mean(), rel=0.005)
