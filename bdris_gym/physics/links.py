"""What the rest of the physics knows of a channel, wherever it came from."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class DirectChannels:
    """The BS→UE link, which is all that Phase 1 needs."""

    h: np.ndarray  # (T, N_T)
    los: np.ndarray | None  # (T,) flags, if known
    scatter_power: np.ndarray | None  # (T,) α₁²/(K + 1), if known


@dataclass(frozen=True)
class Channels(DirectChannels):
    """All three links, as amplitude gains: y = √p·(h2ᴴ Θ H1 + hᴴ)·w + n."""

    h1e: np.ndarray  # (T, M), H1·w0
    h2: np.ndarray  # (T, M)
    position: np.ndarray | None  # (T, 3) metres, if known
    H1: np.ndarray | None  # (T, M, N_T), only on request: beam training needs just h1e
