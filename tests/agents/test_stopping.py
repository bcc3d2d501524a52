"""Ctrl-C, SIGTERM and a killed worker, as they meet evaluate.py."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest
from helpers import BEAM, ROOT, TINY

from bdris_gym.output.terminal import Parser
from bdris_gym.physics.multi_user.loops.linear import precode

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends signals to process groups")

LONG = ["--env", BEAM, "--draws", "100000", "--set", "num_elements=4", "--workers", "2"]


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def workers_of(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if "popen_loky" in " ".join(child.cmdline())]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def messages(process):
    lines = process.communicate()[1].splitlines()
    return [line for line in lines if not line.startswith(("Playing", "Tuning", "This", "Compil"))]


@pytest.fixture
def command(tmp_path):
    arguments = [ROOT / "evaluate.py", *LONG, "--cache", tmp_path, "--out", tmp_path / "out"]
    with subprocess.Popen(
        [sys.executable, *arguments], stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        yield process
        process.kill()


@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)],
)
@pytest.mark.slow
def test_a_signal_ends_the_workers_and_keeps_the_cache(command, tmp_path, send, number):
    kept = wait_until(lambda: list(tmp_path.glob("bdris-cache/[!.]*"))[1:])
    workers = workers_of(command)
    send(command.pid, number)
    assert messages(command) == ["Stopped."] and command.returncode == 130
    assert len(workers) == 2 and all(map(has_ended, workers))
    assert all(path.exists() for path in kept) and not (tmp_path / "out").exists()


@pytest.mark.slow
def test_ctrl_c_while_the_workers_start_prints_one_line(command):
    wait_until(lambda: len(workers_of(command)) == 2)
    time.sleep(0.3)
    os.killpg(command.pid, signal.SIGINT)
    assert messages(command) == ["Stopped."]


@pytest.mark.slow
def test_a_killed_worker_gives_one_clear_error(command):
    wait_until(lambda: len(workers_of(command)) == 2)
    workers_of(command)[0].kill()
    (line,) = messages(command)
    assert line.startswith("error: A worker was killed") and command.returncode == 2


@pytest.mark.slow
def test_workers_do_not_outlive_a_killed_parent(command, tmp_path):
    wait_until(lambda: list(tmp_path.glob("bdris-cache/[!.]*"))[1:])
    workers = workers_of(command)
    command.kill()
    assert len(workers) == 2 and wait_until(lambda: all(map(has_ended, workers)))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_a_compiled_loop_prints_one_line(number, capsys):
    arrays = np.ones((20_000, 4, 6), complex), np.ones((20_000, 4)), np.ones((20_000, 4))
    precode(*arrays)

    def loop(_):
        threading.Timer(0.05, signal.raise_signal, [number]).start()
        while True:
            precode(*arrays)

    assert Parser().run(loop, []) == 130 and capsys.readouterr().err == "Stopped.\n"


@pytest.mark.slow
def test_ctrl_c_while_a_studys_process_starts_prints_one_line(tmp_path):
    arguments = [ROOT / "train.py", *TINY["ppo"], "--set", "seed=[0, 1]", "--out", tmp_path]
    with subprocess.Popen(
        [sys.executable, *arguments], stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        parent = psutil.Process(process.pid)
        wait_until(lambda: [c for c in parent.children() if "spawn_main" in " ".join(c.cmdline())])
        time.sleep(0.3)
        os.killpg(process.pid, signal.SIGINT)
        (line,) = [each for each in messages(process) if not each.startswith("Training")]
    assert line.startswith("Stopped.") and process.returncode == 130
