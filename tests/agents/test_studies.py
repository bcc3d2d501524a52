import contextlib
import json
import multiprocessing.connection
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from bdris_agents.commands.evaluate import main as evaluate
from bdris_agents.commands.train import main
from bdris_agents.envs.track import record as track
from bdris_agents.evaluation.across_seeds import interquartile_mean, seed_interval
from bdris_agents.runs.folder import RunFolder
from bdris_agents.runs.settings import read_experiment
from bdris_agents.studies import cluster as dask
from bdris_agents.studies.plan import plan_study
from helpers import FIXTURES, ROOT, TINY, TRACK, sets, weights

from bdris_gym import export_channels

STUDY = """
algo: dqn
seed: [0, 1]
sweep:
  on_cost: [0, 5e-1]
channels: c.npz
steps: 512
n_envs: 4
batch_size: 32
learning_starts: 32
validation_episodes: 8
"""
NAMES = [f"dqn_on_cost={cost}_seed={seed}" for cost in (0.0, 0.5) for seed in (0, 1)]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    shutil.copy(FIXTURES / "channels_v1.npz", folder / "c.npz")
    (folder / "study.yaml").write_text(STUDY)
    assert main(["--config", str(folder / "study.yaml"), "--out", str(folder / "local")]) == 0
    return folder


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers on 127.0.0.1, each with a scratch folder of its own."""
    processes, listing = [], tmp_path / "scheduler.json"

    def start(name, *arguments):
        (tmp_path / name).mkdir()
        command = [sys.executable, "-m", "dask", *arguments, *dask.LOOPBACK.split()]
        command += ["--scheduler-file", str(listing)]
        scratch = os.environ | {"TMPDIR": str(tmp_path / name)}
        processes.append(subprocess.Popen(command, cwd=tmp_path / name, env=scratch))

    try:
        start("scheduler", "scheduler", "--port", "0")
        wait_for(lambda: listing.exists() and listing.read_text().endswith("}"))
        for name in ("first", "second"):
            start(name, "worker", "--nthreads", "1", *["--no-nanny"] * (name == "first"))
        yield json.loads(listing.read_text())["address"], processes[1]
    finally:
        for process in processes:  # a nanny's worker ends with it
            process.kill()
            process.wait()


@pytest.mark.slow
@pytest.mark.xdist_group("forks")
def test_the_advised_commands_listen_only_on_loopback(cluster):
    import distributed

    with distributed.Client(cluster[0]) as client:
        client.wait_for_workers(2, timeout=120)
    started = psutil.Process().children(recursive=True)
    sockets = [each for process in started for each in process.net_connections()]
    hosts = [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]
    assert len(hosts) >= 6 and set(hosts) == {"127.0.0.1"}


def test_a_study_takes_no_more_workers_than_cores(tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr("joblib.cpu_count", lambda: 3)
    monkeypatch.setattr(
        "bdris_agents.studies.dispatch.train_locally",
        lambda _, count, __: asked.append(count) or [],
    )
    for workers in ("2", "5000"):
        main([*TINY["dqn"], *sets(seed="[0]"), "--workers", workers, "--out", str(tmp_path)])
    assert asked == [2, 3]


@pytest.mark.slow
@pytest.mark.xdist_group("forks")
def test_dask_equals_local_and_survives_a_killed_worker(study, cluster, tmp_path):
    address, worker = cluster
    arguments = ["--config", str(study / "study.yaml"), "--out", str(tmp_path / "out")]
    with ThreadPoolExecutor() as pool:
        status = pool.submit(main, [*arguments, "--scheduler", address])
        wait_for(lambda: list((tmp_path / "first").glob("bdris-*/channels")))
        worker.send_signal(signal.SIGKILL)
        assert status.result(300) == 0
    for name in NAMES:
        assert weights(tmp_path / "out" / name) == weights(study / "local" / name)


@pytest.mark.xdist_group("forks")
@pytest.mark.draws
@pytest.mark.slow
def test_finished_runs_are_skipped_and_a_failed_one_loses_no_other(study, tmp_path, refused):
    out = shutil.copytree(study / "local", tmp_path / "out")
    (out / NAMES[0] / "checkpoint.safetensors").write_bytes(b"damaged")
    (out / NAMES[0] / "progress.json").unlink()
    shutil.rmtree(out / NAMES[1])
    written = (out / NAMES[2] / "progress.json").stat().st_mtime_ns
    message = refused(main, "--config", study / "study.yaml", "--out", out)
    assert "1 of 4 runs failed" in message and f"{NAMES[0]}/checkpoint.safetensors" in message
    assert weights(out / NAMES[1]) == weights(study / "local" / NAMES[1])
    assert (out / NAMES[2] / "progress.json").stat().st_mtime_ns == written
    assert "it has rician_k" in refused(
        main, "--config", study / "study.yaml", "--out", out, "--set", "rician_k=1"
    )

    assert evaluate([str(out), "--episodes", "9", "--out", str(tmp_path)]) == 0
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["unfinished"] == NAMES[:1]
    assert [point["values"] for point in results["points"]] == [{"on_cost": 0}, {"on_cost": 0.5}]
    one, two = (point["policies"]["dqn"] for point in results["points"])
    assert one["throughput_interval"] is None and two["seeds"] == 2
    assert two["throughput"] == pytest.approx(np.mean(two["throughput_by_seed"]))
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("data:image/png") == 3


def test_a_stopped_study_is_not_told_to_overwrite_itself(tmp_path, monkeypatch, capsys):
    def stopping(folders, workers, stop):
        stop.set()
        return []

    monkeypatch.setattr("bdris_agents.studies.dispatch.train_locally", stopping)
    study = [*TINY["ppo"], *sets(seed="[0]"), "--out", str(tmp_path)]
    assert main([*study, "--overwrite"]) == 130
    assert "the same command without --overwrite" in capsys.readouterr().err
    assert main(study) == 130
    assert "--overwrite" not in capsys.readouterr().err


@pytest.mark.xdist_group("forks")
@pytest.mark.slow
@pytest.mark.parametrize("on_dask", [False, True])
def test_ctrl_c_stops_every_run_and_keeps_its_checkpoint(tmp_path, request, on_dask):
    out = tmp_path / "out"
    command = [sys.executable, ROOT / "train.py", *TINY["ppo"], *sets(seed="[0, 1, 2]")]
    command += ["--steps", "100000000", "--out", out]
    if on_dask:
        command += ["--scheduler", request.getfixturevalue("cluster")[0]]
    with subprocess.Popen(command + ["--workers", "1"] * (not on_dask)) as process:
        try:
            wait_for(lambda: list(tmp_path.glob("**/checkpoint.safetensors")))
            process.send_signal(signal.SIGINT)
            assert process.wait(100) == 130
        finally:
            process.kill()
    assert list(out.glob("*/checkpoint.safetensors")) and list(out.glob("*/progress.json"))
    assert not list(tmp_path.glob("*/bdris-*"))  # the workers have ended their runs


@pytest.mark.slow
@pytest.mark.xdist_group("forks")
def test_a_cluster_stops_training_once_its_client_has_gone(tmp_path, cluster):
    command = [sys.executable, ROOT / "train.py", *TINY["ppo"], *sets(seed="[0]")]
    command += ["--steps", "100000000", "--out", tmp_path / "out", "--scheduler", cluster[0]]
    with subprocess.Popen(command) as process:
        try:
            wait_for(lambda: list(tmp_path.glob("**/checkpoint.safetensors")))
        finally:
            process.kill()
    wait_for(lambda: not list(tmp_path.glob("*/bdris-*")))


@pytest.mark.slow
def test_a_worker_needs_no_file_of_the_senders(tmp_path):
    import distributed

    (tmp_path / "traces").mkdir()
    for index in range(2):
        (tmp_path / "traces" / f"{index}.csv").write_text("-50\n-50\n-70\n" * (20 + index))
    np.savez(tmp_path / "book.npz", codewords=np.ones((2, 36)))
    files = sets(blockage_trace=tmp_path / "traces", ris_codebook=tmp_path / "book.npz")
    assert main([*TINY["ppo"], *files, "--out", str(tmp_path / "run")]) == 0
    packed = dask._pack(RunFolder(tmp_path / "run"))
    unbegun = {name: packed[name] for name in ("run.json", "copied_codebook.npz")}
    outside = {"blockage_trace": dask._read_source("blockage_trace", str(tmp_path / "traces"))}
    shutil.rmtree(tmp_path / "traces")
    (tmp_path / "book.npz").unlink()
    local = {"processes": False, "n_workers": 1, "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(**local, host="127.0.0.1", protocol="tcp://") as client:
        returned, failure, _ = client.submit(dask.train_remotely, unbegun, outside, "halt").result()
    assert failure is None and returned["best.safetensors"] == packed["best.safetensors"]


@pytest.mark.slow
@pytest.mark.draws
def test_a_sweep_over_files_of_one_name_tells_them_apart(tmp_path, refused):
    files = [tmp_path / folder / "channels.npz" for folder in "ab"]
    for seed, path in enumerate(files):
        export_channels(path, episodes=5, episode_blocks=20, seed=9 * seed)
    swept = sets(sweep=json.dumps({"channels": list(map(str, files)), "on_cost": [0]}))
    arguments = [*TINY["dqn"], *swept, "--out", str(tmp_path / "out")]
    assert main(arguments) == 0
    assert evaluate([str(tmp_path / "out"), "--episodes", "2", "--out", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(f"Channels from {folder}/channels.npz" in page for folder in "ab")
    assert "& a/channels.npz & b/channels.npz" in (tmp_path / "table.tex").read_text()
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")

    export_channels(files[1], episodes=5, episode_blocks=20, seed=99)
    assert "b/channels.npz has changed" in refused(main, *arguments)


@pytest.mark.parametrize("seeds", [2, 3, 5, 20])
def test_the_interquartile_mean_ignores_outliers_and_its_interval_covers_the_truth(seeds):
    assert interquartile_mean(np.array([-99, 1, 2, 6, 99])) == 3
    samples = np.random.default_rng(0).standard_normal((1500, seeds))
    covered = [low < 0 < high for low, high in map(seed_interval, samples)]
    assert 0.92 < np.mean(covered) < 0.97


def test_every_path_of_an_experiment_lies_beside_it(tmp_path):
    keys = """{{
    "scenario": {{"base": "paper", "channels": "{0}a.npz"}}, "blockage_trace": "{0}traces",
    "mix": ["paper", "{0}b.yaml", {{"ris_codebook": "{0}c.mat"}}],
    "sweep": {{"scenario": ["slow", "{0}d.yaml"], "ris_codebook": ["steered", "{0}e.npz"]}},
    "algo": ["sb3_contrib.TQC"], "gamma": "0.5"
    }}"""
    (tmp_path / "study.yaml").write_text(keys.format(""))
    assert read_experiment(tmp_path / "study.yaml") == json.loads(keys.format(f"{tmp_path}/"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("send", "name"),
    [("killpg", "SIGINT"), ("kill", "SIGTERM"), ("killpg", "SIGHUP"), ("kill", "SIGKILL")],
)
def test_however_a_study_is_ended_its_runs_save_and_stop(tmp_path, send, name):
    command = [sys.executable, ROOT / "train.py", *TINY["ppo"], *sets(seed="[0]")]
    command += ["--steps", "100000000", "--out", tmp_path]
    with psutil.Popen(command, start_new_session=True, stderr=subprocess.PIPE, text=True) as parent:
        try:
            wait_for(lambda: list(tmp_path.glob("*/checkpoint.safetensors")))
            getattr(os, send)(parent.pid, getattr(signal, name))
            said = parent.communicate(timeout=100)[1]  # which waits for the children, who share it
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(parent.pid, signal.SIGKILL)
    assert list(tmp_path.glob("*/progress.json")) and "Traceback" not in said
    assert parent.returncode == (-signal.SIGKILL if name == "SIGKILL" else 130)


@pytest.mark.slow
@pytest.mark.xdist_group("forks")
def test_a_crash_costs_one_run(tmp_path, monkeypatch, refused):
    def wait(pipes, timeout):
        for child in multiprocessing.active_children() if not killed else []:
            child.kill()
            killed.append(child)
        return multiprocessing.connection.wait(pipes, timeout)

    killed = []
    monkeypatch.setattr("bdris_agents.studies.local.wait", wait)
    message = refused(main, *TINY["dqn"], *sets(seed="[0, 1]"), "--workers", 1, "--out", tmp_path)
    assert "1 of 2 runs failed" in message and "status -9" in message
    assert [RunFolder(run).is_finished() for run in sorted(tmp_path.glob("dqn*"))] == [False, True]


def test_the_shipped_studies():
    plans = {path.stem: plan_study(read_experiment(path)) for path in ROOT.glob("configs/*.yaml")}
    assert len(plans["five_seeds"]) == 10
    assert len({run.settings.scenario["on_cost"] for run in plans["on_cost"]}) == 5


def test_each_algorithm_takes_its_own_hyperparameters():
    ppo, dqn = plan_study({"algo": ["ppo", "dqn"], "n_steps": "8", "gamma": "0.5"})
    assert ppo.settings.hyperparameters["n_steps"] == 8
    assert dqn.settings.hyperparameters["gamma"] == 0.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("algo: ppo\nseed: [1, 1.0]", "twice"),
        ("algo: ppo\nsweep: {oncost: [1]}", "Did you mean 'on_cost'"),
        ("algo: ppo\nsweep: {on_cost: 1}", "needs a list"),
        ("algo: ppo\nsweep: {on_cost: [0, 0,5]}", "decimal comma"),
        ("algo: ppo\nsweep: {group_size: [4, 5]}", "does not divide"),
        ("algo: []", "needs a list"),
    ],
)
def test_a_bad_study_trains_nothing(tmp_path, refused, text, message):
    (tmp_path / "s.yaml").write_text(text)
    error = refused(main, "--config", tmp_path / "s.yaml", "--out", tmp_path / "out")
    assert "s.yaml" in error and message in error
    assert not (tmp_path / "out").exists()


@pytest.fixture
def grown(tmp_path, monkeypatch):
    """Plans 0.2.0's study again under another default, and gives each run's stored gamma."""
    out = shutil.copytree(FIXTURES / "study_v2", tmp_path / "study")
    monkeypatch.setitem(track._SHARED, "gamma", 0.5)
    monkeypatch.setattr("bdris_agents.studies.dispatch.train_locally", lambda *_: [])

    def grow(seeds, costs="[0.5]"):
        keys = sets(num_elements=4, seed=seeds, sweep=f"{{on_cost: {costs}}}")
        assert main([*TINY["dqn"], "--env", TRACK, *keys, "--out", str(out)]) == 0
        return [RunFolder(run).settings().flat()["gamma"] for run in sorted(out.glob("dqn*"))]

    return grow


@pytest.mark.parametrize(
    ("seeds", "costs"), [("[1, 0]", "[0.5]"), ("[1]", "[0.5]"), ("[0]", "[0, 0.5]")]
)
def test_new_runs_of_an_old_study_take_their_siblings_settings(grown, capsys, seeds, costs):
    for _ in range(2):
        assert grown(seeds, costs) == [0.7, 0.7]
        assert "keep what the study began with: gamma = 0.7" in capsys.readouterr().err


@pytest.mark.slow
def test_seeds_that_differ_already_are_warned_of(grown, tmp_path, capsys):
    keys = ["--env", TRACK, *sets(num_elements=4, on_cost=0.5, seed=1)]
    assert main([*TINY["dqn"], *keys, "--out", str(tmp_path / "study/dqn_on_cost=0.5_seed=1")]) == 0
    assert grown("[0, 1]") == [0.7, 0.5]
    assert "differ in gamma" in capsys.readouterr().err


def test_a_study_that_cannot_replace_a_run_leaves_it_whole(tmp_path, refused):
    study = shutil.copytree(FIXTURES / "study_v1", tmp_path / "study")
    keys = sets(sweep="{on_cost: [0.5]}", action_mode="threshold")
    message = refused(main, *TINY["dqn"], *keys, "--overwrite", "--out", study)
    assert "Cannot replace the run" in message and "discrete actions" in message
    assert (study / "study.json").read_text() == (FIXTURES / "study_v1/study.json").read_text()


def test_a_study_counts_its_cores_within_a_quota(tmp_path, monkeypatch):
    counts = []
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.setattr(
        "bdris_agents.studies.dispatch.train_locally", lambda _, n, stop: counts.append(n) or []
    )
    assert main([*TINY["ppo"], *sets(seed="[0, 1]"), "--out", str(tmp_path)]) == 0
    assert counts == [1]
