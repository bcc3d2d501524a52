"""No figure depends on how the baselines' play is cut, where it runs, or whether it is cached."""

import importlib.metadata
import json
import os
import shutil
import signal
import sys
import warnings
from dataclasses import replace

import gymnasium as gym
import joblib
import numpy as np
import pytest
from bdris_agents import cache, envs, evaluate, make_baseline, sweep
from bdris_agents.baselines import thresholds
from bdris_agents.commands.evaluate import main
from bdris_agents.envs.lineup import Lineup
from bdris_agents.evaluation import workers
from bdris_agents.evaluation.play import Piece
from helpers import BEAM, FIXTURES, ROOT, SWITCH, TRACK, run_python, sampled

from bdris_gym import InputError

JOBS = {
    "switch": {"env": SWITCH, "switch_cost": 0.1, "references": True, "episode_blocks": 6},
    "threshold": {"env": SWITCH, "action_mode": "threshold", "episode_blocks": 6},
    "track": {"env": TRACK, "num_elements": 4, "episode_blocks": 6},
    "file": {"env": SWITCH, "channels": FIXTURES / "channels_v1.npz", "episode_blocks": 3},
    "beam": {"env": BEAM, "episode_blocks": 6},
    "noisy": {"env": BEAM, "num_elements": 4, "csi_error_db": -10, "episode_blocks": 2},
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


@pytest.mark.xdist_group("workers")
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


def test_random_draws_as_in_earlier_releases_however_the_others_are_cut(played):
    found = evaluate(env=BEAM, episodes=260, episode_blocks=2, baselines=["random"], site_seed=0)
    assert len(played) > 3
    rng, first = np.random.default_rng(0), found.episodes.seeds.start
    for start, count in ((0, 250), (250, 10)):
        batch = gym.make_vec(BEAM, count, episode_blocks=2)
        batch.reset(seed=first + start)
        for block in range(2):
            reward = batch.step(2 * rng.random((count, 128), np.float32) - 1)[1]
            assert (found.traces["random"].reward[start : start + count, block] == reward).all()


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
    for path in tmp_path.rglob("output.pkl"):
        path.write_bytes(damage(path.read_bytes()))
    for expected in (True, False):
        played.clear()
        assert_same(evaluate(**keys), whole)
        assert bool(played) == expected
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.xdist_group("workers")
@pytest.mark.slow
def test_a_new_process_tunes_nothing_that_the_cache_has(tmp_path):
    """Its files are spoilt in between, all but the entries themselves."""
    jobs = [JOBS[job] | {"episodes": 3, "cache": str(tmp_path)} for job in ("track", "noisy")]
    expected = [evaluate(**keys).policies for keys in jobs]
    for path in tmp_path.rglob("metadata.json"):
        path.write_bytes(b"\xff{")
    script = f"""
import bdris_agents, bdris_gym.worlds.deploy as deploy
from bdris_agents.baselines import site_model, thresholds, tracker
deploy.algorithm_1 = site_model.TuningBlocks = thresholds.tuning_envs = tracker.tuning_envs = None
for keys in {jobs}:
    bdris_agents.evaluate(**keys | dict(episodes=4))
    found = bdris_agents.evaluate(**keys)
    print(sum(score.reward for score in found.policies.values()))
"""
    sums = [sum(score.reward for score in each.values()) for each in expected]
    assert list(map(float, run_python(script).split())) == sums


def test_a_cache_whose_own_record_is_spoilt_starts_afresh(tmp_path):
    evaluate(episodes=2, episode_blocks=20, cache=tmp_path)
    (next(tmp_path.rglob("_entry")) / "func_code.py").write_bytes(b"\xff\xfe")
    script = f"from bdris_agents.play.cache import Cache; print(bool(Cache({str(tmp_path)!r})))"
    assert run_python(script) == "True\n"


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


@pytest.mark.xdist_group("workers")
def test_a_worker_imports_no_torch_and_its_warnings_reach_the_caller():
    def work(_):
        warnings.warn("from afar", UserWarning, stacklevel=1)
        return Piece.__name__, "torch" in sys.modules, os.getpid()

    found = []
    with pytest.warns(UserWarning, match="from afar"):
        workers.run_in_workers([0], work, lambda _, result: found.extend(result), 2, 0)
    assert found[:2] == ["Piece", False] and found[2] != os.getpid()


@pytest.mark.xdist_group("workers")
def test_a_worker_finds_a_relative_path_after_a_change_of_folder(tmp_path, monkeypatch):
    evaluate(episodes=2, episode_blocks=20, workers=2)
    shutil.copy(FIXTURES / "channels_v1.npz", tmp_path / "c.npz")
    monkeypatch.chdir(tmp_path)
    keys = {"channels": "c.npz", "episodes": 2}
    assert_same(evaluate(**keys, workers=2), evaluate(**keys))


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


def test_no_more_workers_start_than_there_are_cores(monkeypatch):
    asked = []
    monkeypatch.setattr(joblib, "cpu_count", lambda: 3)
    monkeypatch.setattr(joblib, "Parallel", lambda count, **_: asked.append(count) or 1 / 0)
    with pytest.raises(ZeroDivisionError):
        evaluate(**DRAWS | {"draws": 2000}, workers=5000)
    assert asked == [3]


@pytest.mark.xdist_group("workers")
def test_ctrl_c_while_the_workers_start_stops_the_job(monkeypatch):
    start = joblib.Parallel.__call__

    def interrupted(self, calls):
        os.kill(os.getpid(), signal.SIGINT)
        return start(self, calls)

    monkeypatch.setattr(joblib.Parallel, "__call__", interrupted)
    finished = []
    with pytest.raises(KeyboardInterrupt):
        workers.run_in_workers([1, 2], abs, lambda *each: finished.append(each), 2, 0)
    assert not finished


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers_and_a_lost_piece_an_error(played, monkeypatch):
    from distributed import Client, LocalCluster

    whole = evaluate(**DRAWS)
    played.clear()
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        assert_same(evaluate(**DRAWS), whole)
        assert not played
        monkeypatch.setattr(workers, "_PATIENCE_S", 2)
        with pytest.raises(InputError, match="finished no piece in 2 s, so a worker may have died"):
            workers.run_in_workers([1], os._exit, print, 2, 0)
