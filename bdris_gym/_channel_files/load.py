"""Loads a channel file and checks its values."""

import functools
import hashlib
from pathlib import Path

import numpy as np

from .._errors import InputError
from .axes import time_first
from .containers import read_arrays
from .contents import FORMAT_VERSION, ChannelFile
from .locate import locate

MAX_GAIN = 100.0

_PER_BLOCK = ("h", "h2", "H1", "los", "position", "episode")


def load_channel_file(source: str) -> ChannelFile:
    """The file that a scenario's `channels` names. It is read again only if it has changed."""
    path = locate(source)
    try:
        status = path.stat()
        return _load(path, (status.st_mtime_ns, status.st_size, status.st_ino))
    except OSError as error:
        raise InputError(
            f"Cannot read the channel file {path} ({error.strerror}). Set channels to its path."
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@functools.lru_cache(maxsize=2)
def _load(path: Path, stamp: tuple[int, ...]) -> ChannelFile:
    arrays = read_arrays(path, (*_PER_BLOCK, "episode_starts", "time_axis", "format_version"))
    _scalar(arrays, "format_version", (FORMAT_VERSION,), "Upgrade bdris-gym to read this file.")
    time_axis = _scalar(arrays, "time_axis", (0, -1), "Use 0 for first or -1 for last.")
    for name, array in arrays.items():
        _check_values(name, array)
    starts = arrays.pop("episode_starts", None)
    arrays = time_first(arrays, time_axis)

    blocks = len(arrays["h"])
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    h, H1, h2 = (np.ascontiguousarray(arrays[name], np.complex64) for name in ("h", "H1", "h2"))
    los = arrays["los"].astype(bool)[:, None] if "los" in arrays else None
    position = arrays["position"].astype(float)[:, None] if "position" in arrays else None
    starts = _episode_starts(arrays.get("episode"), starts, blocks)
    return ChannelFile(h[:, None], H1, h2[:, None], los, position, starts, digest)


def _scalar(
    arrays: dict[str, np.ndarray], name: str, allowed: tuple[int, ...], mend: str
) -> int | None:
    if name not in arrays:
        return None
    value = arrays.pop(name).squeeze()
    if value.ndim or value.item() not in allowed:
        raise InputError(f"{name} is {value}, not {' or '.join(map(str, allowed))}. {mend}")
    return int(value.real)


def _check_values(name: str, array: np.ndarray) -> None:
    if not array.size:
        raise InputError(f"{name} is empty. Fill it, or leave it out if it is optional.")
    finite = np.isfinite(array)
    if not finite.all():
        first = tuple(map(int, np.unravel_index(finite.argmin(), array.shape)))
        raise InputError(
            f"{name} holds NaN or infinity, first at index {first} (counted from 0). "
            "Drop those blocks, or write 0 where there is no path."
        )
    is_complex = np.iscomplexobj(array)
    if name in ("h", "H1", "h2"):
        # Real numbers above 1 are far more likely to be decibels than gains.
        if (largest := abs(array).max()) > (MAX_GAIN if is_complex else 1):
            raise InputError(
                f"{name} reaches {largest:.3g}. Save complex amplitude gains with the path loss "
                "included, not decibels or powers."
            )
    elif is_complex:
        raise InputError(f"{name} is complex. Save it as real numbers.")
    elif name == "los" and not np.isin(array, (0, 1)).all():
        raise InputError("los holds values other than 0 and 1. Save 1 where LoS is present.")


def _episode_starts(
    labels: np.ndarray | None, starts: np.ndarray | None, blocks: int
) -> np.ndarray:
    if labels is not None and starts is not None:
        raise InputError("The file holds both episode and episode_starts. Keep one.")
    if labels is not None:
        return np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])
    if starts is None:
        return np.zeros(1, int)
    # The first episode starts at the first block, so its index shows how the file counts.
    starts = starts.ravel().astype(float)
    origin, starts = starts[0], starts - starts[0]
    if origin not in (0, 1) or (starts % 1).any() or (np.diff([*starts, blocks]) <= 0).any():
        raise InputError(
            f"episode_starts must be rising block indices within the file's {blocks} blocks. "
            "Begin with 0, or with 1 if you count from 1."
        )
    return starts.astype(int)
