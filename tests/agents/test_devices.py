"""The device is no part of a run. No GPU is needed: torch's `meta` and stand-ins take its place."""

import json
import shutil
from types import SimpleNamespace

import pytest
import torch
from bdris_agents import load_agent, train
from bdris_agents.commands.train import main
from bdris_agents.learners import sb3
from bdris_agents.runs.folder import RunFolder
from gymnasium import spaces
from helpers import BEAM, TINY, sets

from bdris_gym import InputError


def test_a_run_that_stored_its_device_loads_and_resumes_without_it(runs, tmp_path):
    run = shutil.copytree(runs / "ppo", tmp_path / "run")
    manifest = json.loads((run / "run.json").read_text())
    manifest["settings"]["hyperparameters"]["device"] = "xpu"
    (run / "run.json").write_text(json.dumps(manifest))
    assert load_agent(run).device.type == "cpu"
    assert main(["--out", str(run), "--resume", "--steps", "576", *sets(device="cpu")]) == 0
    assert RunFolder(run).is_finished()


def test_the_device_reaches_the_algorithm_and_is_not_stored(tmp_path, monkeypatch):
    asked, make = [], sb3.make_model

    def on_the_cpu(algo, keys, envs):
        asked.append(keys.get("device"))
        return make(algo, keys | {"device": "cpu"}, envs)

    monkeypatch.setattr(sb3, "make_model", on_the_cpu)
    monkeypatch.setattr(sb3.Sb3Learner, "checked_device", lambda _, device: device)
    assert main([*TINY["ppo"], "--steps", "64", *sets(device="mps"), "--out", str(tmp_path)]) == 0
    load_agent(tmp_path)
    assert asked == ["mps", "mps", None]  # to try it, to train and to load
    assert "device" not in RunFolder(tmp_path).settings().flat()
    assert '"mps"' not in (tmp_path / "run.json").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (sets(device="cuda:99"), "no device 'cuda:99'"),
        (sets(device="gpu"), "no device 'gpu'"),
        (sets(device="meta"), "no device 'meta'"),
        (sets(device="cuda", seed="[0, 1]"), "A study trains each run on one core"),
        (["--algo", "gradient", "--env", BEAM, *sets(device="cuda")], "trains on the CPU"),
    ],
)
def test_a_device_that_cannot_train_is_refused(flags, message, tmp_path, refused):
    assert message in refused(main, "--algo", "ppo", *flags, "--out", tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_the_generator_of_a_gpu_is_saved_and_restored(monkeypatch):
    generator = torch.Generator()
    gpu = SimpleNamespace(
        get_rng_state=lambda _: generator.get_state(),
        set_rng_state=lambda state, _: generator.set_state(state),
    )
    monkeypatch.setattr(torch, "get_device_module", {torch.device("cuda"): gpu}.get)
    on_gpu, on_cpu = (
        SimpleNamespace(device=torch.device(name), action_space=spaces.Discrete(2))
        for name in ("cuda", "cpu")
    )
    state = json.loads(json.dumps(sb3.random_state(on_gpu)))
    drawn = torch.rand(4, generator=generator)
    sb3.set_random_state(on_gpu, state)
    assert torch.equal(torch.rand(4, generator=generator), drawn)
    sb3.set_random_state(on_cpu, state)
    sb3.set_random_state(on_gpu, sb3.random_state(on_cpu))


def test_gradient_refuses_a_network_on_another_device(tmp_path):
    def network(setup):
        return torch.nn.Linear(setup.observation_size, setup.action_size, device="meta")

    with pytest.raises(InputError, match=r"is on meta.*policy=network.cpu\(\)"):
        train("gradient", tmp_path, env=BEAM, policy=network)
