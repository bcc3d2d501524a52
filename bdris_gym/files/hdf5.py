"""Lists and reads the datasets of HDF5 files, MATLAB's v7.3 among them."""

from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from .variables import NESTING, Variable, gathered, number_kind, pieces, stacked

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")
_MATLAB_OTHERS = {"char": "text", "struct": "struct"}


def hdf5_variables(file: h5py.File, nested: bool, from_matlab: bool) -> Iterator[Variable]:
    """Nothing is followed that would read another file."""

    def members(group: h5py.Group, prefix: str, depth: int, above: set[Any]) -> Iterator[Variable]:
        for key in group:
            if key.startswith("#") and not prefix:  # MATLAB's own store for cells and objects
                continue
            if isinstance(group.get(key, getlink=True), h5py.HardLink):
                yield from held(group[key], prefix + key, depth, above)
            else:
                yield Variable(prefix + key, (), "link")

    def held(item: Any, name: str, depth: int, above: set[Any]) -> Iterator[Variable]:
        """`depth` is how many more cell or struct arrays are looked into."""
        if isinstance(item, h5py.Dataset):
            is_cell = _matlab_class(item) == "cell"
            # Each field of a struct array is a table of references, with no class of its own.
            is_field = not _matlab_class(item) and _matlab_class(item.parent) == "struct"
            if depth and (is_cell or is_field) and _has_references(item):
                whole, dot, field = (name, "", "") if is_cell else name.rpartition(".")
                targets = (file[reference] for reference in _references(item))
                elements = (
                    list(held(each, dot + field, depth - 1, set(above))) for each in targets
                )
                yield from gathered(whole, item.shape[::-1], elements, is_cell)
            else:
                yield _dataset(name, item, from_matlab)
        elif "MATLAB_sparse" in item.attrs:
            yield Variable(name, (), "sparse")
        elif not isinstance(item, h5py.Group) or _matlab_class(item) not in ("", "struct"):
            yield Variable(name, (), "object")
        elif depth and item.id not in above:
            above.add(item.id)  # a group may hold itself
            yield from members(item, f"{name}.", depth, above)
        else:
            yield Variable(name, (), _matlab_class(item) or "group")

    return members(file, "", NESTING * nested, {file["/"].id})


def _has_references(dataset: h5py.Dataset) -> bool:
    elsewhere = dataset.external or dataset.is_virtual
    return not elsewhere and dataset.shape is not None and bool(h5py.check_ref_dtype(dataset.dtype))


def _references(dataset: h5py.Dataset) -> Iterator[Any]:
    yield from np.ravel(_read(dataset, ()))


def _read(dataset: h5py.Dataset, piece: tuple[slice, ...]) -> Any:
    try:
        return dataset[piece]
    except OSError:  # HDF5 has one error for a damaged chunk and for a filter that it lacks
        pipeline = dataset.id.get_create_plist()
        for code, _, _, label in map(pipeline.get_filter, range(pipeline.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                named = f" ({label.decode('latin1').partition(';')[0]})" if label else ""
                raise InputError(
                    f"{dataset.name} is compressed with the HDF5 filter {code}{named}, which is "
                    "not installed. Set HDF5_PLUGIN_PATH to a folder that holds it, or run "
                    "`h5repack -f GZIP=4 OLD NEW` where the file was written."
                ) from None
        raise


def _dataset(name: str, dataset: h5py.Dataset, from_matlab: bool) -> Variable:
    matlab_class, fields = _matlab_class(dataset), dataset.dtype.names
    kind = number_kind(dataset.dtype)
    if fields in _COMPLEX_FIELDS and all(dataset.dtype[part].kind in "iuf" for part in fields):
        kind = "complex"

    def fill(out: np.ndarray) -> None:
        for piece in pieces(dataset.shape, dataset.chunks):
            values, part = _read(dataset, piece), out[piece] if piece else out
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
    for reference in _references(references):
        item = file[reference]
        is_array = isinstance(item, h5py.Dataset)
        yield _dataset("", item, from_matlab=True) if is_array else Variable("", (), "struct")


def _matlab_class(item: h5py.HLObject) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode("latin1") if isinstance(name, bytes) else str(name)
