"""The time left, the advice and the number of workers, on a clock that the test moves."""

import time
from types import SimpleNamespace

import joblib
import pytest
from bdris_agents import evaluate
from bdris_agents.commands.train import main as train
from bdris_agents.evaluation import forecast
from bdris_agents.evaluation.resolve import resolve
from helpers import BEAM, SWITCH, TINY, sets

from bdris_gym.output import progress


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1.0, monotonic=lambda: clock.now)
    for module in (forecast, progress):
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 4)
    return clock


def planned(env, workers, pieces, seconds, **keys):
    job = resolve({}, env, None, {}, **keys)
    shown = forecast.Forecast([job], workers, shown=False)
    stage = shown.add(job, pieces, seconds)[1]
    stage.start()
    return job, shown, stage


def test_the_time_left_counts_down_within_a_piece_and_follows_the_real_pace(clock):
    _, shown, stage = planned(BEAM, 2, [10] * 20, 1.0)
    assert shown.status().seconds_left == 100
    clock.now += 5
    assert shown.status()[1:] == (0.05, 95)
    clock.now += 15
    for _ in range(2):
        stage.advance(10, seconds=20)
    assert shown.status()[1:] == (0.1, 180)


@pytest.mark.parametrize(
    ("workers", "seconds", "chosen"),
    [(None, 0.01, 0), (None, 1.0, 4), (None, None, 0), (1, 1.0, 0), (3, 0.01, 3)],
)
def test_every_core_is_used_only_where_that_repays(clock, workers, seconds, chosen):
    job, shown, _ = planned(BEAM, workers, [10] * 20, seconds)
    assert shown.workers_for(job) == chosen


@pytest.mark.parametrize(
    ("env", "workers", "keys", "named"),
    [
        (BEAM, 1, {}, {"--draws 1000", "--workers 4"}),
        (BEAM, None, {"draws": 200}, {"fewer with --draws"}),
        (SWITCH, None, {}, {"--episodes"}),
    ],
)
def test_a_long_job_says_so_once_and_names_what_would_help(
    clock, capsys, env, workers, keys, named
):
    _, shown, _ = planned(env, workers, [10] * 20, 6.0, **keys)
    for _ in range(4):
        clock.now += 1
        shown.status()
    (line,) = capsys.readouterr().err.splitlines()
    assert (
        f"about {20 if workers else 5} min" in line and "--baselines" in line and "--cache" in line
    )
    options = ("--draws 1000", "fewer with --draws", "--episodes", "--workers 4")
    assert {option for option in options if option in line} == named


def test_a_long_tuning_says_so_once_before_two_minutes_have_passed(clock, capsys):
    shown, said = forecast.Forecast([resolve({}, SWITCH, None, {})], 1, shown=False), []
    for _ in range(20):
        clock.now += 10
        assert shown.status().label == "Tuning the baselines"
        said.append("--cache" in capsys.readouterr().err)
    assert said == [False, False, True, *[False] * 17]


def test_a_short_job_gives_no_advice(clock, capsys):
    _, shown, _ = planned(BEAM, 1, [10] * 20, 0.5)
    for _ in range(4):
        clock.now += 1
        shown.status()
    assert not capsys.readouterr().err


def test_a_resumed_run_takes_its_pace_from_the_new_steps_alone(clock):
    shown = progress.Progress(shown=False)
    shown.begin("Training", 1000, done=600)
    clock.now += 10
    shown.advance(100)
    assert shown.status() == ("Training", 0.7, 30)


@pytest.fixture
def eager(monkeypatch):
    for name in ("_FIRST_LINE_S", "_LINE_EVERY_S", "_REFRESH_S"):
        monkeypatch.setattr(progress, name, 0.002)
    monkeypatch.setattr(forecast, "_QUIET_S", 0)


def test_a_redirected_log_gets_plain_lines(eager, tmp_path, capsys):
    assert train([*TINY["ppo"], "--out", str(tmp_path)]) == 0
    slow = {"mine": lambda seen: time.sleep(0.005) or 0}
    evaluate(slow, episodes=2, episode_blocks=20)
    log = capsys.readouterr().err
    for label in ("Training: ", "Playing: "):
        assert any(line.startswith(label) and "s left" in line for line in log.splitlines())
    assert "\x1b" not in log and "\r" not in log
    evaluate(slow, episodes=2, episode_blocks=20, show_progress=False)
    assert not capsys.readouterr().err


def test_a_terminal_gets_a_bar(eager, monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    evaluate({"mine": lambda seen: time.sleep(0.005) or 0}, episodes=2, episode_blocks=20)
    drawn = capsys.readouterr().err
    assert "━" in drawn and "% done after" in drawn


def test_a_study_counts_its_cores_within_a_quota(tmp_path, monkeypatch):
    counts = []
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.setattr(
        "bdris_agents.studies.dispatch.train_locally", lambda _, n, stop: counts.append(n) or []
    )
    assert train([*TINY["ppo"], *sets(seed="[0, 1]"), "--out", str(tmp_path)]) == 0
    assert counts == [1]
