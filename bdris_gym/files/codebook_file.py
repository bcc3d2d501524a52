"""Codebook files: the panel's codewords and, if fitted, their BS beam and their site."""

import contextlib
import functools
import hashlib
import io
import json
import os
import re
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, count_of, listed
from ..output.files import atomic_write
from ..physics.panel.unitary import TOLERANCE, smallest_blocks
from .channel_format import check_suffix
from .codebook_layouts import lossless_readings
from .containers import naming, open_variables, stamp_of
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
    variable: str | None  # if one was picked
    stored: np.ndarray  # the codewords, in the file's own shape
    codeword_axis: int | None  # 0 or −1, if the file says
    bs_beam: np.ndarray | None  # (N_T,) of unit norm
    fitted_to: dict[str, Any]  # the record of bdris-codebook, or nothing
    digest: str  # SHA-256 of the file or, for a picked variable, of its extract


class Codewords(NamedTuple):
    blocks: np.ndarray  # (C, G, n, n) complex64; n is 1 if every codeword is diagonal
    warning: str | None  # if the array could be read in another way


class _NotFoundError(InputError):
    """The file does not say which of its variables holds the codewords, or lacks the named one."""


def load_codebook_file(source: str, elements: int) -> CodebookFile:
    """The FILE or FILE:VARIABLE that `ris_codebook` names. It is read again only if it has changed.

    A refusal names the variables that would fit a panel of `elements`.
    """
    path, name = _file_and_variable(source)
    with naming(path, "codebook file"):
        status = path.stat()
        try:
            return _load(path, name, stamp_of(status))
        except _NotFoundError as error:
            advice = _what_fits(path, elements) or _what_is_held(path, elements)
            raise InputError(f"{error} {advice}") from None


def codebook_bytes(source: str, elements: int) -> bytes:
    """A file that plays as `source` does and has its digest, without the rest of a workspace."""
    file = load_codebook_file(source, elements)
    return file.path.read_bytes() if file.variable is None else _extract(file)


def _file_and_variable(source: str) -> tuple[Path, str | None]:
    """A path may have colons of its own, so the longest file that exists is meant."""
    ends = [len(source), *(at for at in reversed(range(len(source))) if source[at] == ":")]
    # Unlike Path's own, this check raises nothing for a folder that may not be read.
    end = next((end for end in ends if os.path.isfile(source[:end])), len(source))  # noqa: PTH113
    return Path(source[:end]), source[end + 1 :] if source[end:] else None


@functools.lru_cache(maxsize=4)
def _load(path: Path, name: str | None, stamp: tuple[int, ...]) -> CodebookFile:
    with open_variables(path, nested=name is not None) as variables:
        version = _version(variables)
        stored, axis = _read_codewords(_chosen(variables, name), variables)
        beam = variables.get("bs_beam") if version != 1 else None
        bs_beam = _read_beam(beam) if beam else None
        fitted_to = _read_record(path) if version and "fitted_to" in variables else {}
    found = CodebookFile(path, name, stored, axis, bs_beam, fitted_to, digest="")
    with path.open("rb") if name is None else io.BytesIO(_extract(found)) as file:
        return replace(found, digest=hashlib.file_digest(file, "sha256").hexdigest())


def _extract(file: CodebookFile) -> bytes:
    """A .npz of what is played. Unlike those of `np.savez`, its bytes are the same everywhere."""
    arrays: dict[str, Any] = {"codewords": file.stored, "bs_beam": file.bs_beam}
    arrays["codeword_axis"] = file.codeword_axis
    if file.fitted_to:
        arrays |= {"format_version": FORMAT_VERSION, "fitted_to": json.dumps(file.fitted_to)}
    with zipfile.ZipFile(whole := io.BytesIO(), "w") as archive:
        for name, array in arrays.items():
            if array is not None:
                np.save(content := io.BytesIO(), np.asarray(array, order="C"))
                member = zipfile.ZipInfo(f"{name}.npy")
                member.create_system = 0
                archive.writestr(member, content.getvalue())
    return whole.getvalue()


def _version(variables: Mapping[str, Variable]) -> int | None:
    return _one_of(variables.get("format_version"), (1, 2), "Upgrade bdris-gym.")


def _one_of(variable: Variable | None, allowed: tuple[int, int], fix: str) -> int | None:
    if variable is None:
        return None
    if not variable.fill or variable.size != 1 or read_plain(variable).item() not in allowed:
        raise InputError(f"Its {variable.name} is neither {allowed[0]} nor {allowed[1]}. {fix}")
    return int(read_plain(variable).item().real)


def _chosen(variables: Mapping[str, Variable], name: str | None) -> Variable:
    """The variable of that name or, without one, `codewords` or else the only one."""
    if name is not None:
        # HDF5's own way to write a nested name serves too.
        for spelling in (name, re.sub(r"[/\\]", ".", name).strip(".")):
            if spelling in variables:
                return variables[spelling]
        raise _NotFoundError(f"It holds no variable {name!r}.")
    names = [name for name in variables if name not in _BESIDE_CODEWORDS]
    if "codewords" in names:
        return variables["codewords"]
    if len(names) != 1 or variables[names[0]].kind in ("struct", "group"):
        raise _NotFoundError("The array codewords is missing.")
    return variables[names[0]]


def _what_fits(path: Path, elements: int) -> str:
    """Sentences on the variables that are codebooks for the panel, or nothing if none is."""
    counts = {}
    with open_variables(path) as variables:
        for variable in _largest_first(variables):
            if variable.size % elements == 0 and variable.name not in _BESIDE_CODEWORDS:
                with contextlib.suppress(InputError):
                    stored, axis = _read_codewords(variable, variables)
                    counts[variable.name] = len(_playable(stored, elements, axis)[0][1])
    if not counts:
        return ""
    fitting = (f"{name} ({count_of(n, 'codeword')})" for name, n in counts.items())
    return (
        f"A panel of {count_of(elements, 'element')} can play {listed(fitting)}. Pick a variable, "
        f"as in ris_codebook={path}:{next(iter(counts))}"
    )


def _what_is_held(path: Path, elements: int) -> str:
    with open_variables(path) as variables:
        held = listed(f"{v.name} {v.shape}" for v in _largest_first(variables)) or "nothing"
    return (
        f"No variable is a codebook for a panel of {count_of(elements, 'element')}; the file "
        f"holds {held}. Check num_elements, or pick one as FILE:VARIABLE to be told what is wrong "
        "with it."
    )


def _largest_first(variables: Mapping[str, Variable]) -> list[Variable]:
    return sorted(variables.values(), key=lambda variable: -variable.size)


def _read_codewords(
    stored: Variable, variables: Mapping[str, Variable]
) -> tuple[np.ndarray, int | None]:
    """The values of `stored`, and the axis that counts its codewords if the file says."""
    axis = _one_of(variables.get("codeword_axis"), (0, -1), "Use 0 for first or -1 for last.")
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
    if stored.cell_axes == 1:
        return codewords, -1
    if stored.cell_axes == 2:  # a cell for each block: one of the two axes counts the codewords
        return np.moveaxis(codewords, -2, 0), axis
    return codewords, 0 if axis is None and _version(variables) else axis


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
        try:
            (taken, blocks), *others = _playable(file.stored, elements, file.codeword_axis)
        except InputError as error:
            which = f"{file.variable}: " if file.variable else ""
            raise InputError(f"{which}{error} {_what_fits(file.path, elements)}".strip()) from None
    rivals = [
        words
        for words, other in others
        if other.shape != blocks.shape or not np.allclose(other, blocks, atol=TOLERANCE)
    ]
    warning = None
    if rivals and file.codeword_axis is None:
        warning = (
            f"The array has shape {file.stored.shape}, and is read as {taken}, but could be "
            f"{' or '.join(rivals)}. To settle it, save codeword_axis = 0 (first) or -1 (last) "
            "beside it, in a .npz or .mat file."
        )
    return Codewords(smallest_blocks(np.ascontiguousarray(blocks)), warning)


def _playable(stored: np.ndarray, elements: int, axis: int | None) -> list[tuple[str, np.ndarray]]:
    readings = lossless_readings(stored, elements, axis)
    if (count := len(readings[0][1])) > MAX_CODEWORDS:
        raise InputError(
            f"It holds {count:,} codewords, over the limit of {MAX_CODEWORDS:,}. Save fewer."
        )
    return readings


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
