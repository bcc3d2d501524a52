"""What 0.5.0 stored plays what it played, also under commands that are now read otherwise.

`manifests_0.5.0.json` holds the `run.json` that it wrote for each of `COMMANDS`.
"""

import json
from pathlib import Path

import pytest
from bdris_agents import evaluate
from bdris_agents.commands.train import main
from bdris_agents.runs.folder import RunFolder
from helpers import FIXTURES, sets

SMALL = sets(n_envs=4, batch_size=32, net_arch="[8]", validate_every=128, validation_episodes=2)
SMALL += [*sets(episode_blocks=4, n_steps=16), "--algo", "ppo", "--steps", "128"]
BEAM = ["--env", "BDRIS-Beam-v0", *sets(num_elements=4)]
FLAT = sets(bs_position="[0,0,0]", ris_position="[5,5,0]", region_min="[6,6,0]")
FLAT += sets(region_max="[8,8,0]")
FILES = {
    "s.yaml": "base: multi_user\nrician_k: 20\nnum_elements: 4",
    "e.yaml": "feed_rician_k: 9",
    "dbm.yaml": "noise_dbm: 1e-10",
    "study.yaml": "seed: [0]\nsweep: {rician_k: [1, 10]}\nmix: [{}, {rician_k: 2}]",
    "bad.yaml": "seed: [0]\nsweep: {noise_dbm: [1e-9]}",
}
# With the K of the direct link, the feed and the access link that each member played.
COMMANDS = {
    "flag": ([*BEAM, *sets(rician_k=1000)], [(1000, 0, 3)]),
    "file": ([*BEAM, "--scenario", "s.yaml"], [(20, 0, 3)]),
    "config": ([*BEAM, "--config", "e.yaml", *sets(rician_k=50)], [(50, 9, 3)]),
    "mix": ([*BEAM, *sets(mix="[{rician_k: 7}, s.yaml]")], [(7, 0, 3), (20, 0, 3)]),
    "flat": (FLAT, [(100, 100, 100)]),
    "watts": (sets(noise_dbw=1e-10), [(100, 100, 100)]),
    "dbm": (["--config", "dbm.yaml"], [(100, 100, 100)]),
}


@pytest.fixture(autouse=True)
def _stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bdris_agents.studies.dispatch.train_locally", lambda *_: [])
    monkeypatch.setattr("bdris_agents.runs.settings.RunSettings.try_start", lambda _: None)
    for name, text in FILES.items():
        Path(name).write_text(text)
    for name, manifest in json.loads((FIXTURES / "manifests_0.5.0.json").read_text()).items():
        Path(name).mkdir(parents=True)
        Path(name, "run.json").write_text(json.dumps(manifest))


def played(run):
    settings, keys = RunFolder(Path(run)).settings(), ("direct", "feed", "access")
    scenarios = [task.scenario for task in settings.members(settings.task())]
    own = [[getattr(each, f"{key}_rician_k") for key in keys] for each in scenarios]
    return [
        tuple(each.rician_k if k is None else k for k in links)
        for each, links in zip(scenarios, own, strict=True)
    ]


@pytest.mark.parametrize("name", COMMANDS)
def test_a_run_goes_on_under_its_command_and_under_none(name, monkeypatch):
    trained = []

    def finish(folder, settings, *_):
        trained.append(settings.flat())
        return {"steps": 0, "best": {"steps": 0, "reward": 0}, "baselines": {}}

    monkeypatch.setattr("bdris_agents.runs.trainer.finish", finish)
    command, factors = COMMANDS[name]
    stored = RunFolder(Path(name)).settings().flat()
    for flags in ([*SMALL, *command], [], sets(on_cost=0)):
        assert main([*flags, "--resume", "--out", name]) == 0
    assert trained == [stored] * 3 and played(name) == factors


@pytest.mark.filterwarnings("ignore::bdris_gym.InputWarning")
@pytest.mark.parametrize("name", [pytest.param("flat", marks=pytest.mark.slow), "watts"])
def test_a_run_with_a_flaw_is_trained_and_evaluated_but_not_begun_again(name, refused):
    assert main(["--resume", "--out", name]) == 0
    conditions = evaluate(name, episodes=2, baselines=[]).conditions
    assert conditions["scenario"].items() >= RunFolder(Path(name)).settings().scenario.items()
    message = refused(main, *SMALL, *COMMANDS[name][0], "--overwrite", "--out", name)
    assert message.removeprefix("error: ") in conditions["warnings"]


def test_a_study_grows_with_the_k_factors_that_it_began_with(capsys):
    grown = sets(seed="[0, 1]", sweep="{rician_k: [1, 10, 30]}")
    for _ in range(2):
        assert main([*SMALL, *BEAM, "--config", "study.yaml", *grown, "--out", "study"]) == 0
        assert "keeps the K factors" in capsys.readouterr().err
        for k in (1.0, 10.0, 30.0):
            for seed in (0, 1):
                assert played(f"study/ppo_rician_k={k}_seed={seed}") == [(k, 0, 3), (2, 0, 3)]


def test_a_new_study_grows_under_todays_rules(refused):
    command = [*SMALL, *BEAM, "--config", "study.yaml", "--out", "new"]
    assert main(command) == main([*command, *sets(sweep="{rician_k: [1, 30]}")]) == 0
    assert played("new/ppo_rician_k=30.0_seed=0") == [(30, 30, 30), (2, 2, 2)]
    assert "watts" in refused(main, *command, *sets(sweep="{noise_dbw: [1e-9]}"))


def test_a_study_with_a_flaw_takes_more_seeds():
    flags = [*SMALL, *FLAT, "--config", "bad.yaml", *sets(seed="[0, 1]")]
    assert main([*flags, "--out", "badstudy"]) == 0
    first, second = (RunFolder(run).settings().task() for run in Path("badstudy").glob("ppo*"))
    assert dict(first.scenario) == dict(second.scenario)
    assert first.scenario.ris_position == (5, 5, 0)
