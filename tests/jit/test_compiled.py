"""The cache of machine code never gives stale code, and costs nothing when it fails."""

import argparse
import errno
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bdris_gym.jit import compiled, lanes
from bdris_gym.output.terminal import Parser

HEAD = """
import collections, enum
import numpy as np
from bdris_gym.jit.compiled import compiled, inner
"""
DOUBLED = "@compiled\ndef doubled(number): return 2 * number"


@pytest.fixture
def write(tmp_path):
    """Writes modules of the package `loops`, where `deep__far` is `deep/far.py`."""

    def run(**sources):
        for name, source in sources.items():
            path = tmp_path / "loops" / f"{name.replace('__', '/')}.py"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(HEAD + source)

    run(main=DOUBLED)
    return run


@pytest.fixture
def start(tmp_path, monkeypatch, write):
    """Gives `loops.main.doubled` as a new process would meet it. Its cache is under `tmp_path`."""
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "loops"]:
            del sys.modules[name]
        importlib.invalidate_caches()

    def imported():
        forget()
        return importlib.import_module("loops.main").doubled

    yield imported
    forget()


def cached(folder):
    return sorted(folder.rglob("*.nb[ci]"))


@pytest.mark.parametrize(
    ("far", "use"),
    [
        ("@inner\ndef x(): return {}", "x()"),
        ("@inner\ndef x(): return {}", "far.x()"),
        ("@compiled\ndef x(): return {}", "x()"),
        ("@inner\ndef x(): return y()\n@inner\ndef y(): return {}", "x()"),
        ("@inner\ndef x(n={}): return n", "x()"),
        ("x = (lambda n: inner(lambda: n))({})", "x()"),
        ("x = {}", "x"),
        ("x = {}", "(lambda: far.x)()"),
        ("x = np.r_[np.zeros(999), {}, np.zeros(999)]", "x[999]"),
        ("class x(enum.IntEnum): N = {}", "x.N.value"),
        ("x = collections.namedtuple('x', ['b a', 'a b'][{} - 2])", "x(3, 2).a"),
    ],
)
def test_a_change_to_anything_that_a_loop_uses_is_noticed(start, write, far, use):
    imports = "from .deep import far\nfrom .deep.far import x\n"
    write(main=imports + DOUBLED.replace("2", use))
    for factor in (2, 3):
        write(deep__far=far.format(factor))
        for from_the_cache in (False, True):
            doubled = start()
            assert doubled(5) == 5 * factor and bool(doubled.stats.cache_hits) == from_the_cache


def test_the_order_of_an_arguments_fields_is_noticed(start, write):
    write(main="from .far import Pair\n" + DOUBLED.replace("2 * number", "2 * number.a"))
    for fields in ("a b", "b a"):
        write(far=f"Pair = collections.namedtuple('Pair', '{fields}')")
        assert start()(sys.modules["loops.far"].Pair(a=1, b=5)) == 2


def test_an_edit_after_the_import_does_not_pass_old_code_off_as_new(start, write):
    write(main="from .far import x\n" + DOUBLED.replace("2", "x()"), far="x = inner(lambda: 2)")
    running = start()
    write(far="x = inner(lambda: 3)")
    assert (running(5), start()(5)) == (10, 15)


def test_an_edit_elsewhere_compiles_nothing_and_no_edit_leaves_files_behind(start, write, tmp_path):
    start()(1)
    files = cached(tmp_path)
    for lines, factor, from_the_cache in ((1, "2", True), (2, "3", False), (3, "4", False)):
        write(main="other = 1\n" * lines + DOUBLED.replace("2", factor))
        doubled = start()
        assert doubled(1) == int(factor) and bool(doubled.stats.cache_hits) == from_the_cache
    assert cached(tmp_path) == files


@pytest.mark.slow
def test_a_change_to_the_lanes_or_to_the_options_is_noticed(tmp_path, write):
    package = Path(sys.modules["bdris_gym"].__file__).parent
    shutil.copytree(package, tmp_path / "bdris_gym", ignore=shutil.ignore_patterns("*.nb?", "data"))
    body = "store(x, 0, load(x, 0) + load(x, 0)); return x[0, 0] / zero"
    write(main=f"from {lanes.__name__} import load, store\n@compiled\ndef f(x, zero): {body}")
    script = "from loops.main import *; x = np.full((1, 8), 3.0); f(x, 0); print(x[0, 0])"

    def after(module, old, new):
        path = tmp_path / Path(module.__file__).relative_to(package.parent)
        path.write_text(path.read_text().replace(old, new))
        ended = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
        return (ended.stdout + ended.stderr).decode()

    assert after(lanes, "", "") == "6.0\n"
    assert after(lanes, '"fadd"', '"fmul" ') == "9.0\n"
    assert "ZeroDivisionError" in after(compiled, '"numpy"', '"python"')


def test_a_disk_too_full_for_the_new_code_does_not_revive_the_old(start, write, monkeypatch):
    assert start()(5) == 10
    write(main=DOUBLED.replace("2", "3"))
    replace = os.replace

    def only_small_files(source, target):
        if Path(source).stat().st_size > 2000:
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", only_small_files)
        assert start()(5) == 15
    doubled = start()
    assert doubled(5) == 15 and not doubled.stats.cache_hits


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda raw: raw[:40], lambda raw: raw.replace(b"doubled", b"dou_led", 1)],
)
def test_a_damaged_cache_is_made_again(start, tmp_path, damage):
    assert start()(2) == 4
    for path in cached(tmp_path):
        path.write_bytes(damage(path.read_bytes()))
    for from_the_cache in (False, True):
        doubled = start()
        assert doubled(3) == 6 and bool(doubled.stats.cache_hits) == from_the_cache


def test_a_file_or_a_folder_that_cannot_be_opened_only_costs_time(start, tmp_path, monkeypatch):
    start()(2)
    for path in cached(tmp_path):
        path.unlink()
        path.mkdir()
    assert start()(3) == 6

    def read_only(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", read_only)
    assert start()(5) == 10


@pytest.mark.slow
def test_a_second_start_of_the_envs_compiles_nothing():
    script = """
import gymnasium as gym, numba.core.event, bdris_gym
with numba.core.event.install_recorder("numba:compile") as compiling:
    for name in ("Switch", "Track", "Beam"):
        env = gym.make(f"BDRIS-{name}-v0", episode_blocks=2, normalized_pfa=0.5)
        env.reset(seed=0), env.action_space.seed(0), env.step(env.action_space.sample())
print(len(compiling.buffer))
"""
    counts = [int(subprocess.check_output([sys.executable, "-c", script])) for _ in range(2)]
    assert counts[1] == 0


def test_a_command_says_once_that_it_compiles_and_only_if_it_does(start, capsys):
    def command(_: argparse.Namespace):
        doubled = start()
        doubled(1), doubled(1.5)

    for times in (1, 0):
        assert Parser().run(command, []) == 0
        assert capsys.readouterr().err.count("Compiling") == times


def test_importing_allocates_nothing_large():
    script = (
        "import tracemalloc, gymnasium, numba, pydantic; tracemalloc.start(); import bdris_gym;"
        "now, peak = tracemalloc.get_traced_memory(); print(peak - now)"
    )
    assert int(subprocess.check_output([sys.executable, "-c", script])) < 2**23
