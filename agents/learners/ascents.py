"""Gradient ascent of a panel in torch: what the `search` network steps along, but does not learn.

Each link is at unit norm, and the antennas are turned to the feed's modes, which changes no rate.
Then H = direct + gain ∘ X, where X = heard·Θ·fed is all that the panel sets. A block of Θ moves by
a skew-Hermitian *turn* Ω, to Θ·(I + Ω)(I − Ω)⁻¹, which keeps it unitary and, if it was, symmetric.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from bdris_gym.physics import Links, adjoint

_NEWTON_STEPS = 4
MAX_LEAKS = 128  # entries of H. Beyond this Newton's steps would take the most time by far.


class Ascents(NamedTuple):
    """B gradient ascents, of panels with G groups of n ports."""

    start: Tensor  # (B, G, n, n)
    heard: Tensor  # (B, U, G·n)
    fed: Tensor  # (B, G, n, N_T)
    gain: Tensor  # (B, U, N_T)
    direct: Tensor  # (B, U, N_T)
    served: Tensor  # (B, U, 1), 1 for a user who is
    quiet: Tensor  # (B, U, N_T) how much each entry of H must be silenced, from 0 to 1
    offset: Tensor  # (B, U, N_T) the direct links in the unit of X

    def chosen(self, rows: Tensor | np.ndarray) -> "Ascents":
        return Ascents._make(part[rows] for part in self)

    def passed(self, panels: Tensor) -> Tensor:
        """X."""
        return self.heard @ _times(panels, self.fed).flatten(1, 2)

    def pulled(self, gradient: Tensor) -> Tensor:
        """The gradient in the blocks, from that in X."""
        return (self.heard.mH @ gradient).view(self.fed.shape) @ self.fed.mH

    def silenced(self, panels: Tensor, symmetric: bool) -> Tensor:
        """The nearest panels that the quiet entries do not hear, by damped Gauss-Newton steps.

        Zero forcing punishes a leak until it is far below the noise, which no few steps along a
        gradient would reach.
        """
        count, entries = len(panels), self.quiet[0].numel()
        if entries > MAX_LEAKS:
            return panels
        heard = self.heard.unflatten(2, self.fed.shape[1:3]).conj()  # (B, U, G, n)
        fed = self.fed.permute(0, 3, 1, 2).conj()
        identity = torch.eye(2 * entries, device=panels.device)
        for _ in range(_NEWTON_STEPS):
            leak = (self.quiet * (self.passed(panels) + self.offset)).flatten(1)
            leak = torch.cat([leak.real, leak.imag], dim=1)
            # For each entry of X, the turns that raise its real and its imaginary part fastest.
            inverse = panels.mH
            ahead, back = (torch.einsum("bgij,brgj->brgi", inverse, rows) for rows in (heard, fed))
            turns = ahead[:, :, None, :, :, None] * fed[:, None, :, :, None]
            if symmetric:
                turns = turns + back[:, None, :, :, :, None] * heard[:, :, None, :, None]
            turns = (turns * self.quiet[..., None, None, None]).flatten(1, 2)
            turns = torch.cat([turns - turns.mH, 1j * (turns + turns.mH)], dim=1)
            rows = torch.view_as_real(turns).flatten(2)
            gram = rows @ rows.mT
            damping = 1e-4 + leak.square().sum(1)
            damping = damping * gram.diagonal(dim1=1, dim2=2).amax(1) + 1e-12
            amounts = torch.linalg.solve(gram + damping[:, None, None] * identity.to(gram), leak)
            panels = turned(panels, (-1 - symmetric) * (amounts[:, None] @ rows).view(count, -1))
        return panels


def make_ascents(
    links: Links, starts: np.ndarray, served: np.ndarray, silencing: bool, like: Tensor
) -> Ascents:
    """From (S·T, G, n, n) starts and the (S·T, U) users that they serve, in `like`'s precision."""
    beams = adjoint(np.linalg.svd(links.H1, links.H1.shape[1] < links.H1.shape[2])[2])
    feed, direct = links.H1 @ beams, links.h.conj() @ beams
    modes = np.linalg.norm(feed, axis=1, keepdims=True)
    users = np.linalg.norm(links.h2, axis=2, keepdims=True)
    # A mode that carries nothing cannot leak, and nor can a user who does not hear the panel.
    leaky = (users > 0) * modes**2 / (modes**2 + 1e-4 * modes[..., :1] ** 2 + 1e-200)
    modes, users = np.maximum(modes, 1e-6 * modes[..., :1]) + 1e-100, users + 1e-100
    offset = direct / (users * modes)
    offset /= np.maximum(abs(offset) / 3, 1)  # which no panel could cancel anyway
    block, single = np.arange(len(starts)) % len(direct), like.dtype.to_complex()

    def tensor(values: np.ndarray, kind: torch.dtype) -> Tensor:
        return torch.from_numpy(values).to(like.device, kind)

    return Ascents(
        tensor(starts, single),
        tensor(links.h2.conj() / users, single)[block],
        tensor(feed / modes, single).unflatten(1, starts.shape[1:3])[block],
        tensor(users * modes, torch.float64)[block],
        tensor(direct, torch.complex128)[block],
        tensor(served[..., None], torch.float64),
        tensor(silencing * ~served[..., None] * leaky[block], like.dtype),
        tensor(offset, single)[block],
    )


def steepest(panels: Tensor, gradient: Tensor, symmetric: bool) -> Tensor:
    """(B, 2·G·n²) the turn along a gradient in the blocks, as real numbers."""
    turn = _times(panels.mH, gradient + gradient.mT if symmetric else gradient)
    return torch.view_as_real(turn - turn.mH).flatten(1)


def turned(panels: Tensor, turn: Tensor) -> Tensor:
    turn = torch.view_as_complex(turn.view(*panels.shape, 2))
    if panels.shape[-1] == 1:
        return panels * (1 + turn) / (1 - turn)
    identity = torch.eye(panels.shape[-1], dtype=panels.dtype, device=panels.device)
    return 2 * torch.linalg.solve_ex(identity - turn, panels, left=False)[0] - panels


def _times(blocks: Tensor, others: Tensor) -> Tensor:
    return blocks * others if blocks.shape[-1] == 1 else blocks @ others
