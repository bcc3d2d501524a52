import io
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import gaussian

from bdris_gym import InputError, Scenario
from bdris_gym._channel_files.load import load_channel_file


def clean(blocks=20, antennas=2, elements=4):
    rng = np.random.default_rng(0)
    return {
        "h": 1e-3 * gaussian(rng, blocks, antennas),
        "H1": 1e-3 * gaussian(rng, blocks, elements, antennas),
        "h2": 1e-3 * gaussian(rng, blocks, elements),
        "los": rng.random(blocks) < 0.5,
        "position": rng.integers(0, 9, (blocks, 3)) / 2,
        "episode": np.arange(blocks) // 10,
    }


def save_npz(path, arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)


def save_v5(path, arrays):
    scipy.io.savemat(path, arrays, appendmat=False)


def save_v7(path, arrays):
    scipy.io.savemat(path, arrays, appendmat=False, do_compression=True, oned_as="column")


def save_v73(path, arrays):
    """MATLAB's layout: a text header, reversed axes, and complex numbers as two fields."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = np.atleast_2d(array).T
            if np.iscomplexobj(stored):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file[name] = stored.astype(np.uint8) if stored.dtype == bool else stored
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


savers = pytest.mark.parametrize("save", [save_npz, save_v5, save_v7, save_v73])


def load(tmp_path, arrays, save=save_npz):
    save(tmp_path / "my channels é.dat", arrays)
    return load_channel_file(str(tmp_path / "my channels é.dat"))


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
        ({"h2": None}, "array h2 is missing"),
        ({"h2": np.ones((19, 4)) * 1j}, r"h2 has shape \(19, 4\).*T = 20"),
        ({"los": np.ones(19)}, "los has shape.*T = 20"),
        ({"H1": np.ones((2, 4)) * 1j}, "H1 has shape.*Save H1 as"),
        ({"h": np.ones((20, 2, 3)) * 1j}, "h has shape.*an axis too many"),
        ({"h": np.full((20, 2), np.nan)}, r"h holds NaN.*\(0, 0\)"),
        ({"h": np.full((20, 2), -60.0)}, "h reaches 60.*decibels"),
        ({"los": np.full(20, 2)}, "los holds values other"),
        ({"format_version": np.array(2)}, "Upgrade"),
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
