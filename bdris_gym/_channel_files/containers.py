"""Reads named arrays from .npz and .mat files, after checking their size from the headers."""

import math
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path

import h5py
import numpy as np
import scipy.io

from .._errors import InputError
from .contents import MAX_VALUES

# The wanted arrays, and the names of all that the file holds.
Contents = tuple[dict[str, np.ndarray], list[str]]

_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def read_arrays(path: Path, wanted: Iterable[str]) -> dict[str, np.ndarray]:
    """Those of the `wanted` arrays that the file holds, under any letter case."""
    with path.open("rb") as file:
        start = file.read(6)
    if start.startswith(b"PK"):
        reader = _read_npz
    elif h5py.is_hdf5(path):
        reader = _read_hdf5
    elif start == b"MATLAB":
        reader = _read_mat
    else:
        raise InputError(
            "This is neither a .npz nor a .mat file. Save it with numpy.savez or save(..., '-v7')."
        )
    try:
        arrays, stored = reader(path, list(wanted))
    except InputError:
        raise
    except Exception as error:  # three libraries, each with its own errors for a damaged file
        raise InputError(f"The file is damaged ({error}). Save or copy it again.") from None
    # Checked last, since a file that was cut short also lacks arrays.
    for key in ("h", "H1", "h2"):
        if key not in arrays:
            raise InputError(
                f"The array {key} is missing; the file holds {stored[:12]}. Save h, H1 and h2 by "
                "those names. For fields of a MATLAB struct s, use save(file, '-struct', 's')."
            )
    return arrays


def _read_npz(path: Path, wanted: list[str]) -> Contents:
    with zipfile.ZipFile(path) as archive:
        stored = [name.removesuffix(".npy") for name in archive.namelist()]
        names, shapes = _match(wanted, stored), {}
        for name in names.values():
            with archive.open(f"{name}.npy") as member:
                if np.lib.format.read_magic(member) == (1, 0):
                    shapes[name], _, dtype = np.lib.format.read_array_header_1_0(member)
                else:
                    shapes[name], _, dtype = np.lib.format.read_array_header_2_0(member)
            if dtype.kind not in "biufc":
                raise _not_numbers(name)
    _check_size(shapes)
    with np.load(path, allow_pickle=False) as arrays:
        return {key: arrays[name] for key, name in names.items()}, stored


def _read_mat(path: Path, wanted: list[str]) -> Contents:
    with path.open("rb") as file:
        headers = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(file)}
        names = _match(wanted, headers)
        for name in names.values():
            if not headers[name][1].startswith(_MATLAB_NUMBERS):
                raise _not_numbers(name)
        _check_size({name: headers[name][0] for name in names.values()})
        arrays = scipy.io.loadmat(file, variable_names=list(names.values()))
    for name in names.values():
        if not isinstance(arrays[name], np.ndarray):  # a sparse logical passes for a logical
            raise _not_numbers(name)
    return {key: arrays[name] for key, name in names.items()}, list(headers)


def _read_hdf5(path: Path, wanted: list[str]) -> Contents:
    with h5py.File(path, "r") as file:
        listed = [name for name in file if not name.startswith("#")]
        names = _match(wanted, listed)
        for name in names.values():
            if not _is_plain_dataset(file, name):
                raise _not_numbers(name)
        _check_size({name: file[name].shape for name in names.values()})
        arrays = {}
        for key, name in names.items():
            stored = np.asarray(file[name])
            if file[name].attrs.get("MATLAB_empty"):
                stored = np.empty(0)
            elif stored.dtype.names:
                stored = stored["real"] + 1j * stored["imag"]
            arrays[key] = stored.T  # MATLAB writes its axes in reverse
        return arrays, listed


def _is_plain_dataset(file: h5py.File, name: str) -> bool:
    """False also for anything that would read another file."""
    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        return False
    item = file[name]
    if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
        return False
    if item.dtype.names == ("real", "imag"):
        return all(item.dtype[part].kind in "iuf" for part in item.dtype.names)
    return item.dtype.kind in "biufc" and item.attrs.get("MATLAB_class") not in (b"char", "char")


def _match(wanted: list[str], stored: Iterable[str]) -> dict[str, str]:
    """Wanted name → stored name. An exact match wins over one in another case."""
    stored, names = list(stored), {}
    for key in wanted:
        alike = [key] if key in stored else [name for name in stored if name.lower() == key.lower()]
        if len(alike) > 1:
            raise InputError(f"Both {alike[0]} and {alike[1]} could be {key}. Keep one.")
        if alike:
            names[key] = alike[0]
    return names


def _check_size(shapes: Mapping[str, tuple[int, ...]]) -> None:
    sizes = {name: math.prod(map(int, shape)) for name, shape in shapes.items()}
    if sum(sizes.values()) > MAX_VALUES:
        largest = max(sizes, key=lambda name: sizes[name])
        raise InputError(
            f"{largest} has shape {shapes[largest]}, which takes the file over the limit of "
            f"{MAX_VALUES:,} values. Save fewer blocks, or one fixed H1."
        )


def _not_numbers(name: str) -> InputError:
    return InputError(
        f"{name} is not a plain array of numbers. Save it as a full numeric array, "
        "not as objects, cells, text, a struct, a link or a sparse matrix."
    )
