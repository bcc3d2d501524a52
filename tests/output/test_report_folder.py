"""A report's folder under a fault at every step, and under two writers."""

import errno
import itertools
import os
import shutil
import threading
import warnings

import pytest
from faults import before_each_change

from bdris_gym import InputError, InputWarning
from bdris_gym.output.report_folder import ReportFolder

NAMES = ("numbers", "table", "figure", "film")
OLD = {name: f"old {name}".encode() for name in ("numbers", "table", "figure")}
NEW = {name: f"new {name}".encode() for name in ("numbers", "table")}
MINE = {"film": b"mine", "notes": b"mine too"}


@pytest.fixture(autouse=True)
def _no_wait_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def folder_at(path):
    def unlisted(path):
        numbers = path / "numbers"
        return OLD if numbers.exists() and numbers.read_bytes() == OLD["numbers"] else ()

    return ReportFolder(path, NAMES, unlisted)


def save(path, files):
    folder_at(path).check(files)
    folder_at(path).write(files.items())


def held(path):
    return {each.name: each.read_bytes() for each in path.glob("[!.]*") if each.is_file()}


def put(path, files):
    path.mkdir(exist_ok=True)
    for name, content in files.items():
        (path / name).write_bytes(content)


def prepared(path, before):
    put(path, MINE)
    if before == "a report":
        save(path, OLD)
    elif before == "an edited report with no ledger":
        put(path, OLD | {"table": b"old table, edited"})
    return path


def assert_recovers(path, before):
    left = {name: content for name, content in held(path).items() if name not in MINE}
    assert len({content[:3] for content in left.values()}) <= 1, "two reports are mixed"
    assert "numbers" in left or before != "a report"
    save(path, NEW)
    assert held(path) == MINE | NEW
    assert len(list(path.glob(".*"))) <= 2, "more than the ledger and the lock is left"
    kept = [each.read_bytes() for each in path.glob("kept-*/table")]
    assert kept == [b"old table, edited"] * ("edited" in before)


@pytest.mark.filterwarnings("ignore:Moved")
@pytest.mark.parametrize("before", ["nothing", "a report", "an edited report with no ledger"])
@pytest.mark.parametrize("fault", ["kill", "signal", "full disk"])
def test_a_fault_at_any_step_loses_nothing_and_the_same_call_then_works(tmp_path, before, fault):
    for step in itertools.count(1):
        path, calls = prepared(tmp_path / str(step), before), itertools.count(1)
        killed = tmp_path / f"{step} killed"

        def strike(step=step, calls=calls, path=path, killed=killed):
            if next(calls) != step:
                return
            if fault == "kill":  # which cleans nothing up, so it leaves the folder as it is now
                shutil.copytree(path, killed)
            raise OSError(errno.ENOSPC, "No space") if fault == "full disk" else KeyboardInterrupt

        with pytest.MonkeyPatch.context() as patch:
            before_each_change(patch, strike)
            try:
                save(path, NEW)
            except (OSError, InputError, KeyboardInterrupt):
                pass
            else:
                if next(calls) <= step:
                    break
        assert_recovers(killed if fault == "kill" else path, before)
    assert step > 20


def test_a_second_writer_waits_and_then_replaces_the_whole_report(tmp_path):
    second = threading.Thread(target=lambda: folder_at(tmp_path).write(NEW.items()))

    def slowly():
        for name, content in OLD.items():
            yield name, content
            if name == "numbers":
                second.start()
                second.join(0.2)

    folder_at(tmp_path).write(slowly())
    second.join()
    assert held(tmp_path) == NEW


@pytest.mark.parametrize(("name", "fate"), [("table", "replace it"), ("figure", "leave it beside")])
def test_an_edit_is_refused_before_the_work_and_moved_aside_after_it(tmp_path, name, fate):
    save(tmp_path, OLD | {"numbers": b"older"})
    put(tmp_path, {name: b"edited"})
    with pytest.raises(InputError, match=f"{name} is not as a report left it.*{fate}"):
        save(tmp_path, NEW)
    with pytest.warns(InputWarning, match=f"Moved {name} to .*kept-1"):
        folder_at(tmp_path).write(NEW.items())
    assert (held(tmp_path), held(tmp_path / "kept-1")) == (NEW, {name: b"edited"})


@pytest.mark.parametrize("make", [os.mkdir, lambda path: path.symlink_to("nowhere")])
def test_what_is_no_file_is_in_the_way_too(tmp_path, make):
    make(tmp_path / "table")
    with pytest.raises(InputError, match="table is not as a report left it"):
        save(tmp_path, NEW)


def test_the_name_of_a_stale_file_is_free_for_the_user(tmp_path):
    with warnings.catch_warnings(action="error"):
        save(tmp_path, OLD)
        save(tmp_path, NEW)
        put(tmp_path, {"figure": b"mine"})
        save(tmp_path, NEW)
    assert held(tmp_path) == NEW | {"figure": b"mine"}
