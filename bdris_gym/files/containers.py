"""Opens a file of any known format, by its content, and lists its variables from their headers."""

import contextlib
import errno
import functools
import io
import os
import re
import shlex
import subprocess
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, BinaryIO

import numpy as np

from ..errors import InputError
from .matlab import v4_order, v4_variables, v5_variables
from .variables import Variable, number_kind

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_ZIP_SIGNATURES = (b"PK\3\4", b"PK\5\6")  # the second is an empty archive's
_MAX_HEADER_BYTES = 2**14  # NumPy refuses a longer one too, but only once it has read it all
_TORCH_TO_NPZ = (
    'import sys, numpy, torch; x = torch.load(sys.argv[1], "cpu", weights_only=True); '
    "items = x.items() if isinstance(x, dict) else enumerate([x] if torch.is_tensor(x) else x); "
    'numpy.savez(sys.argv[1] + ".npz", '
    "**{str(k): v.numpy(force=True) for k, v in items if torch.is_tensor(v)})"
)


class DamagedError(InputError):
    """The file's bytes are at fault, not what was saved in it."""


class UnknownFormatError(InputError):
    """The file holds no arrays. It may yet be a trace."""


def refuse_stand_in(start: bytes) -> None:
    """Refuses what a download leaves in place of the file that was wanted."""
    text = start.removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    if text.startswith(b"version https://git-lfs"):
        raise InputError(
            "This is a Git LFS pointer, which only names the data. Fetch that with 'git lfs pull' "
            "in the repository, or with the download button of the file's web page."
        )
    if re.match(rb"<(!doctype html|html|head|body|!--)", text):
        raise InputError(
            "This is a web page, saved in place of the file that it shows. Download the raw file."
        )


def stamp_of(status: os.stat_result) -> tuple[int, ...]:
    """Differs once a file has been written, even by a tool that puts its old date back."""
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@contextlib.contextmanager
def open_variables(path: Path, nested: bool = True) -> Iterator[dict[str, Variable]]:
    """The file's variables by name. `nested` lists what structs and groups hold in their place."""
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        with _reading():
            listed = list(_variables(path, file, nested, stack))
        yield {v.name: replace(v, fill=v.fill and _reading()(v.fill)) for v in listed}


@contextlib.contextmanager
def naming(path: Path, kind: str = "channel file") -> Iterator[None]:
    """Makes every failure say which file it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(
            f"Cannot read the {kind} {path} ({error.strerror}). Check its path."
        ) from None
    except MemoryError:
        raise MemoryError(
            f"{path} does not fit in the free memory. Close other programs, or save fewer blocks."
        ) from None


def command_line(words: Iterable[str]) -> str:
    """The words, quoted for this system's shell."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        # The signature may follow a header of any power of two from 512 bytes.
        for offset in (0, *(2**power for power in range(9, path.stat().st_size.bit_length()))):
            file.seek(offset)
            if file.read(8) == _HDF5_SIGNATURE:
                return True
    return False


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # a value too large for single precision is refused later
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        if "memory allocation failed" in str(error):  # HDF5's words, in an OSError
            raise MemoryError from None
        raise DamagedError(f"The file is damaged ({error}). Save or copy it again.") from None


def _variables(
    path: Path, file: BinaryIO, nested: bool, stack: contextlib.ExitStack
) -> Iterable[Variable]:
    refuse_stand_in(start := file.read(128))
    if start.startswith(_ZIP_SIGNATURES):
        archive = stack.enter_context(zipfile.ZipFile(file))
        if any(name.endswith("/data.pkl") for name in archive.namelist()):
            raise InputError(
                "This is a torch file, whose pickle is never opened here. Save its tensors as "
                f"{path}.npz with: {command_line(['python', '-c', _TORCH_TO_NPZ, str(path)])}"
            )
        return [
            _npy_variable(name.removesuffix(".npy"), functools.partial(_unzip, archive, name))
            for name in archive.namelist()
            if name.endswith(".npy")
        ]
    if start.startswith(b"\x93NUMPY"):
        return [_npy_variable(path.stem, lambda: path.open("rb"))]
    if is_hdf5(path):
        import h5py  # slow to import

        from .hdf5 import hdf5_variables

        try:
            hdf5 = stack.enter_context(h5py.File(path, "r"))
        except OSError as error:
            if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):  # no locks here
                hdf5 = stack.enter_context(h5py.File(path, "r", locking=False))
            elif re.search("lock file|already open", str(error)):
                raise InputError(
                    "Another program, such as MATLAB, holds it open for writing. Close it there, "
                    "and try again."
                ) from None
            else:
                raise
        return hdf5_variables(hdf5, nested, from_matlab=start.startswith(b"MATLAB"))
    if re.match(rb"MATLAB \d\.\d MAT-file", start) or start[124:] in (b"\0\1IM", b"\1\0MI"):
        return v5_variables(file, nested)
    if order := v4_order(start):
        return v4_variables(file, order)
    raise UnknownFormatError(
        "This is neither a .npz nor a .mat file, nor .npy or HDF5. Save it with numpy.savez or "
        "save(..., '-v7')."
    )


def _unzip(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    try:
        return archive.open(name)
    except RuntimeError:  # zipfile's error for a sound archive that it has no means to open
        raise InputError(
            f"{name} has a password, or a compression that Python lacks, such as Deflate64. "
            "Unpack the archive, and give its .npy files to `bdris-channels convert`."
        ) from None


def _npy_variable(name: str, open_member: Callable[[], IO[bytes]]) -> Variable:
    """Known from its header, since `np.load` would allocate whatever size that claims."""
    with open_member() as member:
        header = io.BytesIO(member.read(_MAX_HEADER_BYTES))
    try:
        if np.lib.format.read_magic(header) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(header)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(header)
    except ValueError:  # an archive's other members may still be sound
        return Variable(name, (), "damaged or unknown")
    if min(shape, default=0) < 0:
        raise ValueError(f"{name} has a negative length")

    def fill(out: np.ndarray) -> None:
        with open_member() as member:
            out[...] = np.load(member, allow_pickle=False)

    if kind := number_kind(dtype):
        return Variable(name, shape, kind, fill)
    return Variable(name, shape, "text" if dtype.kind in "SU" else "object")
