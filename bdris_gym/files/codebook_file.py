"""Codebook files: the panel's codewords and, if fitted, their BS beam and their site."""

import functools
import hashlib
import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..output.files import atomic_write
from ..physics.unitary import TOLERANCE, check_unitary, smallest_blocks
from .channel_format import check_suffix
from .containers import naming, open_variables
from .values import read_plain
from .variables import Variable

FORMAT_VERSION = 2  # 1 has no bs_beam
MAX_CODEWORDS = 4096
MAX_VALUES = 2**24

_BESIDE_CODEWORDS = ("bs_beam", "codeword_axis", "format_version", "fitted_to")
_MATLAB_TITLE = b"MATLAB 5.0 MAT-file, a codebook of bdris-gym".ljust(116)


@dataclass(frozen=True, eq=False)
class CodebookFile:
    path: Path
    stored: np.ndarray  # the codewords, in the file's own shape
    codeword_axis: int | None  # 0 or −1, if the file says
    bs_beam: np.ndarray | None  # (N_T,) of unit norm
    fitted_to: dict[str, Any]  # the record of bdris-codebook, or nothing
    digest: str  # SHA-256 of the file


class Codewords(NamedTuple):
    blocks: np.ndarray  # (C, G, n, n) complex64; n is 1 if every codeword is diagonal
    doubt: str | None  # if the array could be read in another way


def load_codebook_file(source: str) -> CodebookFile:
    """The file that a scenario's `ris_codebook` names. It is read again only if it has changed."""
    path = Path(source)
    with naming(path, "codebook file"):
        status = path.stat()
        return _load(path, (status.st_mtime_ns, status.st_size, status.st_ino))


@functools.lru_cache(maxsize=4)
def _load(path: Path, stamp: tuple[int, ...]) -> CodebookFile:
    with open_variables(path, nested=False) as variables:
        version = _one_of(variables.get("format_version"), (1, 2), "Upgrade bdris-gym.")
        axis = _one_of(variables.get("codeword_axis"), (0, -1), "Use 0 for first or -1 for last.")
        stored, cell_axes = _read_codewords(variables)
        beam = variables.get("bs_beam") if version != 1 else None
        bs_beam = _read_beam(beam) if beam else None
        fitted_to = _read_record(path) if version and "fitted_to" in variables else {}
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    if cell_axes == 1:
        axis = -1
    elif cell_axes == 2:  # a cell for each block: one of the two axes counts the codewords
        stored = np.moveaxis(stored, -2, 0)
    elif version and axis is None:
        axis = 0
    return CodebookFile(path, stored, axis, bs_beam, fitted_to, digest)


def _one_of(variable: Variable | None, allowed: tuple[int, int], mend: str) -> int | None:
    if variable is None:
        return None
    if not variable.fill or variable.size != 1 or read_plain(variable).item() not in allowed:
        raise InputError(f"Its {variable.name} is neither {allowed[0]} nor {allowed[1]}. {mend}")
    return int(read_plain(variable).item().real)


def _read_codewords(variables: Mapping[str, Variable]) -> tuple[np.ndarray, int]:
    """The array `codewords` or else the only one, and how many of its last axes were cells."""
    names = [name for name in variables if name not in _BESIDE_CODEWORDS]
    if "codewords" not in names and len(names) != 1:
        held = ", ".join(list(variables)[:12]) or "nothing"
        raise InputError(
            f"The array codewords is missing; the file holds {held}. Give it that name."
        )
    stored = variables["codewords" if "codewords" in names else names[0]]
    if not stored.fill or not stored.size:
        raise InputError(
            f"{stored.name} is {stored.kind} of shape {stored.shape}. Save the codewords as one "
            "array of numbers, or as cells of one size."
        )
    if stored.size > MAX_VALUES:
        raise InputError(
            f"{stored.name} has shape {stored.shape}, over the limit of {MAX_VALUES:,} values. "
            "Save fewer codewords, or only their diagonals or blocks."
        )
    codewords = np.empty(stored.shape, np.complex64)
    stored.fill(codewords)
    return codewords, stored.cell_axes


def _read_beam(variable: Variable) -> np.ndarray:
    if not variable.fill or max(variable.shape, default=1) != variable.size:
        raise InputError(
            f"bs_beam is {variable.kind} of shape {variable.shape}. Save it as a vector."
        )
    beam = read_plain(variable).ravel()
    if not abs((norm := np.linalg.norm(beam)) - 1) <= TOLERANCE:  # written so that NaN fails
        raise InputError(f"bs_beam has the norm {norm:.3g}. Divide it by its norm.")
    return beam.astype(np.complex64)


def _read_record(path: Path) -> dict[str, Any]:
    """`fitted_to`, or nothing if it is not as `save_codebook_file` wrote it."""
    try:
        if zipfile.is_zipfile(path):
            with np.load(path) as arrays:
                text = arrays["fitted_to"]
        else:
            import scipy.io  # slow to import

            text = scipy.io.loadmat(path, variable_names=["fitted_to"], appendmat=False)[
                "fitted_to"
            ]
        record = json.loads(text.item())
        return {key: dict(record[key]) for key in ("scenario", "sha256")}
    except Exception:  # the codewords play without it, and each library has its own errors
        return {}


@functools.lru_cache(maxsize=4)
def codewords_for(file: CodebookFile, elements: int) -> Codewords:
    """The file's codewords, in the layout that gives a panel of `elements` unitary blocks."""
    with naming(file.path, "codebook file"):
        (taken, blocks), *others = _lossless_readings(file, elements)
        if len(blocks) > MAX_CODEWORDS:
            raise InputError(
                f"It holds {len(blocks):,} codewords, over the limit of {MAX_CODEWORDS:,}. "
                "Save fewer."
            )
    rivals = [
        words
        for words, other in others
        if other.shape != blocks.shape or not np.allclose(other, blocks, atol=TOLERANCE)
    ]
    doubt = None
    if rivals and file.codeword_axis is None:
        doubt = (
            f"The array has shape {file.stored.shape}, and is read as {taken}, but could be "
            f"{rivals[0]}. To settle it, save codeword_axis = 0 (first) or -1 (last) beside it, in "
            "a .npz or .mat file."
        )
    return Codewords(smallest_blocks(np.ascontiguousarray(blocks)), doubt)


def _lossless_readings(file: CodebookFile, elements: int) -> list[tuple[str, np.ndarray]]:
    """Those that a panel could apply. There is at least one."""
    stored = file.stored
    readings = list(_readings(stored, elements, file.codeword_axis))
    if not readings:
        # To change num_elements is no mend, since the codewords' axis might then pass for it.
        where = {0: "first", -1: "last", None: "first or the last"}[file.codeword_axis]
        raise InputError(
            f"An array of shape {stored.shape} is no codebook for a panel of {elements} elements. "
            f"Save codewords along the {where} axis, each as {elements} diagonal entries, as a "
            f"{elements} × {elements} matrix or as that matrix's blocks."
        )
    lossless, faults = [], []
    for words, blocks in readings:
        try:
            check_unitary(blocks, "codeword")
            lossless.append((words, blocks))
        except InputError as fault:
            faults.append(fault)
    if lossless:
        return lossless
    moduli = abs(stored)
    if readings[0][1].shape[-1] == 1 and np.isfinite(moduli).all():
        if np.ptp(moduli) < TOLERANCE * moduli.max():
            raise InputError(
                f"Every entry has the modulus {moduli.max():.3g}, but an element reflects with 1. "
                "Divide the entries by their modulus."
            )
        if not stored.imag.any():
            raise InputError(
                "The entries are real, and look like phases. Save exp(1j * phases), with the "
                "phases in radians. The array can keep its shape."
            )
    raise faults[0]


def _readings(
    stored: np.ndarray, elements: int, axis: int | None
) -> Iterator[tuple[str, np.ndarray]]:
    """Each way in which the shape fits the panel, likeliest first: in words, and as blocks."""
    if axis is None and stored.shape[1:] == (elements, 1, 1):  # MATLAB drops such last axes
        axis = 0
    array = stored.squeeze()
    stacks = {
        f"codewords along the {name} axis": np.moveaxis(array, end, 0)
        for name, end in (("first", 0), ("last", -1))
        if array.ndim and axis in (None, end)
    }
    for words, stack in (stacks | {"one codeword": array[None]}).items():
        shape = stack.shape[1:]
        if len(shape) <= 1 and math.prod(shape) == elements:
            yield words, stack.reshape(-1, elements, 1, 1)
        # A lone DFT matrix, scaled to be unitary, is meant as diagonals and must not pass here.
        elif shape == (elements, elements) and (stored.ndim > 2 or np.ptp(abs(array)) > TOLERANCE):
            yield words, _diagonal_blocks(stack)
        elif len(shape) == 3 and shape[0] * shape[2] == elements:
            orders = [(words, stack), (f"{words}, with the groups last", np.moveaxis(stack, 3, 1))]
            for order in reversed(orders) if axis == -1 else orders:
                if order[1].shape[2] == order[1].shape[3]:
                    yield order


def _diagonal_blocks(matrices: np.ndarray) -> np.ndarray:
    """(C, M, M) matrices as the smallest equal blocks that hold all that is not zero."""
    count, elements, _ = matrices.shape
    rows, columns = np.nonzero(~(abs(matrices) <= 1e-6).all(axis=0))
    sizes = (size for size in range(1, elements + 1) if elements % size == 0)
    size = next(size for size in sizes if (rows // size == columns // size).all())
    groups = elements // size
    return np.einsum("cgigj->cgij", matrices.reshape(count, groups, size, groups, size))


def most_codewords(num_elements: int, group_size: int) -> int:
    """How many codewords of this panel a file can hold."""
    return min(MAX_CODEWORDS, MAX_VALUES // (num_elements * group_size))


def check_codebook_path(path: Path, overwrite: bool) -> None:
    check_suffix(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Choose another --out.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Add --overwrite, or choose another --out.")


def save_codebook_file(
    path: Path,
    blocks: np.ndarray,
    bs_beam: np.ndarray,
    fitted_to: Mapping[str, Any],
    overwrite: bool = False,
) -> None:
    """Writes (C, G, n, n) blocks as .npz or .mat, by the suffix. Equal input gives equal bytes."""
    check_codebook_path(path, overwrite)
    # MATLAB drops trailing axes of length one, so diagonals are saved without them.
    codewords = blocks[:, :, 0, 0] if blocks.shape[-1] == 1 else blocks
    arrays: dict[str, Any] = {
        "codewords": codewords.astype(np.complex64),
        "bs_beam": bs_beam.astype(np.complex64),
        "format_version": FORMAT_VERSION,
        "fitted_to": json.dumps(fitted_to),
    }
    with atomic_write(path) as file:
        if path.suffix.lower() == ".npz":
            np.savez(file, **arrays)
        else:
            import scipy.io  # slow to import

            scipy.io.savemat(file, arrays)
            file.seek(0)
            file.write(_MATLAB_TITLE)  # SciPy's holds the time of day
