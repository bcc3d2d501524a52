"""Small channel sets, and the ways in which people's tools write them."""

import struct

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import gaussian

from bdris_gym.files.channel_reader import load_channel_file


def element(code, data, order="<"):
    """A data element of a MATLAB v5 file."""
    return struct.pack(f"{order}2I", code, len(data)) + data + bytes(-len(data) % 8)


# `note = "text"`, which SciPy cannot write. Unlike all other classes, an object has no shape.
MATLAB_STRING = element(
    14,
    element(6, struct.pack("<2I", 17, 0))
    + b"".join(element(1, text) for text in (b"note", b"MCOS", b"string"))
    + element(14, b""),
)


def same(got, expected):
    """Whether the shapes agree, and the values to the precision that is kept."""
    return got.shape == expected.shape and (got == expected.astype(got.dtype)).all()


def with_users(blocks=20, users=3, antennas=2, elements=4):
    rng = np.random.default_rng(1)
    return {
        "h": 1e-3 * gaussian(rng, blocks, users, antennas),
        "H1": 1e-3 * gaussian(rng, blocks, elements, antennas),
        "h2": 1e-3 * gaussian(rng, blocks, users, elements),
        "los": rng.random((blocks, users)) < 0.5,
        "position": rng.random((blocks, users, 3)),
    }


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


def cells(array, axes=1):
    """A MATLAB cell array that runs over the first axes of `array`."""
    held = np.empty(np.shape(array)[:axes] if axes > 1 else len(array), object)
    for index in np.ndindex(held.shape):
        held[index] = array[index if axes > 1 else index[0]]
    return np.atleast_2d(held)


def save_npz(path, arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)


def save_v5(path, arrays):
    scipy.io.savemat(path, arrays, appendmat=False)


def save_v7(path, arrays):
    scipy.io.savemat(path, arrays, appendmat=False, do_compression=True, oned_as="column")


def save_v73(path, arrays):
    """MATLAB's layout: a text header, reversed axes, and complex numbers as two fields."""

    def store(file, name, array):
        stored = np.atleast_2d(array).T
        matlab_class = {"b": "logical", "O": "cell"}.get(stored.dtype.kind, "double")
        if matlab_class == "cell":
            inner = (f"#refs#/{name.removeprefix('#refs#/')}_{i}" for i in range(stored.size))
            cells = [store(file, *each).ref for each in zip(inner, stored.flat, strict=True)]
            stored = np.array(cells, h5py.ref_dtype).reshape(stored.shape)
        elif np.iscomplexobj(stored):
            stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
        file[name] = stored.astype(np.uint8) if matlab_class == "logical" else stored
        file[name].attrs["MATLAB_class"] = np.bytes_(matlab_class)
        return file[name]

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            store(file, name, array)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[name] = array


SAVERS = [save_npz, save_v5, save_v7, save_v73, save_hdf5]
savers = pytest.mark.parametrize("save", SAVERS)


def load(tmp_path, arrays, save=save_npz):
    save(tmp_path / "my channels é.dat", arrays)
    return load_channel_file(str(tmp_path / "my channels é.dat"))
