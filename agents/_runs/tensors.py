"""Tensor files that hold no code and notice damage."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from bdris_gym._output.files import write_bytes

from .stored import damaged


def save_tensors(path: Path, tensors: Mapping[str, Any], notes: dict[str, Any]) -> None:
    """Saves arrays or torch tensors, with notes that JSON can hold."""
    arrays = {name: np.asarray(tensor, order="C") for name, tensor in tensors.items()}
    metadata = {"bdris_gym": json.dumps({"notes": notes, "sha256": _digest(arrays, notes)})}
    write_bytes(path, safetensors.numpy.save(arrays, metadata))


def load_tensors(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    try:
        with safetensors.safe_open(path, "numpy") as file:
            arrays = {name: file.get_tensor(name).copy() for name in file.keys()}  # noqa: SIM118
            metadata = json.loads(file.metadata()["bdris_gym"])
        if metadata["sha256"] != _digest(arrays, metadata["notes"]):
            raise ValueError("its checksum does not match")
    except (safetensors.SafetensorError, OSError, ValueError, KeyError, TypeError) as error:
        raise damaged(path, error) from None
    return arrays, metadata["notes"]


def _digest(arrays: dict[str, np.ndarray], notes: dict[str, Any]) -> str:
    digest = hashlib.sha256(json.dumps(notes).encode())
    for name in sorted(arrays):
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()
