"""Checks that Sionna can run, before it gets the chance to abort the process."""

import importlib.util

from .._errors import InputError

_OLDEST_LLVM = 16
_MEND = (
    "Install LLVM 19 (Debian: apt install libllvm19). If it is not found, set DRJIT_LIBLLVM_PATH "
    "to its library."
)


def check_backend() -> None:
    if importlib.util.find_spec("sionna") is None:
        raise InputError('Ray tracing needs Sionna RT. Install it: pip install ".[raytrace]"')
    import drjit

    if drjit.has_backend(drjit.JitBackend.CUDA):
        return
    if not drjit.has_backend(drjit.JitBackend.LLVM):
        raise InputError(f"Sionna needs LLVM to trace on a CPU, and found none. {_MEND}")
    if (major := drjit.detail.llvm_version()[0]) < _OLDEST_LLVM:
        raise InputError(f"Sionna found LLVM {major}, with which it aborts the process. {_MEND}")
