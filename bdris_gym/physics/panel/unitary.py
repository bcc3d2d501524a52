"""The panel's constraint: Θ is block-diagonal, and each of its blocks is unitary."""

import numpy as np

from ...errors import InputError
from .loops.unitary import polar_factors, unitary_errors

# Admits values that were typed or saved with four decimals.
TOLERANCE = 2e-3


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def nearest_unitary(blocks: np.ndarray, symmetric: bool) -> np.ndarray:
    """The polar factor UVᴴ of each (…, n, n) block UΣVᴴ, or of its symmetric part. Zero gives I."""
    if symmetric:
        blocks = blocks + blocks.swapaxes(-1, -2)
    flat = np.ascontiguousarray(blocks, complex).reshape(-1, *blocks.shape[-2:])
    polar, found = polar_factors(flat)
    if np.count_nonzero(found) < len(found):
        left, values, right = np.linalg.svd(flat[~found])
        if symmetric:  # the SVD completes a singular block at will, and this choice is symmetric
            null = values <= 1e-8 * values[..., :1]
            left = np.where(null[..., None, :], right.swapaxes(-1, -2), left)
        polar[~found] = left @ right
    return polar.reshape(blocks.shape)


def as_blocks(panels: np.ndarray) -> np.ndarray:
    """(C, G, n, n) blocks, from those or from (C, M) diagonals."""
    return panels[:, :, None, None] if panels.ndim == 2 else panels


def smallest_blocks(blocks: np.ndarray) -> np.ndarray:
    """The same (C, G, n, n) panels, as blocks of one element if all are diagonal."""
    if abs(blocks * (1 - np.eye(blocks.shape[-1], dtype=np.float32))).max() > 1e-6:
        return blocks
    return as_blocks(np.einsum("cgii->cgi", blocks).reshape(len(blocks), -1))


def check_unitary(blocks: np.ndarray, noun: str) -> None:
    """Refuses (C, G, n, n) blocks that no lossless panel could apply."""
    errors = unitary_errors(np.ascontiguousarray(blocks, np.complex64))
    if not errors.max() <= TOLERANCE:  # written so that NaN fails
        index, group = np.argwhere(~(errors <= TOLERANCE))[0]
        error = errors[index, group]
        fault = f"is not unitary: ΘᴴΘ is {error:.2g} from I" if np.isfinite(error) else "holds NaN"
        raise InputError(
            f"Block {group} of {noun} {index}, counted from 0, {fault}. Use exp(1j * phases) for a "
            "diagonal, or bdris_gym.toolbox.nearest_unitary for blocks."
        )
