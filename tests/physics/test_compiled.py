"""Numba's cache saves time, and costs nothing when it is damaged or cannot be written."""

import argparse
import errno
import importlib.util
import subprocess
import sys

import pytest
from numba.core import caching

from bdris_gym.output.terminal import Parser

SOURCE = """
from bdris_gym.physics.compiled import compiled

@compiled
def doubled(number):
    return 2 * number
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives the function as a new process would meet it. Its cache is under `tmp_path`."""
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    (tmp_path / "loops.py").write_text(SOURCE)

    def imported():
        spec = importlib.util.spec_from_file_location("loops", tmp_path / "loops.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "loops", module)
        spec.loader.exec_module(module)
        return module.doubled

    return imported


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_cache_is_made_again(start, tmp_path, suffix, kept):
    assert start()(2) == 4
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:kept])
    for from_the_cache in (False, True):
        doubled = start()
        assert doubled(3) == 6 and bool(doubled.stats.cache_hits) == from_the_cache


def test_a_full_disk_or_a_file_that_cannot_be_opened_only_costs_time(start, tmp_path, monkeypatch):
    start()(2)
    (index,) = tmp_path.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert start()(3) == 6
    index.rmdir()

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert start()(4) == 8
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", full)
    assert start()(5) == 10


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
