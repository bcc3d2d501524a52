"""Writes channel files."""

from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._output.files import atomic_write
from .contents import FORMAT_VERSION, MAX_VALUES


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"Cannot tell which format to write {path} in. End it in .npz or .mat.")


def check_size(blocks: int, gains_per_block: int) -> None:
    """Refuses, before the work is done, a file that could not be read again."""
    most = MAX_VALUES // (gains_per_block + 6)
    if blocks > most:
        raise InputError(
            f"A channel file with these arrays holds at most {most:,} blocks, "
            f"not {blocks:,}. Change the number of blocks."
        )


def save_channel_file(path: Path, arrays: dict[str, Any]) -> None:
    """Writes time-first arrays as .npz or .mat (v7), by the suffix.

    `h`, `h2`, `los` and `position` all have a user axis after time, or all lack it.
    """
    arrays = {**arrays, "time_axis": 0, "format_version": FORMAT_VERSION}
    with atomic_write(path) as file:
        if path.suffix.lower() == ".npz":
            np.savez_compressed(file, **arrays)
        else:
            import scipy.io  # slow to import

            scipy.io.savemat(file, arrays, do_compression=True, oned_as="column")
