"""The versioned JSON and the tensor files of run and study folders. Neither holds code."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from bdris_gym import InputError
from bdris_gym.output.files import write_bytes

from .migrate import upgraded_tensors

FORMAT_VERSION = 3  # migrate.py upgrades the earlier ones
STUDY_FILE = "study.json"


def read_versioned(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        version = content["format_version"]
    except (OSError, ValueError, TypeError, KeyError, RecursionError) as error:
        raise damaged(path, error) from None
    if version not in (1, 2, FORMAT_VERSION):
        raise InputError(
            f"{path} has format version {version!r}, but this release reads up to "
            f"{FORMAT_VERSION}. Upgrade bdris-gym."
        )
    return content


def damaged(path: Path, cause: object) -> InputError:
    if not path.exists():
        return InputError(f"{path} is missing. Restore it from a copy, or train with --resume.")
    reason = f"it lacks {cause}" if isinstance(cause, KeyError) else str(cause).partition("\n")[0]
    return InputError(f"{path} is damaged ({reason}). Restore it from a copy, or train again.")


def save_tensors(path: Path, tensors: Mapping[str, Any], notes: dict[str, Any]) -> None:
    """Saves arrays or torch tensors, with notes that JSON can hold."""
    arrays = as_arrays(tensors)
    metadata = {"notes": notes, "sha256": _digest(arrays, notes)}
    # The format has no such type, so these are stored as pairs of real numbers.
    if paired := [name for name, array in arrays.items() if array.dtype == np.complex128]:
        arrays |= {name: arrays[name][..., None].view(np.float64) for name in paired}
        metadata["complex128"] = paired
    write_bytes(path, safetensors.numpy.save(arrays, {"bdris_gym": json.dumps(metadata)}))


def as_arrays(tensors: Mapping[Any, Any], prefix: str = "") -> dict[str, np.ndarray]:
    arrays: dict[str, np.ndarray] = {}
    for name, each in tensors.items():
        if isinstance(each, Mapping):
            arrays |= as_arrays(each, f"{prefix}{name}/")
            continue
        array = np.asarray(_tensor_values(each) if hasattr(each, "detach") else each, order="C")
        if array.dtype.kind not in "biufc":
            raise InputError(
                f"{prefix}{name} is a {type(each).__name__}, and a run folder stores only numbers. "
                "Keep it in a tensor, or out of the network's state_dict."
            )
        arrays[f"{prefix}{name}"] = array
    return arrays


def _tensor_values(tensor: Any) -> np.ndarray:
    """Also of a sparse tensor, and of a view such as `conj()` gives."""
    dense = tensor.detach().to_dense()
    try:
        return dense.numpy(force=True)
    except TypeError:  # NumPy lacks bfloat16 and its like, which single precision holds exactly
        return (dense.cfloat() if dense.is_complex() else dense.float()).numpy(force=True)


def load_tensors(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    try:
        with safetensors.safe_open(path, "numpy") as file:
            arrays = {name: file.get_tensor(name).copy() for name in file.keys()}  # noqa: SIM118
            metadata = json.loads(file.metadata()["bdris_gym"])
        for name in metadata.get("complex128", ()):
            arrays[name] = arrays[name].view(np.complex128)[..., 0]
        if metadata["sha256"] != _digest(arrays, metadata["notes"]):
            raise ValueError("its checksum does not match")
    except (safetensors.SafetensorError, OSError, ValueError, KeyError, TypeError) as error:
        raise damaged(path, error) from None
    return upgraded_tensors(arrays, metadata["notes"])


def _digest(arrays: dict[str, np.ndarray], notes: dict[str, Any]) -> str:
    digest = hashlib.sha256(json.dumps(notes).encode())
    for name in sorted(arrays):
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()
