import shlex
import struct
import subprocess
import sys
import warnings
import zipfile

import gymnasium as gym
import h5py
import numpy as np
import pytest
import scipy.io
from helpers import SWITCH, gaussian
from hypothesis import given
from hypothesis import strategies as st
from writers import (
    MATLAB_STRING,
    SAVERS,
    cells,
    clean,
    element,
    same,
    save_npz,
    save_v5,
    save_v7,
    save_v73,
    savers,
    with_users,
)

from bdris_gym import InputError, InputWarning, Scenario, export_channels
from bdris_gym.channels import conversion, convert, show
from bdris_gym.channels.__main__ import main
from bdris_gym.files.channel_reader import load_channel_file
from bdris_gym.files.plausibility import channel_warnings

AXES = {
    "direct": ("time", "user", "antenna"),
    "feed": ("time", "element", "antenna"),
    "access": ("time", "user", "element"),
}
NAMES = {"direct": "h", "feed": "H1", "access": "h2"}
LINKS = {"direct": "D:time,user,antenna", "feed": "F:time,element,antenna"}
LINKS["access"] = "A:time,user,element"
TRUTH = with_users()
THEIRS = {"D": TRUTH["h"], "F": TRUTH["H1"], "A": TRUTH["h2"]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_npz(tmp_path / "in.npz", THEIRS | {"flags": TRUTH["los"].T, "text": np.array("a")})


def result(name="out.npz"):
    return load_channel_file(Scenario(channels=name, group_size=1).channels)


def arguments(*more, files=("in.npz",), **changes):
    options = {"out": "out.npz"} | LINKS | changes
    return ["convert", *files, *(f"--{key}={value}" for key, value in options.items()), *more]


def holds_the_truth(file):
    return all(same(getattr(file, name), TRUTH[name]) for name in NAMES.values())


@pytest.mark.filterwarnings("ignore::bdris_gym.InputWarning")
@given(
    sizes=st.tuples(*[st.integers(1, 4)] * 4),
    orders=st.tuples(*[st.permutations(range(3))] * 3),
    save=st.sampled_from(SAVERS),
    suffix=st.sampled_from([".npz", ".mat"]),
    conjugate=st.sets(st.sampled_from(list(AXES))),
)
def test_any_axis_order_round_trips(tmp_path_factory, sizes, orders, save, suffix, conjugate):
    folder, truth = tmp_path_factory.mktemp("orders"), with_users(*sizes)
    stored, links = {}, {}
    for (link, name), order in zip(NAMES.items(), orders, strict=True):
        stored[link] = (truth[name].conj() if link in conjugate else truth[name]).transpose(order)
        links[link] = f"{link}:{','.join(AXES[link][axis] for axis in order)}"
    save(folder / "in", stored)
    convert(folder / "in", folder / f"out{suffix}", conjugate=conjugate, **links)
    file = result(folder / f"out{suffix}")
    assert all(same(getattr(file, name), truth[name]) for name in NAMES.values())


def test_a_clean_conversion_warns_of_nothing_and_says_what_it_made(tmp_path, capsys):
    # Per gain: −80, −60 and −50 dB. So ‖h‖² = −74 dB, and ‖h2‖²·‖H1‖² = −110 + 7.8 + 13.8 dB.
    shapes = {"D": (20, 3, 4), "F": (20, 6, 4), "A": (20, 3, 6)}
    save_npz(tmp_path / "in.npz", {name: np.full(shape, 1j) for name, shape in shapes.items()})
    assert main(arguments("--gain-db=direct=-80", "--gain-db=feed=-60,access=-50")) == 0
    out, err = capsys.readouterr()
    assert err == ""
    assert "20 blocks, 3 users, 4 antennas, 6 elements" in out
    assert "direct   -80.0 dB" in out and "feed     -60.0 dB" in out and "access   -50.0 dB" in out
    assert "-4.0 dB direct, -18.4 dB at most through the panel" in out
    assert "--set channels=out.npz --set noise_dbw=-90 --set group_size=3" in out
    assert np.allclose(result().H1, 1e-3j, rtol=1e-6, atol=0)


def test_one_file_for_each_link_in_its_own_format(tmp_path):
    np.save("direct link.npy", np.asfortranarray(TRUTH["h"]).astype(">c16"))
    save_v7(tmp_path / "feed.mat", {"site": {"note": "a", "bs": {"G": TRUTH["H1"]}, "n": 1}})
    with h5py.File("access.h5", "w") as file:
        file["run/users/h"] = TRUTH["h2"]
        file["run/again"] = file["run"]
    links = {"direct": "direct link:time,user,antenna", "feed": "site.bs.G:time,element,antenna"}
    for name in ("run.users.h", "/run/users/h"):
        files = ["direct link.npy", "feed.mat", "access.h5"]
        convert(files, "out.npz", **links, access=f"{name}:time,user,element", overwrite=True)
        assert holds_the_truth(result())


def test_a_struct_in_a_v73_file(tmp_path):
    save_v73(tmp_path / "in.mat", {f"s/{name}": array for name, array in THEIRS.items()})
    convert("in.mat", "out.npz", **{link: f"s.{text}" for link, text in LINKS.items()})
    assert holds_the_truth(result())


@pytest.mark.parametrize("save", [save_v5, save_v7, save_v73])
def test_equal_cells_are_more_axes_at_the_end(tmp_path, save, capsys):
    stored = {
        "D": cells(TRUTH["h"], axes=2),
        "F": cells(TRUTH["H1"]).T,
        "A": cells([cells(block) for block in TRUTH["h2"]]),
    }
    save(tmp_path / "in.mat", stored)
    show("in.mat")
    assert "F 4 x 2 x 20 cells complex" in " ".join(capsys.readouterr().out.split())
    links = {"direct": "D:antenna,time,user", "feed": "F:element,antenna,time"}
    convert("in.mat", "out.npz", **links, access="A:element,user,time")
    assert holds_the_truth(result())


@pytest.mark.parametrize("save", [save_v7, save_v73])
def test_a_real_cell_among_complex_ones_keeps_their_phases(tmp_path, save):
    feeds = [TRUTH["H1"][0].real, *TRUTH["H1"][1:]]
    save(tmp_path / "in.mat", THEIRS | {"F": cells(feeds)})
    convert("in.mat", "out.npz", **LINKS | {"feed": "F:element,antenna,time"})
    assert same(result().H1, np.array(feeds))


def test_cells_inside_a_struct_leave_its_other_fields_readable(tmp_path):
    fields = {"ragged": cells([np.eye(2), np.eye(3), np.eye(2)]), "F": cells(TRUTH["H1"])}
    save_v7(tmp_path / "in.mat", {"s": fields | {"D": TRUTH["h"], "A": TRUTH["h2"]}})
    links = {link: f"s.{text}" for link, text in LINKS.items()}
    convert("in.mat", "out.npz", **links | {"feed": "s.F:element,antenna,time"})
    assert holds_the_truth(result())


@pytest.mark.parametrize("save", [save_v7, save_v73])
@pytest.mark.parametrize("last", [TRUTH["H1"][0].T, np.zeros((0, 0))])
def test_unequal_cells_are_refused(tmp_path, save, last, refused):
    save(tmp_path / "in.mat", THEIRS | {"F": cells([*TRUTH["H1"][1:], last])})
    line = refused(main, *arguments(files=["in.mat"], feed="F:element,antenna,time"))
    assert "cells of F cannot be stacked" in line


@pytest.mark.skipif(sys.platform == "win32", reason="the line is quoted for another shell")
@pytest.mark.parametrize(
    ("wrap", "name"),
    [(lambda x: x, "0"), (lambda x: (7, x), "1"), (lambda x: {"G": x, "note": "a"}, "G")],
)
def test_the_line_that_converts_a_torch_file_runs(refused, monkeypatch, wrap, name):
    import torch

    torch.save(wrap(torch.tensor(TRUTH["H1"].conj(), requires_grad=True).conj()), "my feed.pt")
    _, _, code, path = shlex.split(refused(main, "show", "my feed.pt").partition("with: ")[2])
    monkeypatch.setattr(sys, "argv", ["-c", path])
    exec(code, {})
    feed = f"{name}:time,element,antenna"
    convert(["in.npz", "my feed.pt.npz"], "out.npz", **LINKS | {"feed": feed})
    assert holds_the_truth(result())


def test_show_fails_on_a_file_of_which_it_read_nothing(tmp_path, refused):
    with zipfile.ZipFile("table.xlsx", "w") as archive:
        archive.writestr("sheet.xml", "<a/>")
    assert "table.xlsx: No array of numbers" in refused(main, "show", "in.npz", "table.xlsx")
    np.save("links.npy", np.array({"G": 1}))
    assert "only links (object)" in refused(main, "show", "links.npy")


@pytest.mark.parametrize("counter", ["PKT", "MATLAB_step", "MATLAB step"])
def test_text_that_starts_as_a_file_of_arrays_does_is_a_trace(tmp_path, capsys, counter):
    (tmp_path / "log.csv").write_text(f"{counter},rssi\n1,-60\n2,-61\n3,-75\n4,-60\n")
    assert main(["show", "log.csv"]) == 0
    assert "25" in capsys.readouterr().out.partition("is a blockage trace")[2]


def test_files_that_share_a_name(tmp_path, refused):
    for name, array in THEIRS.items():
        (tmp_path / name).mkdir()
        save_v7(tmp_path / name / "H.mat", {"H": array})
    files = [f"{name}/H.mat" for name in THEIRS]
    bare = {link: f"H{text[1:]}" for link, text in LINKS.items()}
    assert "H.mat:H:AXES" in refused(main, *arguments(files=files, **bare))
    full = {link: f"{text[0]}/H.mat:H{text[1:]}" for link, text in LINKS.items()}
    assert main(arguments(files=files, **full)) == 0
    assert holds_the_truth(result())


def test_a_v4_file():
    truth = clean()
    stored = {"note": "text", "d": truth["h"], "G": truth["H1"][0], "r": truth["h2"].T}
    scipy.io.savemat("in.mat", stored, format="4")
    convert(
        "in.mat",
        "out.npz",
        direct="d:time,antenna",
        feed="G:element,antenna",
        access="r:element,time",
    )
    assert same(result().h2[:, 0], truth["h2"]) and same(result().H1, truth["H1"][:1])


@pytest.mark.parametrize("order", "<>")
def test_matlab_stores_whole_numbers_small_in_either_byte_order(tmp_path, order, capsys):
    parts = [
        (6, struct.pack(f"{order}2I", 0x806, 0)),  # a complex double
        (5, struct.pack(f"{order}2i", 1, 1)),
        (1, b"z"),
        (3, struct.pack(f"{order}h", -300)),
        (9, struct.pack(f"{order}d", 0.5)),
    ]
    matrix = element(14, b"".join(element(*part, order) for part in parts), order)
    header = b"MATLAB 5.0".ljust(124) + struct.pack(f"{order}2H", 0x100, 0x4D49)
    (tmp_path / "z.mat").write_bytes(header + matrix)
    show("z.mat")
    assert "= -300+0.5j" in capsys.readouterr().out


def test_links_without_time_or_user_are_repeated(tmp_path, capsys):
    stored = {"D": TRUTH["h"][:, 0], "F": TRUTH["H1"][0], "A": TRUTH["h2"][0]}
    save_v7(tmp_path / "in.mat", stored)
    links = {
        "direct": "D:time,antenna",
        "feed": "F:element,antenna,time",
        "access": "A:user,element",
    }
    convert("in.mat", "out.npz", **links)
    file, out = result(), capsys.readouterr().out
    assert same(file.h, TRUTH["h"][:, [0, 0, 0]]) and same(file.h2, TRUTH["h2"][[0] * 20])
    assert same(file.H1, TRUTH["H1"][:1])
    assert out.count("the same in every block") == 2 and out.count("the same for every user") == 1


def test_a_snapshot_with_no_direct_link_plays_without_a_warning(tmp_path):
    rng = np.random.default_rng(0)
    save_v7(tmp_path / "in.mat", {"G": gaussian(rng, 16, 4), "r": gaussian(rng, 16)})
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        links = {"direct": None, "feed": "G:element,antenna", "access": "r:element"}
        convert("in.mat", "out.mat", **links, gain_db={"feed": -50, "access": -40})
        env = gym.make(SWITCH, channels="out.mat")
    file = result("out.mat")
    assert same(file.h, np.zeros((1, 1, 4))) and channel_warnings(file, Scenario()) == []
    env.reset(seed=0)
    assert env.step(0)[1] == 0 and env.step(1)[1] > 0


@pytest.mark.filterwarnings("ignore::bdris_gym.InputWarning")
def test_los_flags(tmp_path):
    for los in ("flags", "flags:user,time", "in.npz:flags"):
        convert("in.npz", "out.npz", **LINKS, los=los, overwrite=True)
        assert same(result().los, TRUTH["los"])
    square = with_users(blocks=3)
    save_npz(tmp_path / "in.npz", dict(zip("DFAL", square.values(), strict=False)))
    with pytest.raises(InputError, match="Give --los VARIABLE:AXES"):
        convert("in.npz", "other.npz", **LINKS, los="L")


def test_gains_are_judged_after_scaling(tmp_path):
    save_npz(tmp_path / "in.npz", THEIRS | {"F": 3e3 * TRUTH["H1"].real})
    with pytest.raises(InputError, match=r"F reaches.*--gain-db"):
        convert("in.npz", "out.npz", **LINKS)
    with pytest.warns(InputWarning, match="H1 are real, and look like real parts"):
        convert("in.npz", "out.npz", **LINKS, gain_db={"feed": -60})
    assert np.allclose(result().H1, 3 * TRUTH["H1"].real, rtol=1e-6, atol=0)


@pytest.mark.parametrize("divided", ["DA", "DF"])
def test_gains_divided_by_the_noise_are_recognised_and_put_back(tmp_path, divided, refused, capsys):
    save_npz(tmp_path / "in.npz", THEIRS | {name: THEIRS[name] / 1e-5 for name in divided})
    assert "--divided-by-noise" in refused(main, *arguments())
    assert main(arguments("--divided-by-noise", "-100")) == 0
    out, err = capsys.readouterr()
    assert "--set noise_dbw=-100" in out and err == ""
    for name in NAMES.values():
        np.testing.assert_allclose(getattr(result(), name), TRUTH[name], rtol=1e-6)


def test_mending_one_path_of_such_gains_is_warned_of(tmp_path):
    save_npz(tmp_path / "in.npz", THEIRS | {"A": 1e5 * THEIRS["A"]})
    with pytest.warns(InputWarning, match=r"A is stored at \+40 dB.*--divided-by-noise"):
        convert("in.npz", "out.npz", **LINKS, gain_db={"access": -75})
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        convert("in.npz", "both.npz", **LINKS, gain_db={"access": -75, "direct": -75})


def test_the_command_prints_warnings_as_lines(tmp_path, capsys):
    save_npz(
        tmp_path / "in.npz", {k: 1e3 * v for k, v in THEIRS.items()} | {"episode": np.ones(20)}
    )
    assert main(arguments()) == 0
    snr, lost = capsys.readouterr().err.splitlines()
    assert snr.startswith("warning: out.npz: The SNR is implausible")
    assert "Not carried over: episode" in lost


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"direct": "D"}, "names no axes"),
        ({"direct": "VARIABLE:AXES"}, "in place of VARIABLE:AXES"),
        ({"direct": "d:time,user,antenna"}, "No given file holds a variable 'd'"),
        ({"direct": "D:time,user,element"}, "--direct cannot have the axes"),
        ({"direct": "D:time,time,antenna"}, "--direct cannot have the axes"),
        ({"feed": "F:time,user,antenna"}, "--feed cannot have the axes"),
        ({"direct": "D:time,antenna"}, "cannot read as time,antenna"),
        ({"direct": "D:user,time,antenna"}, "time axis differ: 3 in --direct D"),
        ({"feed": "F:time,antenna,element"}, "antenna axis differ"),
        ({"direct": "text:time"}, "not a plain array"),
    ],
)
def test_bad_names_and_axes_point_to_show(refused, tmp_path, changes, message):
    line = refused(main, *arguments(**changes))
    assert message in line and "bdris-channels show" in line
    assert not (tmp_path / "out.npz").exists()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (arguments(direct="flags:user,time"), "flags is logical"),
        (arguments(los="D:time,user"), "D is complex"),
        (arguments(conjugate="acess"), "Did you mean 'access'"),
        (arguments(direct="none", conjugate="direct"), "--direct is none"),
        (arguments("--gain-db=feed"), "as in feed=-60"),
        (arguments("--gain-db=feed=nan"), "Give decibels"),
        (arguments("--gain-db=feed=1", "--gain-db=feed=2"), "twice"),
        (arguments("--divided-by-noise=nan"), "noise_dbw"),
        (arguments("--divided-by-noise=110"), "mostly negative"),
        (arguments(out="out.csv"), "End it in .npz or .mat"),
        (arguments("--overwrite", out="./in.npz"), "one of the files to convert"),
        (arguments(files=["gone.mat"]), "Cannot read the channel file gone.mat"),
        (["show", __file__], "neither a .npz nor a .mat"),
        (["show", "."], "holds 0 traces"),
        (["convert", "in.npz"], "--direct"),
        ([], "--help"),
    ],
)
def test_other_bad_input(refused, given, message):
    assert message in refused(main, *given)


def test_out_is_replaced_only_when_asked(refused, tmp_path):
    (tmp_path / "out.npz").write_text("mine")
    assert "--overwrite" in refused(main, *arguments())
    assert (tmp_path / "out.npz").read_text() == "mine"
    assert main(arguments("--overwrite")) == 0 and holds_the_truth(result())


def test_a_file_too_large_to_open_is_not_written(monkeypatch, refused):
    monkeypatch.setattr(conversion, "MAX_VALUES", 500)
    assert "would hold 520 values" in refused(main, *arguments())


@savers
def test_show_gives_shape_kind_and_level(tmp_path, save, capsys):
    arrays = {
        "G": np.full((5, 3, 2), 0.01j),
        "loss": np.array([[-3.0, 4.0], [0.0, 0.0]]),
        "clear": np.eye(4, dtype=bool),
        "holes": np.full((2, 2), np.nan),
    }
    save(tmp_path / "theirs", arrays)
    assert main(["show", "theirs"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "G 5 x 3 x 2 complex -40.0 dB" in lines
    assert "loss 2 x 2 real 8.0 dB, from -3 to 4" in lines
    assert "clear 4 x 4 logical 25% true" in lines
    assert "holes 2 x 2 real holds NaN or infinity" in lines
    assert " ".join(lines).count("--feed VARIABLE:AXES") == 1
    assert any("--conjugate direct,access" in line for line in lines)


def test_show_lists_what_it_cannot_read_and_spells_out_control_characters(tmp_path, capsys):
    save_v7(tmp_path / "w.mat", {"s": {"label": "ab", "c": np.array([1, "a"], object)}, "n": 1})
    with (tmp_path / "w.mat").open("ab") as file:
        file.write(MATLAB_STRING)
    save_npz(tmp_path / "w.npz", {"\x1b[2J": np.array([{}]), "n": 1})
    show(["w.mat", "w.npz"])
    lines = {" ".join(line.split()) for line in capsys.readouterr().out.splitlines()}
    assert {"s.label 1 x 2 text", "s.c 2 x 1 cell", "note object", r"\x1b[2J 1 object"} <= lines


@pytest.mark.skipif(sys.platform == "win32", reason="the line is quoted for another shell")
def test_the_line_that_show_prints_runs(tmp_path, capsys):
    truth = clean()
    save_v7(tmp_path / "my file.mat", {"h": truth["h"].T, "H1": truth["H1"], "h2": truth["h2"]})
    show("my file.mat")
    (line,) = (x for x in capsys.readouterr().out.splitlines() if "bdris-channels convert" in x)
    assert main(shlex.split(line)[1:]) == 0
    assert same(result("site.npz").h[:, 0], truth["h"])


def test_an_export_holds_each_antenna_of_a_user():
    export_channels("out.npz", episodes=1, episode_blocks=2, user_antennas=3)
    assert result().h.shape == (2, 3, 6)


def test_the_package_imports_nothing_heavy():
    heavy = "{'h5py', 'scipy.io', 'torch', 'matplotlib'}"
    code = f"import sys, bdris_gym.channels; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
