"""What the command does before it needs Sionna."""

import runpy
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from bdris_gym.raytrace.__main__ import main
from bdris_gym.raytrace.route import read_waypoints, walk

PLACE = ["--scene", "empty", "--bs", "0", "-9", "2", "--panel", "0", "0", "2"]
ROUTE = ["--route", "-1", "1", "1", "1", "1", "1"]


def test_the_walk_turns_corners_at_a_steady_pace(tmp_path):
    (tmp_path / "r.yaml").write_text("waypoints: [[0, 0, 0], [1, 0, 0], [1, -1, 0]]")
    expected = [[0, 0, 0], [0.4, 0, 0], [0.8, 0, 0], [1, -0.2, 0], [1, -0.6, 0], [1, -1, 0]]
    np.testing.assert_allclose(walk(read_waypoints([str(tmp_path / "r.yaml")]), 0.4), expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--route", "1", "2", "3", "4"], "three coordinates"),
        (["--route", "1", "2", "3"], "0 m long"),
        ([*ROUTE, "--set", "rician_k=1"], "does not affect tracing"),
        ([*ROUTE, "--out", "c.csv"], ".npz or .mat"),
    ],
)
def test_bad_input(tmp_path, refused, arguments, message):
    assert message in refused(main, *PLACE, "--out", tmp_path / "c.npz", *arguments)


def test_an_old_llvm_is_reported_before_sionna_can_abort(tmp_path, refused, monkeypatch):
    drjit = SimpleNamespace(
        JitBackend=SimpleNamespace(CUDA="cuda", LLVM="llvm"),
        has_backend=lambda backend: backend == "llvm",
        detail=SimpleNamespace(llvm_version=lambda: (15, 0, 6)),
    )
    monkeypatch.setitem(sys.modules, "drjit", drjit)
    (tmp_path / "sionna/rt").mkdir(parents=True)
    (tmp_path / "sionna/__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sionna", raising=False)
    message = refused(main, *PLACE, *ROUTE, "--out", tmp_path / "c.npz")
    assert "LLVM 15" in message and "libllvm19" in message


def test_sionna_without_its_tracer(tmp_path, refused, monkeypatch):
    (tmp_path / "sionna").mkdir()
    (tmp_path / "sionna/__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sionna", raising=False)
    assert "needs Sionna RT" in refused(main, *PLACE, *ROUTE, "--out", tmp_path / "c.npz")


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
def test_run_as_a_module_it_asks_for_sionna(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", *PLACE, *ROUTE, "--out", str(tmp_path / "c.npz")])
    monkeypatch.setitem(sys.modules, "sionna", None)
    with pytest.raises(SystemExit, match="2"):
        runpy.run_module("bdris_gym.raytrace", run_name="__main__")
    assert "needs Sionna RT" in capsys.readouterr().err
