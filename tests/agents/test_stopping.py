"""Ctrl-C, SIGTERM and a killed worker, as they meet evaluate.py."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from helpers import BEAM, ROOT, run_python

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


@pytest.mark.parametrize("script", ["evaluate.py", "train.py"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_the_imports_prints_one_line(tmp_path, script, number):
    (tmp_path / "gymnasium.py").write_text(f"import signal; signal.raise_signal({int(number)})")
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([sys.executable, ROOT / script], env=env, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "Stopped.\n")


def test_ctrl_c_in_a_compiled_loop_destructor_bare_except_or_import_is_a_plain_interrupt(tmp_path):
    (tmp_path / "fragile.py").write_text("import signal; signal.raise_signal(2); whole = True")
    script = f"""
import signal, sys, threading, time
import numpy as np
from bdris_gym.output.interrupts import clean_ctrl_c
from bdris_gym.physics.multi_user.loops.linear import precode

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.path.append({str(tmp_path)!r})
sys.stderr = sys.stdout
arrays = np.ones((20_000, 4, 6), complex), np.ones((20_000, 4)), np.ones((20_000, 4))
precode(*arrays)

def loop():
    threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
    while True:
        precode(*arrays)

class Dying:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

def careless():  # as joblib is, while it writes to the cache
    try:
        signal.raise_signal(signal.SIGINT)
    except:
        pass

for job in (loop, Dying, careless, lambda: __import__("fragile")):
    try:
        with clean_ctrl_c():
            job()
            for _ in range(2000):
                time.sleep(0.01)
            print("unheard")
    except KeyboardInterrupt:
        print("stopped")
print(sys.modules["fragile"].whole)
"""
    assert run_python(script).split() == ["stopped"] * 4 + ["True"]
