"""What the rest of the physics knows of a channel, wherever it came from."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class DirectChannels:
    """One UE's direct link, which is all that Phase 1 needs."""

    h: np.ndarray  # (T, N_T)
    los: np.ndarray | None  # (T,) flags, if known
    scatter_power: np.ndarray | None  # (T,) α₁²/(K + 1), if known


@dataclass(frozen=True)
class Channels(DirectChannels):
    """One UE's three links, as amplitude gains: y = √p·(h2ᴴ Θ H1 + hᴴ)·w + n."""

    h1e: np.ndarray  # (T, M), H1·w0
    h2: np.ndarray  # (T, M)
    position: np.ndarray | None  # (T, 3) metres, if known
    H1: np.ndarray | None  # (T, M, N_T), only on request: beam training needs just h1e


class Links(NamedTuple):
    """The links of U users."""

    h: np.ndarray  # (T, U, N_T)
    H1: np.ndarray  # (T, M, N_T)
    h2: np.ndarray  # (T, U, M)
    los: np.ndarray | None = None  # (T, U)
    position: np.ndarray | None = None  # (T, U, 3)

    def of_users(self, users: slice) -> "Links":
        h, h2, los, position = (None if a is None else a[:, users] for a in (self.h, *self[2:]))
        return Links._make((h, self.H1, h2, los, position))

    def of_blocks(self, blocks: np.ndarray) -> "Links":
        """The three links alone. A feed that is given once for all blocks stays so."""
        H1 = self.H1 if len(self.H1) == 1 else self.H1[blocks]
        return Links(self.h[blocks], H1, self.h2[blocks])

    def in_batches(self, size: int) -> Iterator["Links"]:
        """`of_blocks` for so many blocks at a time, and for at least one."""
        blocks, size = np.arange(len(self.h)), max(size, 1)
        return map(self.of_blocks, np.split(blocks, range(size, len(blocks), size)))

    def feed_of_each_block(self) -> np.ndarray:
        return np.broadcast_to(self.H1, (len(self.h), *self.H1.shape[1:]))

    def of_first_user(self, bs_beam: np.ndarray, with_h1: bool) -> Channels:
        return Channels(
            h=self.h[:, 0],
            los=None if self.los is None else self.los[:, 0],
            scatter_power=None,
            h1e=beamed(self.H1, bs_beam),
            h2=self.h2[:, 0],
            position=None if self.position is None else self.position[:, 0],
            H1=self.H1 if with_h1 else None,
        )


def beamed(H1: np.ndarray, beam: np.ndarray) -> np.ndarray:
    """(T, M) H1·w. A fixed feed, which is one block broadcast, is multiplied only once."""
    if H1.strides[0]:
        return np.einsum("tmn,n->tm", H1, beam)
    return np.einsum("tmn,n->tm", H1[:1], beam).repeat(len(H1), axis=0)


def dominant_ray(H1: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The beam that sends the panel most power over (T, M, N_T), and the phases it arrives with."""
    stacked = H1.reshape(-1, H1.shape[2]).astype(np.complex128)
    beam = np.linalg.eigh(stacked.conj().T @ stacked)[1][:, -1]
    # Singular vectors have a free phase. Like the model's steering vectors, these start at 0.
    beam = beam * np.exp(-1j * np.angle(beam[0]))
    return beam.astype(np.complex64), arriving_phases(H1, beam)


def arriving_phases(H1: np.ndarray, beam: np.ndarray) -> np.ndarray:
    """(M,) the unit phases with which `beam` mostly meets the panel, over (T, M, N_T)."""
    arrival = np.linalg.svd(H1 @ beam, full_matrices=False)[2][0]
    return np.exp(1j * (np.angle(arrival) - np.angle(arrival[0]))).astype(np.complex64)
