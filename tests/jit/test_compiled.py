"""The cache of machine code never gives stale code, and costs nothing when it fails."""

import argparse
import ast
import errno
import importlib.util
import os
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT

from bdris_gym.jit.compiled import SOURCES
from bdris_gym.output.terminal import Parser


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives a loop as a new process would meet it. Its cache is under `tmp_path`."""
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "a_loop.py").write_text(
        "from bdris_gym.jit.compiled import compiled\n@compiled\ndef second(row): return row[1]"
    )

    def imported():
        sys.modules.pop("a_loop", None)
        return importlib.import_module("a_loop").second

    yield imported
    sys.modules.pop("a_loop", None)


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def imported_by(path):
    """The dotted name of all that a file imports, anywhere in it."""
    package = module_name(path).rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{each.name}" for each in node.names)


def test_compiled_code_and_all_that_it_can_use_lie_in_the_watched_files():
    watched = tuple(f"{module_name(path)}." for path in SOURCES)
    for path in (*ROOT.glob("bdris_gym/physics/**/*.py"), *ROOT.glob("bdris_gym/jit/*.py")):
        names = [f"{name}." for name in imported_by(path)]
        if path in SOURCES:
            assert all(x.startswith(watched) for x in names if x.startswith("bdris_")), path
        else:
            assert not [x for x in names if x.startswith(("bdris_gym.jit.", "numba."))], path


def test_a_loop_names_the_class_of_each_argument():
    """So a named tuple, whose order of fields is compiled in, comes from a watched file too."""
    kinds = {
        ast.unparse(argument.annotation)
        for path in SOURCES
        for node in ast.parse(path.read_text("utf-8")).body
        if "compiled" in map(ast.unparse, getattr(node, "decorator_list", ()))
        for argument in node.args.args
    }
    assert "AntennaArray" in kinds and not kinds & {"Any", "object", "tuple", "NamedTuple"}


def test_an_edit_of_any_watched_file_gives_the_cache_another_name(tmp_path):
    copies = [tmp_path / path.relative_to(ROOT) for path in SOURCES]
    for path, copy in zip(SOURCES, copies, strict=True):
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, copy)

    def name():
        compiled = runpy.run_path(tmp_path / "bdris_gym/jit/compiled.py")["compiled"]
        return compiled(eval("lambda: 0")).py_func.__qualname__

    names = {name(), name()}
    for copy in copies:
        copy.write_bytes(copy.read_bytes() + b"#")
        names.add(name())
    assert len(names) == len(copies) + 1


@pytest.mark.slow
def test_an_edit_of_another_file_takes_effect_whatever_its_date(tmp_path):
    package = tmp_path / "bdris_gym"
    shutil.copytree(ROOT / "bdris_gym", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "physics/links/loops/trial.py").write_text("""
from ....jit.compiled import compiled
from ....jit.lanes import load, store
from ..geometry import ISOTROPIC, AntennaArray, phasor
@compiled
def f(x, link, zero):
    store(x, 0, load(x, 0) + load(x, 0))
    return x[0, 0], ISOTROPIC, phasor(0.0).real, link.rows, 1 / zero
""")
    script = (
        "import numpy; from bdris_gym.physics.links.loops.trial import *;"
        "print(*f(numpy.full((1, 8), 3.0), AntennaArray(*range(8)), 0), len(f.stats.cache_hits))"
    )

    def after(name, old, new):
        path = package / name
        status = path.stat()
        path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
        command = [sys.executable, "-B", "-c", script]
        ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        return (ended.stdout + ended.stderr).strip()

    geometry = "physics/links/geometry.py"
    assert after(geometry, "", "") == "6.0 -1 1.0 1 inf 0"
    assert after(geometry, "", "") == "6.0 -1 1.0 1 inf 1"
    assert after(geometry, "ISOTROPIC = -1", "ISOTROPIC = -2") == "6.0 -2 1.0 1 inf 0"
    assert after(geometry, "math.cos", "math.sin") == "6.0 -2 0.0 1 inf 0"
    swapped = "    rows: int\n    columns: int\n", "    columns: int\n    rows: int\n"
    assert after(geometry, *swapped) == "6.0 -2 0.0 2 inf 0"
    assert after("jit/lanes.py", '"fadd"', '"fmul"') == "9.0 -2 0.0 2 inf 0"
    assert "ZeroDivisionError" in after("jit/compiled.py", '"numpy"', '"python"')


ROW = np.arange(4.0)


def test_code_that_another_process_saved_for_other_types_is_not_run(start, tmp_path):
    second = start()
    assert (second(ROW), second(ROW[::2])) == (1, 2)
    contiguous, strided = sorted(tmp_path.rglob("*.nbc"))
    shutil.copy(contiguous, strided)
    for from_the_cache in (False, True):
        second = start()
        assert second(ROW[::2]) == 2 and bool(second.stats.cache_misses) != from_the_cache


def test_a_full_disk_only_costs_time(start, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert start()(ROW) == 1


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_that_was_cut_short_is_made_again(start, tmp_path, suffix):
    start()(ROW)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    for from_the_cache in (False, True):
        second = start()
        assert second(ROW) == 1 and bool(second.stats.cache_hits) == from_the_cache


@pytest.mark.skipif(sys.platform != "linux", reason="other systems keep the user's cache elsewhere")
def test_with_no_folder_to_write_to_a_loop_still_runs(start, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    second = start()
    assert second(ROW) == 1 and second.stats.cache_path is None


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
        second = start()
        second(ROW), second((1, 2))

    for times in (1, 0):
        assert Parser().run(command, []) == 0
        assert capsys.readouterr().err.count("Compiling") == times


def test_importing_allocates_nothing_large():
    script = (
        "import tracemalloc, gymnasium, numba, pydantic; tracemalloc.start(); import bdris_gym;"
        "now, peak = tracemalloc.get_traced_memory(); print(peak - now)"
    )
    assert int(subprocess.check_output([sys.executable, "-c", script])) < 2**23
