"""Whatever happens to a run or a study that replaces another, one of the two is there, whole."""

import errno
import itertools
import json
import shutil
import signal

import numpy as np
import pytest
import torch
from bdris_agents import evaluate, load_agent, train
from bdris_agents.commands.evaluate import main as evaluate_command
from bdris_agents.commands.train import main
from bdris_agents.runs.folder import RunFolder
from bdris_agents.runs.trainer import finish
from faults import before_each_change, train_until
from helpers import BEAM, TINY, TRACK, sampled, sets, weights
from stable_baselines3.common.torch_layers import FlattenExtractor

from bdris_gym import InputError

pytestmark = pytest.mark.filterwarnings("ignore:The best model")

RUN_FILES = {"run.json", "best.safetensors", "best_model.zip", "checkpoint.safetensors"}
RUN_FILES |= {"progress.json", "learning_curve.png", "tensorboard"}


@pytest.fixture
def old(runs, tmp_path):
    """A finished run of PPO, beside a file of the user's."""
    out = shutil.copytree(runs / "ppo", tmp_path / "run")
    (out / "notes.txt").write_text("mine")
    return out


def replace(out):
    return [*TINY["dqn"], "--overwrite", "--out", str(out)]


def whole_run(out, runs):
    """Which algorithm's run loads, is scored, and resumes to the weights of an unbroken one."""
    agent = load_agent(out)
    algo = "dqn" if hasattr(agent, "q_net") else "ppo"
    assert evaluate({"run": agent}, episodes=2, episode_blocks=20).policies["run"].throughput > 0
    assert main(["--resume", "--out", str(out)]) == 0
    assert weights(out) == weights(runs / algo)
    assert {path.name for path in out.iterdir()} - {".lock"} == RUN_FILES | {"notes.txt"}
    return algo


def left_by_kills(out, arguments, monkeypatch):
    """Copies of `out` as it is before each change, which is what a kill there would leave.

    Of those that differ only in what a draft holds, or in what is being deleted, one is kept.
    """
    copies = {}

    def copy():
        paths = [path.relative_to(out) for path in out.rglob("*")]
        seen = [path for path in paths if not {".draft", ".discarded"} & set(path.parts[:-1])]
        state = frozenset(path for path in seen if path.suffix != ".partial")
        if state not in copies:
            copies[state] = shutil.copytree(out, out.with_name(f"killed{len(copies)}"))

    with monkeypatch.context() as patch:
        before_each_change(patch, copy)
        assert main(arguments) == 0
    return [*copies.values(), out]


def old_then_new(found, old, new):
    return [each for each, _ in itertools.groupby(found)] == [old, new]


@pytest.mark.slow
def test_each_step_of_a_replacement_leaves_one_whole_run(runs, old, monkeypatch):
    found = [whole_run(out, runs) for out in left_by_kills(old, replace(old), monkeypatch)]
    assert len(found) > 12 and old_then_new(found, "ppo", "dqn")


def failing_at(count, arguments):
    """The status of train.py if the disk is full from that change on, or None if it ends before."""
    changes = []

    def fail():
        changes.append(None)
        if len(changes) >= count:
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.MonkeyPatch.context() as patch:
        before_each_change(patch, fail)
        status = main(arguments)
    return status if len(changes) >= count else None


@pytest.mark.parametrize(
    "every",
    [pytest.param(5, marks=pytest.mark.slow), pytest.param(1, marks=pytest.mark.exhaustive)],
)
@pytest.mark.parametrize("fault", ["kill", "full disk"])
def test_a_real_fault_at_each_step_leaves_one_whole_run(runs, old, tmp_path, fault, every):
    found = []
    for count in itertools.count(1, every):
        out = shutil.copytree(old, tmp_path / str(count))
        if fault == "kill":
            ended = train_until("change", count, signal.SIGKILL, replace(out)) == 0
        else:
            ended = failing_at(count, replace(out)) is None
        assert evaluate_command([str(out), "--episodes", "2", "--out", str(tmp_path)]) == 0
        found.append(whole_run(out, runs))
        if ended:
            break
    assert len(found) > 50 / every and old_then_new(found, "ppo", "dqn")


@pytest.mark.xdist_group("forks")
@pytest.mark.parametrize(
    ("number", "step", "status", "algo"),
    sampled(
        2,
        [
            (signal.SIGKILL, 20, -signal.SIGKILL, "ppo"),  # it has updated, but not saved that
            (signal.SIGKILL, 40, -signal.SIGKILL, "dqn"),
            (signal.SIGINT, 3, 130, "ppo"),  # it saves, but has made no update
            (signal.SIGINT, 20, 130, "dqn"),
        ],
    ),
)
def test_the_old_run_stays_until_an_update_is_saved(runs, old, number, step, status, algo):
    assert train_until("step", step, number, replace(old)) == status
    assert evaluate_command([str(old), "--episodes", "2", "--out", str(old.parent)]) == 0
    assert whole_run(old, runs) == algo


class Fine(torch.nn.Linear):
    def __init__(self, setup):
        super().__init__(setup.observation_size, setup.action_size)


class Crashing(Fine):
    def forward(self, observations):
        return super().forward(observations[:, self.training :])


class Diverging(Fine):
    def __init__(self, setup):
        super().__init__(setup)
        self.bias.register_hook(lambda gradient: gradient * torch.nan)


GRADIENT = {"env": BEAM, "n_envs": 4, "steps": 8, "validation_episodes": 4, "episode_blocks": 3}


@pytest.mark.parametrize(
    ("policy", "error", "message"),
    [
        (Crashing, RuntimeError, "cannot be multiplied"),
        (Diverging, InputError, "diverged.*run keeps the run that it had"),
    ],
)
def test_a_network_that_fails_late_costs_no_run(runs, old, policy, error, message):
    with pytest.raises(error, match=message):
        train("gradient", old, overwrite=True, policy=policy, **GRADIENT)
    assert not (old / ".draft").exists() and whole_run(old, runs) == "ppo"


def test_a_run_that_cannot_be_loaded_again_replaces_none(runs, old):
    class Growing(FlattenExtractor):
        def forward(self, observations):
            self.register_buffer("late", torch.zeros(1))  # which a new one lacks
            return observations

    keys = {"n_envs": 4, "n_steps": 8, "batch_size": 32, "steps": 32, "validation_episodes": 2}
    with pytest.raises(InputError, match=r"cannot be loaded again.*keeps the run that it had"):
        train(
            "ppo", old, overwrite=True, policy_kwargs={"features_extractor_class": Growing}, **keys
        )
    assert whole_run(old, runs) == "ppo"


def test_no_file_of_the_old_run_outlives_it(old):
    train("gradient", old, overwrite=True, policy=Fine, **GRADIENT)
    assert not (old / "best_model.zip").exists()


@pytest.mark.slow
def test_a_run_goes_on_with_its_codebook_once_it_has_moved_in(old, tmp_path):
    np.savez(tmp_path / "book.npz", codewords=np.exp(1j * np.arange(36).reshape(9, 4) ** 2))
    keys = ["--env", TRACK, *sets(num_elements=4)]
    for book in (tmp_path / "book.npz", old / "copied_codebook.npz"):
        assert main([*replace(old), *keys, *sets(ris_codebook=book)]) == 0
        assert (old / "copied_codebook.npz").read_bytes() == (tmp_path / "book.npz").read_bytes()


@pytest.mark.parametrize("study", [False, True])
def test_a_run_that_ends_just_before_the_lock_is_not_replaced(
    runs, tmp_path, monkeypatch, refused, study
):
    out, locked = tmp_path / "dqn_seed=0", RunFolder.locked

    def late(folder):
        if folder.path == out:
            shutil.copytree(runs / "ppo", out, dirs_exist_ok=True)
        return locked(folder)

    monkeypatch.setattr(RunFolder, "locked", late)
    where = [*sets(seed="[0]"), "--out", tmp_path] if study else ["--out", out]
    message = refused(main, *TINY["dqn"], *where)
    assert ("it has algo = ppo" if study else "already holds a run") in message
    assert weights(out) == weights(runs / "ppo")


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The arguments of a study, whose runs train in this process and so can be watched."""

    def in_this_process(folders, workers, stop):
        for folder in folders:
            finish(folder, folder.settings(), False, stop.is_set)
            yield folder, None, []

    def arguments(out=tmp_path / "study", seed="[0, 1]", **keys):
        return [*TINY["ppo"], "--steps", "64", *sets(seed=seed, **keys), "--out", str(out)]

    monkeypatch.setattr("bdris_agents.studies.dispatch.train_locally", in_this_process)
    assert main(arguments()) == 0
    return arguments


def scored(out):
    """The `on_cost` of the study that evaluate.py finds, and its number of seeds."""
    assert evaluate_command([str(out), "--episodes", "2", "--out", str(out.parent)]) == 0
    (point,) = json.loads((out.parent / "results.json").read_text())["points"]
    return point["scenario"]["on_cost"], point["policies"]["ppo"]["seeds"]


@pytest.mark.xdist_group("forks")
@pytest.mark.parametrize("every", [7, pytest.param(1, marks=pytest.mark.exhaustive)])
def test_each_step_of_replacing_a_study_leaves_one_study(study, tmp_path, monkeypatch, every):
    out, found = tmp_path / "study", []
    *killed, _ = left_by_kills(out, [*study(on_cost=1), "--overwrite"], monkeypatch)
    for left in killed[::-every][::-1]:
        found.append(scored(left))
        assert all(load_agent(left / f"ppo_seed={seed}").action_space.n == 7 for seed in (0, 1))
        if main(study(left, on_cost=1)):  # refused, since it was killed before it had begun
            assert found[-1] == (0, 2) and main([*study(left, on_cost=1), "--overwrite"]) == 0
        assert weights(left / "ppo_seed=1") == weights(out / "ppo_seed=1")
        assert (left / "study.json").read_text().count('"on_cost": 1.0') == 2
    assert [each for each, _ in itertools.groupby(found)] == [(0, 2), (1, 1), (1, 2)]


def test_a_study_whose_runs_fail_leaves_the_older_one(study, tmp_path, monkeypatch, refused):
    out = tmp_path / "study"
    before = weights(out / "ppo_seed=0")
    monkeypatch.setattr(
        "bdris_agents.studies.dispatch.train_locally",
        lambda folders, workers, stop: [(folder, "It broke.", []) for folder in folders],
    )
    message = refused(main, *study(on_cost=1, learning_rate=1), "--overwrite")
    assert "ppo_seed=1: It broke." in message and "to replace are kept" in message
    assert scored(out) == (0, 2)
    assert main(study()) == 0 and weights(out / "ppo_seed=0") == before
    assert not list(out.glob("*/.draft"))


@pytest.mark.xdist_group("forks")
def test_a_study_is_replaced_by_its_own_processes(runs, tmp_path):
    out = shutil.copytree(runs / "ppo", tmp_path / "dqn_seed=0")
    assert main([*TINY["dqn"], *sets(seed="[0]"), "--overwrite", "--out", str(tmp_path)]) == 0
    assert weights(out) == weights(runs / "dqn")
