"""No figure depends on how the baselines' play is cut, where it runs, or whether it is cached."""

import importlib.metadata
import json
import os
import shutil
import signal
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import gymnasium as gym
import joblib
import numpy as np
import pytest
from bdris_agents import envs, evaluate, make_baseline, sweep
from bdris_agents.commands.evaluate import main
from bdris_agents.envs.lineup import Lineup
from bdris_agents.envs.switch import thresholds
from bdris_agents.evaluation import workers
from bdris_agents.evaluation.play import Piece
from bdris_agents.play import cache
from helpers import BEAM, FIXTURES, ROOT, SWITCH, TRACK, run_python, sampled

from bdris_gym import InputError

JOBS = {
    "switch": {"env": SWITCH, "switch_cost": 0.1, "references": True, "episode_blocks": 6},
    "threshold": {"env": SWITCH, "action_mode": "threshold", "episode_blocks": 6},
    "track": {"env": TRACK, "num_elements": 4, "episode_blocks": 6},
    "file": {"env": SWITCH, "channels": FIXTURES / "channels_v1.npz", "episode_blocks": 3},
    "beam": {"env": BEAM, "episode_blocks": 6},
    # On a fresh feed, rounding settles what closed_form does to the waves that its estimate lacks.
    "noisy": {
        "env": BEAM,
        "num_elements": 4,
        "csi_error_db": -10,
        "episode_blocks": 2,
        "site_seed": 0,
    },
}
DRAWS = {"env": BEAM, "draws": 260}


def assert_same(found, expected):
    assert list(found.traces) == list(expected.traces) and found.conditions == expected.conditions
    for name, trace in expected.traces.items():
        np.testing.assert_equal(vars(found.traces[name]), vars(trace), name)
        scores = (replace(each.policies[name], decision_ms=0) for each in (found, expected))
        assert next(scores) == next(scores)


def cut_into(monkeypatch, size):
    records = [replace(record, piece_episodes=lambda *_: size) for record in envs.ENVS]
    monkeypatch.setattr(envs, "ENVS", records)


@pytest.fixture
def played(monkeypatch):
    """The baselines of each piece that this process plays."""
    pieces, play = [], Lineup.play
    monkeypatch.setattr(
        Lineup, "play", lambda self, on: pieces.append(self.names) or play(self, on)
    )
    return pieces


@pytest.mark.parametrize(
    "job", [pytest.param(job, marks=[pytest.mark.slow] * (job != "beam")) for job in JOBS]
)
def test_any_cut_workers_or_cache_give_the_same_numbers(job, monkeypatch, tmp_path, played):
    keys = JOBS[job] | {"episodes": 12}
    whole = evaluate(**keys)
    for size in (1, 5):
        cut_into(monkeypatch, size)
        played.clear()
        assert_same(evaluate(**keys), whole)
        assert len(played) >= 12 / size
    played.clear()
    assert_same(evaluate(**keys, workers=2, cache=tmp_path), whole)
    assert_same(evaluate(**keys, cache=tmp_path), whole)
    assert not played


def test_random_draws_depend_on_the_episode_alone():
    keys = {"env": BEAM, "episode_blocks": 3, "baselines": ["random"], "seed": 0, "site_seed": 0}
    env, found = gym.make(BEAM, episode_blocks=3), evaluate(episodes=5, **keys).traces["random"]
    env.reset(seed=4)
    actions = 2 * np.random.default_rng([4, 1]).random((3, 128), np.float32) - 1
    assert found.reward[4] == pytest.approx([env.step(action)[1] for action in actions])
    rule, seen = make_baseline("random", env), env.reset(seed=0)[0]
    assert len({rule.predict(seen)[0].tobytes() for _ in range(3)}) == 3


def test_the_command_caches_what_python_does(tmp_path, played):
    found = evaluate(**DRAWS, cache=tmp_path / "cache")
    played.clear()
    options = ["--draws", "260", "--cache", str(tmp_path / "cache"), "--out", str(tmp_path)]
    assert main(["--env", BEAM, *options]) == 0 and not played
    rows = json.loads((tmp_path / "results.json").read_text())["policies"]
    assert all(rows[name]["reward"] == each.reward for name, each in found.policies.items())
    assert [path.name for path in (tmp_path / "cache").iterdir()] == ["bdris-cache"]


def test_only_what_is_new_is_played(tmp_path, played):
    keys = {"env": BEAM, "draws": 10, "cache": tmp_path, "feed_scatter": "fresh"}
    evaluate(**keys, baselines=["optimiser"])
    played.clear()
    evaluate({"mine": lambda seen: [0.0] * 128}, **keys, baselines=["diagonal_optimiser"])
    assert played == [("diagonal_optimiser",)]


def test_a_change_to_any_part_of_the_key_plays_again(tmp_path, played, monkeypatch):
    stored = dict(np.load(FIXTURES / "channels_v1.npz"))
    np.savez(file := tmp_path / "channels.npz", **stored)
    base = {"channels": file, "episodes": 2, "baselines": [], "normalized_pfa": 0.5}

    def plays(**changes):
        played.clear()
        evaluate(**base | changes, cache=tmp_path)
        return bool(played)

    assert plays() and not plays()
    for changes in (
        {"env": TRACK, "ris_codebook": "orthogonal"},
        {"action_mode": "switch"},
        {"noise_dbw": -71},
        {"episodes": 3},
        {"seed": 1},
        {"part": "validation"},
        {"baselines": ["always_on"]},
    ):
        assert plays(**changes) and not plays(**changes), changes
    date = file.stat().st_mtime_ns
    np.savez(file, **stored | {"h": 2 * stored["h"]})
    os.utime(file, ns=(date, date))  # as `cp -p` and rsync do
    assert plays() and not plays()
    version = importlib.metadata.version
    for library in ("numpy", "scipy", "numba"):
        newer = lambda name, library=library: version(name) + ".1" * (name == library)  # noqa: E731
        monkeypatch.setattr(importlib.metadata, "version", newer)
        assert plays() and not plays()
    monkeypatch.setattr(cache, "_SOURCE", "edited")
    assert plays() and not plays()


def test_the_key_holds_every_file_of_both_packages(tmp_path):
    ignore = shutil.ignore_patterns("shipped", "data", "__pycache__")
    folders = [
        shutil.copytree(ROOT / n, tmp_path / n, ignore=ignore) for n in ("bdris_gym", "agents")
    ]
    assert cache.source_digest(*folders) == cache._SOURCE
    with (folders[0] / "physics/multi_user/loops/wmmse.py").open("a") as file:
        file.write("\n")
    assert cache.source_digest(*folders) != cache._SOURCE


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize("damage", [flipped, lambda data: data[:40], lambda data: b""])
def test_a_damaged_entry_plays_again(tmp_path, played, damage, capfd):
    keys = {"episodes": 20, "episode_blocks": 20, "cache": tmp_path}
    whole = evaluate(**keys)
    for path in (tmp_path / "bdris-cache").iterdir():
        path.write_bytes(damage(path.read_bytes()))
    for expected in (True, False):
        played.clear()
        assert_same(evaluate(**keys), whole)
        assert bool(played) == expected
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.slow
def test_a_new_process_tunes_nothing_that_the_cache_has(tmp_path):
    jobs = [JOBS[job] | {"episodes": 3, "cache": str(tmp_path)} for job in ("track", "noisy")]
    expected = [evaluate(**keys).policies for keys in jobs]
    script = f"""
import bdris_agents
from bdris_agents.envs.tuner import Tuner
from bdris_gym.worlds import calibration
calibration.algorithm_1 = Tuner.__init__ = None
for keys in {jobs}:
    bdris_agents.evaluate(**keys | dict(episodes=4))
    found = bdris_agents.evaluate(**keys)
    print(sum(score.reward for score in found.policies.values()))
"""
    sums = [sum(score.reward for score in each.values()) for each in expected]
    assert list(map(float, run_python(script).split())) == sums


def test_a_users_wrappers_stay_in_this_process_and_out_of_the_cache(tmp_path, played):
    halved = [lambda env: gym.wrappers.TransformReward(env, lambda reward: reward / 2)]
    evaluate(episodes=2, episode_blocks=20, wrappers=halved, workers=2, cache=tmp_path)
    assert played
    played.clear()
    evaluate(episodes=2, episode_blocks=20, cache=tmp_path)
    assert len(played[0]) == 6
    played.clear()
    evaluate(episodes=2, episode_blocks=20, wrappers=halved, cache=tmp_path)
    assert len(played[0]) == 6


def test_a_users_policy_is_played_here_and_each_time(tmp_path):
    rule, calls = make_baseline("always_on", gym.make(SWITCH)), []
    mine = {"mine": lambda seen: calls.append(os.getpid()) or rule.predict(seen)[0]}
    for _ in range(2):
        evaluate(mine, episodes=2, episode_blocks=20, cache=tmp_path)
    assert calls == [os.getpid()] * 80


def test_a_cache_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "file").touch()
    for folder in (tmp_path / "file", True, ""):
        with pytest.raises(InputError, match="cache"):
            evaluate(cache=folder)


def test_a_worker_imports_no_torch_and_its_warnings_reach_the_caller():
    def work(_):
        warnings.warn("from afar", UserWarning, stacklevel=1)
        return Piece.__name__, "torch" in sys.modules, os.getpid()

    with pytest.warns(UserWarning, match="from afar"), workers.Workers(2, True) as pool:
        (found,) = pool.map(work, [0], 0, 0)
    assert found[:2] == ("Piece", False) and found[2] != os.getpid()


@pytest.mark.parametrize("step", sampled(2, ["tune", "resolve", "play"]))
def test_a_file_that_changes_at_any_step_is_refused_and_not_cached(tmp_path, monkeypatch, step):
    stored = dict(np.load(FIXTURES / "channels_v1.npz"))
    np.savez(file := tmp_path / "channels.npz", **stored)
    keys = {"channels": file, "episodes": 1, "baselines": ["power_threshold"]}
    original = file.read_bytes()

    def meddling(*_):
        np.savez(file, **stored | {"h": 2 * stored["h"]})
        return 0

    class Meddler:
        def for_scenario(self, scenario):
            return meddling if step == "play" else (meddling(), lambda seen: 0)[1]

    with monkeypatch.context() as patch, pytest.raises(InputError, match="while it was in use"):
        if step == "tune":
            both = thresholds.both_states
            patch.setattr(thresholds, "both_states", lambda task: (both(task), meddling())[0])
        policies = {} if step == "tune" else {"mine": Meddler()}
        sweep(policies, over={"tx_power_dbm": [20, 30]}, cache=tmp_path, **keys)
    file.write_bytes(original)
    shutil.copy(file, copy := tmp_path / "copy.npz")
    cached, true = evaluate(cache=tmp_path, **keys), evaluate(**keys | {"channels": copy})
    assert cached.policies == true.policies


def test_the_cache_takes_a_file_name_that_is_not_utf_8(tmp_path, played):
    file = shutil.copy(FIXTURES / "channels_v1.npz", tmp_path / os.fsdecode(b"caf\xe9.npz"))
    for _ in range(2):
        evaluate(channels=file, episodes=1, baselines=[], normalized_pfa=0.5, cache=tmp_path)
    assert len(played) == 1


@pytest.mark.parametrize(
    ("asked", "seconds", "started"),
    [(5000, 0, [3]), (1, 99, []), (None, 0.1, []), (None, 6, [3])],
)
def test_workers_start_where_they_repay_and_never_outnumber_the_cores(
    monkeypatch, asked, seconds, started
):
    counts = []

    class Threads(ThreadPoolExecutor):
        def __init__(self, count, **_):
            counts.append(count)
            super().__init__(1)

        def shutdown(self, **_):
            super().shutdown()

    monkeypatch.setattr(joblib, "cpu_count", lambda: 3)
    monkeypatch.setattr(workers.loky, "ProcessPoolExecutor", Threads)
    with workers.Workers(asked, True) as pool:
        assert list(pool.map(abs, [-1, -2], seconds, 0)) == [1, 2]
    assert counts == started


@pytest.mark.slow
def test_a_sweeps_tunings_run_in_the_workers_and_come_back(monkeypatch, tmp_path):
    keys = JOBS["track"] | {"episodes": 3, "over": {"noise_dbw": [-71.5, -72.5]}}
    with monkeypatch.context() as patch:
        patch.setattr("bdris_agents.envs.tuner.Tuner.__init__", None)  # in this process alone
        found = sweep(**keys, workers=2, cache=tmp_path)
        assert sweep(**keys | {"episodes": 4}, cache=tmp_path)
    for point, expected in sweep(**keys).items():
        assert_same(found[point], expected)


def test_ctrl_c_while_the_workers_start_stops_the_job(monkeypatch):
    start = workers.Workers._started
    monkeypatch.setattr(
        workers.Workers, "_started", lambda self: os.kill(os.getpid(), signal.SIGINT) or start(self)
    )
    with pytest.raises(KeyboardInterrupt), workers.Workers(2, True) as pool:
        pool.map(abs, [1, 2], 0, 0)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers_and_a_lost_piece_an_error(played):
    import dask
    from distributed import Client, LocalCluster

    whole = evaluate(**DRAWS)
    played.clear()
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        assert_same(evaluate(**DRAWS), whole)
        assert not played
        with pytest.raises(InputError, match="was killed"), workers.Workers(2, True) as pool:
            list(pool.map(os._exit, [1], 0, 0))
