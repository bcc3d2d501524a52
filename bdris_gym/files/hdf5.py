"""Lists and reads the datasets of HDF5 files, MATLAB's v7.3 among them."""

from collections.abc import Iterator

import h5py
import numpy as np

from .variables import Variable, number_kind, pieces, stacked

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
_MATLAB_OTHERS = {"char": "text", "struct": "struct"}


def hdf5_variables(file: h5py.File, nested: bool, from_matlab: bool) -> Iterator[Variable]:
    """Nothing is followed that would read another file."""
    seen = {file["/"].id}  # a group may hold itself

    def walk(group: h5py.Group, prefix: str) -> Iterator[Variable]:
        for key in group:
            name = f"{prefix}{key}"
            if name.startswith("#"):  # MATLAB's own store for cells and objects
                continue
            if not isinstance(group.get(key, getlink=True), h5py.HardLink):
                yield Variable(name, (), "link")
            elif isinstance(item := group[key], h5py.Dataset):
                yield _dataset(name, item, from_matlab)
            elif "MATLAB_sparse" in item.attrs:
                yield Variable(name, (), "sparse")
            elif not isinstance(item, h5py.Group) or _matlab_class(item) not in ("", "struct"):
                yield Variable(name, (), "object")
            elif nested and item.id not in seen:
                seen.add(item.id)
                yield from walk(item, f"{name}.")
            else:
                yield Variable(name, (), _matlab_class(item) or "group")

    return walk(file, "")


def _dataset(name: str, dataset: h5py.Dataset, from_matlab: bool) -> Variable:
    matlab_class, fields = _matlab_class(dataset), dataset.dtype.names
    kind = number_kind(dataset.dtype)
    if fields in _COMPLEX_FIELDS and all(dataset.dtype[part].kind in "iuf" for part in fields):
        kind = "complex"

    def fill(out: np.ndarray) -> None:
        for piece in pieces(dataset.shape, dataset.chunks):
            values, part = dataset[piece], out[piece] if piece else out
            if fields:
                part.real, part.imag = values[fields[0]], values[fields[1]]
            else:
                part[...] = values

    if dataset.external or dataset.is_virtual:
        return Variable(name, (), "link")
    if dataset.shape is None or dataset.attrs.get("MATLAB_empty"):
        return Variable(name, (0, 0), "empty")
    if matlab_class == "cell":
        return stacked(name, dataset.shape[::-1], _cells(dataset))
    from_matlab = from_matlab or bool(matlab_class)
    if kind and (not matlab_class or matlab_class.startswith(_MATLAB_NUMBERS)):
        kind = "logical" if matlab_class == "logical" else kind
        variable = Variable(name, dataset.shape, kind, fill, from_matlab)
    else:
        other = "text" if h5py.check_string_dtype(dataset.dtype) else "object"
        variable = Variable(name, dataset.shape, _MATLAB_OTHERS.get(matlab_class, other))
    return variable.transposed() if from_matlab else variable  # MATLAB writes its axes in reverse


def _cells(references: h5py.Dataset) -> Iterator[Variable]:
    file = references.file
    for reference in np.ravel(references[()]):
        item = file[reference]
        is_array = isinstance(item, h5py.Dataset)
        yield _dataset("", item, from_matlab=True) if is_array else Variable("", (), "struct")


def _matlab_class(item: h5py.HLObject) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode("latin1") if isinstance(name, bytes) else str(name)
