"""What a channel file holds once it is checked and in order, and how it is written."""

import hashlib
import io
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, count_of
from ..output.files import atomic_write

FORMAT_VERSION = 2
MIN_BLOCKS = 5  # the fewest that can be split into parts
MAX_VALUES = 2**27  # 1 GiB as complex singles

# An export is sealed with the SHA-256 of its other bytes, which any change or new save breaks. The
# seal is the text at the head of a .mat file, or the comment at the end of a .npz file.
_SEAL = b"MATLAB 5.0 MAT-file, exported by bdris-gym, %b"
_SEAL_LENGTH = 116

# Each link's array.
LINKS = {"direct": "h", "feed": "H1", "access": "h2"}
AXES = {
    "h": ("time", "user", "antenna"),
    "H1": ("time", "element", "antenna"),
    "h2": ("time", "user", "element"),
    "los": ("time", "user"),
    "position": ("time", "user", "coordinate"),
    "episode": ("time",),
}


@dataclass(frozen=True, eq=False)
class ChannelFile:
    h: np.ndarray  # (T, U, N_T) complex64
    H1: np.ndarray  # (T, M, N_T), or (1, M, N_T) if it is fixed
    h2: np.ndarray  # (T, U, M)
    los: np.ndarray | None  # (T, U) bool
    position: np.ndarray | None  # (T, U, 3)
    episode_starts: np.ndarray  # rising block indices, the first of them 0
    digest: str  # SHA-256 of the file
    no_direct: bool = False  # h is zero on purpose
    warnings: tuple[str, ...] = ()  # about how its names and axes were read
    panel_columns: int | None = None  # the elements in each row, if the file says


def total_power(array: np.ndarray) -> np.ndarray:
    """Σ|gain|² over the last axis, in double precision, without a copy of the array."""
    parts = (array.real, array.imag) if np.iscomplexobj(array) else (array,)
    return np.sum([np.einsum("...n,...n->...", x, x, dtype=float) for x in parts], axis=0)


def mean_power(array: np.ndarray) -> float:
    return float(total_power(array.reshape(-1))) / array.size


def decibels(power: float) -> float:
    return 10 * math.log10(power) if power else -math.inf


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"Cannot tell which format to write {path} in. End it in .npz or .mat.")


def check_size(blocks: int, gains_per_block: int) -> None:
    """Refuses, before the work is done, a file that could not be read again."""
    most = MAX_VALUES // (gains_per_block + 6)
    if blocks > most:
        raise InputError(
            f"A channel file with these arrays holds at most {count_of(most, 'block')}, "
            f"not {blocks:,}. Change the number of blocks."
        )


def save_channel_file(
    path: Path, arrays: dict[str, Any], panel_columns: int | None = None, sealed: bool = False
) -> None:
    """Writes time-first arrays as .npz or .mat (v7), by the suffix.

    `h`, `h2`, `los` and `position` all have a user axis after time, or all lack it.
    """
    arrays = {**arrays, "time_axis": 0, "format_version": FORMAT_VERSION}
    arrays |= {"panel_columns": panel_columns} if panel_columns else {}
    with atomic_write(path) as file:
        target = io.BytesIO() if sealed else file
        if _is_npz(path):
            np.savez_compressed(target, **arrays)
        else:
            import scipy.io  # slow to import

            scipy.io.savemat(target, arrays, do_compression=True, oned_as="column")
        if isinstance(target, io.BytesIO):
            whole = target.getbuffer()
            if _is_npz(path):
                whole[-2:] = _SEAL_LENGTH.to_bytes(2, "little")  # the length of a zip's comment
                file.writelines([whole, _seal(path, whole)])
            else:
                file.writelines([_seal(path, whole[_SEAL_LENGTH:]), whole[_SEAL_LENGTH:]])


def is_sealed(path: Path) -> bool:
    """Whether the file is an export that nothing has changed since."""
    try:
        if path.stat().st_size > 16 * MAX_VALUES:
            return False
        whole = memoryview(path.read_bytes())
    except OSError:
        return False
    if _is_npz(path):
        return whole[-_SEAL_LENGTH:] == _seal(path, whole[:-_SEAL_LENGTH])
    return whole[:_SEAL_LENGTH] == _seal(path, whole[_SEAL_LENGTH:])


def _seal(path: Path, rest: memoryview) -> bytes:
    text = _SEAL % hashlib.sha256(rest).hexdigest().encode()
    return (text.partition(b", ")[2] if _is_npz(path) else text).ljust(_SEAL_LENGTH)


def _is_npz(path: Path) -> bool:
    return path.suffix.lower() == ".npz"
