"""Codebook files: an `.npz` or `.mat` whose `codewords` are unitary blocks or diagonals."""

import functools
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..output.files import atomic_write
from ..physics.unitary import as_blocks, check_unitary, smallest_blocks
from .channel_format import check_suffix
from .containers import naming, open_variables
from .values import read_plain

FORMAT_VERSION = 1
MAX_CODEWORDS = 4096
MAX_VALUES = 2**24

_SHAPES = "Save codewords as (C, G, G_M, G_M) blocks or (C, M) diagonals."
_MATLAB_TITLE = b"MATLAB 5.0 MAT-file, a codebook of bdris-gym".ljust(116)


@dataclass(frozen=True, eq=False)
class CodebookFile:
    blocks: np.ndarray  # (C, G, n, n) complex64; n is 1 if every codeword is diagonal
    digest: str  # SHA-256 of the file


def load_codebook_file(source: str) -> CodebookFile:
    """The file that a scenario's `ris_codebook` names. It is read again only if it has changed."""
    path = Path(source)
    with naming(path, "codebook file"):
        status = path.stat()
        return _load(path, (status.st_mtime_ns, status.st_size, status.st_ino))


@functools.lru_cache(maxsize=4)
def _load(path: Path, stamp: tuple[int, ...]) -> CodebookFile:
    with open_variables(path, nested=False) as variables:
        version, stored = variables.get("format_version"), variables.get("codewords")
        if version and (
            not version.fill or read_plain(version).ravel().tolist() != [FORMAT_VERSION]
        ):
            raise InputError(f"Its format_version is not {FORMAT_VERSION}. Upgrade bdris-gym.")
        if stored is None:
            held = ", ".join(list(variables)[:12]) or "nothing"
            raise InputError(f"The array codewords is missing; the file holds {held}. {_SHAPES}")
        if not stored.fill or len(stored.shape) not in (2, 4) or not stored.size:
            raise InputError(f"codewords is {stored.kind} of shape {stored.shape}. {_SHAPES}")
        if stored.shape[0] > MAX_CODEWORDS or stored.size > MAX_VALUES:
            raise InputError(
                f"codewords has shape {stored.shape}, over the limit of {MAX_CODEWORDS:,} "
                f"codewords and {MAX_VALUES:,} values. Save fewer."
            )
        codewords = np.empty(stored.shape, np.complex64)
        stored.fill(codewords)
    blocks = as_blocks(codewords)
    if blocks.shape[2] != blocks.shape[3]:
        raise InputError(f"codewords has shape {stored.shape}. {_SHAPES}")
    check_unitary(blocks, "codeword")
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return CodebookFile(smallest_blocks(blocks), digest)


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
    path: Path, blocks: np.ndarray, fitted_to: Mapping[str, Any], overwrite: bool = False
) -> None:
    """Writes (C, G, n, n) blocks as .npz or .mat, by the suffix. Equal input gives equal bytes."""
    check_codebook_path(path, overwrite)
    # MATLAB drops trailing axes of length one, so diagonals are saved without them.
    codewords = blocks[:, :, 0, 0] if blocks.shape[-1] == 1 else blocks
    arrays: dict[str, Any] = {
        "codewords": codewords.astype(np.complex64),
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
