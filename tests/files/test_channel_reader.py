import io
import itertools
import struct
import subprocess
import sys
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import FIXTURES
from writers import (
    MATLAB_STRING,
    SAVERS,
    cells,
    clean,
    element,
    load,
    same,
    save_hdf5,
    save_npz,
    save_v5,
    save_v7,
    savers,
    with_users,
)

from bdris_gym import InputError, Scenario
from bdris_gym.files import variables
from bdris_gym.files.channel_format import save_channel_file
from bdris_gym.files.channel_reader import load_channel_file
from bdris_gym.files.containers import open_variables
from bdris_gym.files.values import read_plain


def each(change):
    return lambda arrays: {name: change(array) for name, array in arrays.items()}


def with_starts(starts):
    return lambda a: {k: v for k, v in a.items() if k != "episode"} | {"episode_starts": starts}


HABITS = {
    "clean": dict,
    "time last": each(lambda a: np.moveaxis(a, 0, -1)),
    "only h2 time last": lambda a: a | {"h2": a["h2"].T},
    "spare axes": each(lambda a: a[None, :, None, ..., None]),
    "single": each(lambda a: a.astype(np.complex64) if np.iscomplexobj(a) else a),
    "los as double": lambda a: a | {"los": a["los"].astype(float)},
    "other case": lambda a: {name.swapcase(): array for name, array in a.items()},
    "whole workspace": lambda a: a | {"fc": np.array(2.9e9), "H": np.eye(3)},
    "starts from 0": with_starts(np.array([0, 10])),
    "starts from 1": with_starts(np.array([1.0, 11.0])),
}


@savers
@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("sizes", [(2, 4), (1, 4), (4, 4), (3, 1)])
def test_files_as_people_save_them(tmp_path, save, habit, sizes):
    arrays = clean(20, *sizes)
    file = load(tmp_path, HABITS[habit](arrays), save)
    for name in ("h", "H1", "h2", "los", "position"):
        got = file.H1 if name == "H1" else getattr(file, name)[:, 0]
        assert got.shape == arrays[name].shape
        assert (got == arrays[name].astype(got.dtype)).all()
    assert list(file.episode_starts) == [0, 10]


@savers
def test_a_fixed_h1_and_no_optional_arrays(tmp_path, save):
    arrays = clean()
    file = load(tmp_path, {"h": arrays["h"].T, "H1": arrays["H1"][0], "h2": arrays["h2"].T}, save)
    assert file.H1.shape == (1, 4, 2)
    assert (arrays["H1"][0].astype(np.complex64) == file.H1).all()
    assert file.los is None and file.position is None


@savers
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"h2": None}, "array h2 is missing.*convert.*show"),
        ({"h2": np.ones((19, 4)) * 1j}, r"h2 has shape \(19, 4\).*T = 20"),
        ({"los": np.ones(19)}, "los has shape.*T = 20"),
        ({"H1": np.ones((3, 4)) * 1j}, "H1 has shape.*Save H1 as.*convert.*show"),
        ({"h": np.ones((20, 2, 3)) * 1j}, "h has shape.*same blocks and users.*convert"),
        ({"h": np.ones((20, 2, 3, 4)) * 1j}, "h has shape.*an axis too many.*convert"),
        ({"h2": np.ones((20, 4), bool)}, "h2 is logical"),
        ({"h": np.zeros((0, 0))}, "h is empty"),
        ({"h": np.full((20, 2), np.nan)}, r"h holds NaN.*\(0, 0\)"),
        ({"h": np.full((20, 2), -60.0)}, "h reaches 60.*decibels"),
        ({"los": np.full(20, 2)}, "los holds values other"),
        ({"format_version": np.array(3)}, "Upgrade"),
        ({"episode": None, "episode_starts": np.array([5, 10])}, "episode_starts must"),
        ({"los": None, "LOS": np.ones(20), "Los": np.ones(20)}, "could be los"),
    ],
)
def test_bad_files(tmp_path, save, change, message):
    arrays = {name: array for name, array in (clean() | change).items() if array is not None}
    with pytest.raises(InputError, match=f"my channels.*{message}"):
        load(tmp_path, arrays, save)


def test_ambiguous_axes_are_refused_until_the_file_says_which(tmp_path):
    arrays = clean(blocks=9, elements=9)
    with pytest.raises(InputError, match=r"axes of h2 are ambiguous.*time_axis"):
        load(tmp_path, arrays)
    last = HABITS["time last"](arrays)
    for saved in (arrays | {"time_axis": 0}, last | {"time_axis": -1}):
        assert (load(tmp_path, saved).h2[:, 0] == arrays["h2"].astype(np.complex64)).all()


@savers
def test_a_cut_file_is_called_damaged(tmp_path, save):
    path = tmp_path / "cut"
    save(path, clean())
    path.write_bytes(path.read_bytes()[:1500])
    with pytest.raises(InputError, match="damaged"):
        load_channel_file(str(path))


@pytest.mark.parametrize(
    ("compression", "message"), [(32015, "/h is .* filter 32015.*h5repack"), ("gzip", "damaged")]
)
def test_a_missing_hdf5_filter_is_told_from_damage(tmp_path, compression, message):
    save_hdf5(path := tmp_path / "c.h5", {name: clean()[name] for name in ("H1", "h2")})
    with h5py.File(path, "r+") as file:
        options = {"chunks": (20, 2), "compression": compression, "allow_unknown_filter": True}
        file.create_dataset("h", (20, 2), complex, **options).id.write_direct_chunk((0, 0), b"abc")
    with pytest.raises(InputError, match=message):
        load_channel_file(str(path))


@pytest.mark.parametrize(("offset", "value"), [(8, 1), (10, 9)], ids=["password", "deflate64"])
def test_a_zip_that_python_cannot_unpack_is_not_called_damaged(tmp_path, offset, value):
    save_npz(path := tmp_path / "c.npz", clean())
    saved = bytearray(path.read_bytes())
    saved[saved.index(b"PK\1\2") + offset] = value
    path.write_bytes(saved)
    with pytest.raises(InputError, match=r"h\.npy has a password, or a compression.*Unpack"):
        load_channel_file(str(path))


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    with pytest.raises(InputError, match="h is not a plain array"):
        load(tmp_path, clean() | {"h": np.array([Trap()])})
    assert not (tmp_path / "sprung").exists()


def test_the_size_limit_is_checked_from_the_headers(tmp_path):
    header = io.BytesIO()
    description = {"descr": "<c16", "fortran_order": False, "shape": (10**10, 6)}
    np.lib.format.write_array_header_1_0(header, description)
    with (
        zipfile.ZipFile(tmp_path / "big.npz", "w") as archive,
        h5py.File(tmp_path / "big.mat", "w") as hdf,
    ):
        for name in ("h", "H1", "h2"):
            archive.writestr(f"{name}.npy", header.getvalue())
            hdf.create_dataset(name, (6, 10**10), float, chunks=(6, 10))
    for name in ("big.npz", "big.mat"):
        with pytest.raises(InputError, match="over the limit"):
            load_channel_file(str(tmp_path / name))


def test_sizes_come_from_the_file(tmp_path):
    path = tmp_path / "eight.npz"
    save_npz(path, clean(elements=8))
    scenario = Scenario(channels=path)
    assert (scenario.num_antennas, scenario.num_elements) == (2, 8)
    with pytest.raises(InputError, match="the channel file has 2"):
        Scenario(channels=path, num_antennas=6)
    with pytest.raises(InputError, match="Cannot read the channel file"):
        Scenario(channels=tmp_path / "gone.npz")


@savers
@pytest.mark.parametrize("sizes", [(20, 3, 2, 4), (20, 3, 1, 4), (20, 1, 2, 4), (1, 3, 2, 4)])
def test_several_users(tmp_path, save, sizes):
    arrays = with_users(*sizes)
    file = load(tmp_path, arrays, save)
    assert all(same(getattr(file, name), array) for name, array in arrays.items())
    assert not file.warnings


def test_matlab_drops_a_single_antennas_axis(tmp_path):
    arrays = with_users(antennas=1)
    file = load(tmp_path, arrays | {name: arrays[name][..., 0] for name in ("h", "H1")}, save_v7)
    assert same(file.h, arrays["h"]) and same(file.H1, arrays["H1"])


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_whatever_is_saved_opens_as_it_was(tmp_path, suffix):
    for index, sizes in enumerate(itertools.product([1, 3, 6], repeat=4)):
        arrays, path = with_users(*sizes), tmp_path / f"{index}{suffix}"
        arrays["H1"] = arrays["H1"][: 1 if index % 2 else None]
        save_channel_file(path, arrays)
        file = load_channel_file(str(path))
        assert all(same(getattr(file, name), array) for name, array in arrays.items()), sizes
        assert not file.warnings


def test_a_user_axis_is_never_guessed_silently(tmp_path):
    one_block = with_users(blocks=1, users=8)
    as_blocks = load(tmp_path, one_block)
    assert same(as_blocks.h, one_block["h"].swapaxes(0, 1))
    assert "read as 8 blocks of one user" in as_blocks.warnings[0]
    assert same(load(tmp_path, one_block | {"format_version": 2}).h, one_block["h"])
    first_release = load(tmp_path, one_block | {"format_version": 1})
    assert same(first_release.h, as_blocks.h) and not first_release.warnings

    users_first = with_users(blocks=3, users=20)
    users_first["H1"] = users_first["H1"][0]
    assert "read as 3 blocks of 20 users" in load(tmp_path, users_first).warnings[0]
    assert not load(tmp_path, users_first | {"time_axis": 0}).warnings

    cube = with_users(4, 2, 4, 4)
    with pytest.raises(InputError, match=r"axes of h are ambiguous.*convert"):
        load(tmp_path, cube | {"H1": cube["H1"][0]})


@savers
def test_time_last_with_users_is_sent_to_convert(tmp_path, save):
    arrays = with_users(antennas=4)
    arrays = {"h": arrays["h"].T, "h2": arrays["h2"].T, "H1": np.moveaxis(arrays["H1"], 0, -1)}
    with pytest.raises(InputError, match="bdris-channels convert"):
        load(tmp_path, arrays, save)


def test_a_file_of_version_1():
    stored = np.load(FIXTURES / "channels_v1.npz")
    file = load_channel_file(str(FIXTURES / "channels_v1.npz"))
    assert stored["format_version"] == 1 and same(file.H1, stored["H1"])
    for name in ("h", "h2", "los", "position"):
        assert same(getattr(file, name), stored[name][:, None])


def test_a_file_of_release_0_2_opens_whole():
    stored = np.load(FIXTURES / "channels_v2.npz")
    file = load_channel_file(str(FIXTURES / "channels_v2.npz"))
    assert stored["format_version"] == 2 and file.h.shape == (10, 2, 3)
    assert all(
        same(getattr(file, key), stored[key]) for key in ("h", "H1", "h2", "los", "position")
    )
    assert file.episode_starts.tolist() == [0, 5] and file.warnings == ()


@savers
def test_a_snapshot(tmp_path, save):
    arrays = clean(blocks=1)
    file = load(tmp_path, {name: arrays[name][0] for name in ("h", "H1", "h2")}, save)
    assert same(file.h[0], arrays["h"]) and same(file.H1, arrays["H1"]) and not file.warnings


def test_plain_hdf5_keeps_a_square_h1_as_stored(tmp_path):
    arrays = clean(antennas=4)
    file = load(tmp_path, arrays | {"H1": arrays["H1"][0]}, save_hdf5)
    assert same(file.H1, arrays["H1"][:1]) and not file.warnings


def test_plain_hdf5_from_a_tool_that_reverses_axes(tmp_path):
    arrays = clean()
    assert same(load(tmp_path, each(np.transpose)(arrays), save_hdf5).H1, arrays["H1"])
    square = load(tmp_path, each(np.transpose)(clean(antennas=4)), save_hdf5)
    assert "H1 is square" in square.warnings[0]
    # The shapes fit either way, and only time_axis shows the reversal.
    arrays = clean(antennas=4)
    file = load(tmp_path, each(np.transpose)(arrays) | {"time_axis": 0}, save_hdf5)
    assert same(file.H1, arrays["H1"]) and not file.warnings


@savers
def test_names_taken_by_letter_case_are_told(tmp_path, save):
    a = clean()
    file = load(tmp_path, {"Hd": a["h"], "H1": a["H1"], "H2": a["h2"], "H": 2 * a["h"]}, save)
    (warning,) = file.warnings
    assert "Took H as h, H2 as h2" in warning and "left over Hd." in warning


@savers
def test_unrelated_variables_that_match_by_case_are_left_out(tmp_path, save):
    links = {name: clean()[name] for name in ("h", "H1", "h2")}
    others = {"LoS": links["H1"][0], "Position": np.ones(3), "Episode": np.full(20, np.nan)}
    file = load(tmp_path, links | others, save)
    assert file.los is None and file.position is None
    assert [warning.partition(" was left out")[0] for warning in file.warnings] == list(others)


def test_a_workspace_with_an_object(tmp_path):
    path, arrays = tmp_path / "workspace.mat", clean()
    save_v7(path, arrays | {"options": {"name": "text"}, "cells": np.array([1, "a"], object)})
    saved = path.read_bytes()
    path.write_bytes(saved[:128] + MATLAB_STRING + saved[128:])
    file = load_channel_file(str(path))
    assert same(file.H1, arrays["H1"]) and not file.warnings


def test_a_wrong_checksum_is_called_damaged(tmp_path):
    path = tmp_path / "flipped.mat"
    # An odd number of singles is padded, so reading them stops short of the checksum.
    save_v7(path, {name: clean(5, 2, 3)[name].astype(np.complex64) for name in ("h", "H1", "h2")})
    saved = path.read_bytes()
    path.write_bytes(saved[:-1] + bytes([saved[-1] ^ 1]))
    with pytest.raises(InputError, match="damaged"):
        load_channel_file(str(path))


def test_a_variable_whose_checksum_matlab_left_out(tmp_path):
    save_v5(path := tmp_path / "c.mat", {"h": (h := clean()["h"])})
    saved = path.read_bytes()
    path.write_bytes(saved[:128] + compressed(zlib.compress(saved[128:])[:-4]))
    with open_variables(path) as held:
        assert same(read_plain(held["h"]), h)


def test_a_download_that_ends_in_zeros_is_not_taken_for_that(tmp_path):
    save_v7(path := tmp_path / "c.mat", {"h": clean(200)["h"].round(5)})
    path.write_bytes(path.read_bytes()[:-500] + bytes(500))
    with pytest.raises(InputError, match="damaged"), open_variables(path) as held:
        read_plain(held["h"])


@pytest.mark.parametrize("version", ["4", pytest.param("5", marks=pytest.mark.slow)])
def test_any_wrong_byte_of_a_mat_file_gets_at_worst_a_message(tmp_path, version):
    """Some of these crash SciPy's reader."""
    nested = {"s": {"c": cells(np.ones((2, 1, 1)))}} if version == "5" else {}
    scipy.io.savemat(
        whole := io.BytesIO(), {"h": np.ones((1, 3)), "g": 1j} | nested, format=version
    )
    saved, refusals = whole.getvalue(), 0
    for at, bits in itertools.product(range(len(saved)), (8, 255)):
        (tmp_path / "c").write_bytes(saved[:at] + bytes([saved[at] ^ bits]) + saved[at + 1 :])
        try:
            with open_variables(tmp_path / "c") as held:
                for variable in held.values():
                    if variable.fill and variable.size < 100:
                        read_plain(variable)
        except InputError:
            refusals += 1
    assert 0 < refusals < len(saved)


def compressed(packed):
    return struct.pack("<2I", 15, len(packed)) + packed


def matrix(matlab_class, shape, name, content):
    header = element(6, struct.pack("<2I", matlab_class, 0)) + element(
        5, struct.pack("<2i", *shape)
    )
    return element(14, header + element(1, name) + content)


UNDER_A_CAP = """
import pathlib, resource, sys
from bdris_gym.channels.__main__ import main
used = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**26, used + 2**26))
sys.stderr = sys.stdout
for name in sys.argv[1:]:
    links = [f"--feed={name}:element,antenna", f"--access={name}:element,user", "--direct=none"]
    main(["convert", name.partition(":")[0], "--out=out.npz", *links])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_input_past_a_limit_is_refused_in_little_memory(tmp_path):
    side = 12_000
    claimed = matrix(6, (10**5, 10**5), b"", element(9, b""))
    inflating = matrix(9, (side, side), b"", element(2, bytes(side * side)))
    field = element(5, struct.pack("<i", 8)) + element(1, b"f".ljust(8, b"\0"))
    contents = {
        "claim.mat:x": matrix(6, (10**5, 10**5), b"x", element(9, b"")),
        "in_cell.mat:x": matrix(1, (1, 1), b"x", claimed),
        "in_struct.mat:x.f": matrix(2, (1, 1), b"x", field + claimed),
        "inflating.mat:x.f": matrix(2, (1, 1), b"x", field + inflating),
        "cells.mat:x": matrix(1, (1, 1), b"x", matrix(1, (30_000, 30_000), b"", b"")),
    }
    for name, content in contents.items():
        packed = compressed(zlib.compress(content, 1))
        (tmp_path / name.partition(":")[0]).write_bytes(bytes(124) + b"\0\1IM" + packed)
    with (tmp_path / "v4.mat").open("wb") as file:
        file.write(struct.pack("<5I", 50, side, side, 0, 2) + b"x\0")
        file.truncate(22 + side * side)
    with zipfile.ZipFile(tmp_path / "x.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open("x.npy", "w") as member:
            np.save(member, np.zeros((side, side), np.uint8))
        archive.writestr("long_header.npy", b"\x93NUMPY\2\0\xff\xff\xff\xff" + bytes(side * side))
    names = ["v4.mat:x", "x.npz:x", *contents]
    said = subprocess.check_output([sys.executable, "-c", UNDER_A_CAP, *names], cwd=tmp_path)
    *too_large, too_many = said.decode().splitlines()
    assert len(too_large) == 6 and all("134,217,728" in line for line in too_large), said
    assert "at most 100,000" in too_many


def test_running_out_of_memory_is_not_damage(tmp_path, monkeypatch):
    def no_memory(*_, **__):
        raise MemoryError

    monkeypatch.setattr(np, "load", no_memory)
    with pytest.raises(MemoryError, match=r"my channels.*free memory"):
        load(tmp_path, clean())


@pytest.mark.parametrize("save", [save for save in SAVERS if save is not save_npz])
def test_double_precision_is_read_in_pieces(tmp_path, save, monkeypatch):
    monkeypatch.setattr(variables, "_PIECE_VALUES", 5000)
    arrays, path = clean(700, 20, 50), tmp_path / "large"
    save(path, arrays)
    tracemalloc.start()
    file = load_channel_file(str(path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert same(file.H1, arrays["H1"])
    assert peak < 1.4 * file.H1.nbytes


def test_chunked_hdf5_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(variables, "_PIECE_VALUES", 20)
    arrays = {name: clean(23, 5, 7)[name] for name in ("h", "H1", "h2")}
    with h5py.File(tmp_path / "c.h5", "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, chunks=(3, 2, 2)[: array.ndim], compression=1)
    assert same(load_channel_file(str(tmp_path / "c.h5")).H1, arrays["H1"])


def test_a_transposed_h1_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"H1 has shape \(2, 4\)"):
        load(tmp_path, clean() | {"H1": clean()["H1"][0].T})
