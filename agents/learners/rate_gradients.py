"""The sum rate's gradient in H, in torch, so that a network can learn through it.

H is (batch, U, N_T). Each gradient is the env's own, up to a positive factor for each block.
"""

from typing import NamedTuple

import torch
from torch import Tensor


class ZeroForcing(NamedTuple):
    gradient: Tensor
    PH: Tensor  # P is U·(HHᴴ + U·I)⁻¹
    missed: Tensor  # (batch, U) the diagonal of P
    sinr: Tensor


def zero_forcing(H: Tensor) -> ZeroForcing:
    users = H.shape[1]
    identity = torch.eye(users, device=H.device)
    P = torch.linalg.inv_ex(H @ H.mH / users + identity)[0]
    missed, spread = P.diagonal(dim1=1, dim2=2).real, power(P).sum(2)
    signal = (1 - missed) ** 2
    disturbance = (missed - spread).mean(1, keepdim=True) + spread - missed**2 + 1e-30
    total = signal + disturbance
    loss = signal / total / disturbance
    of_noise = loss.mean(1, keepdim=True)
    # A change of the sum rate is tr(B·dP).
    B = P * (2 * of_noise[..., None] - (loss[:, :, None] + loss[:, None]) * (1 - identity))
    B = B - torch.diag_embed(of_noise + 2 * (1 - missed) / total)
    PH = P @ H
    return ZeroForcing(-P @ B @ PH, PH, missed, signal / disturbance)


def weighted_mmse(H: Tensor, roots: Tensor) -> tuple[Tensor, Tensor]:
    """The gradient at the (batch, U, 1) roots of the users' shares, and better roots.

    Repeated, these settle where WMMSE does, by the duality that bdris_gym's physics explains.
    """
    roots = roots * torch.rsqrt(roots.square().sum(1, keepdim=True))
    sent = roots * H
    P = torch.linalg.inv_ex(sent @ sent.mH + torch.eye(H.shape[1], device=H.device))[0]
    gradient = P @ (P @ sent / P.diagonal(dim1=1, dim2=2).real[..., None])
    earned = (gradient * sent.conj()).real.sum(2, keepdim=True).detach()
    return roots * gradient, torch.sqrt(earned.clamp(min=0) + 1e-60)


def capacity(H: Tensor, W: Tensor) -> tuple[Tensor, Tensor]:
    """The gradient of one user's rate under the (batch, N_T, U) precoder W, and a better W."""
    W = W * torch.rsqrt(power(W).sum((1, 2), keepdim=True) + 1e-200)
    heard = H @ W
    weighed = torch.linalg.solve(heard @ heard.mH + torch.eye(H.shape[1], device=H.device), heard)
    return weighed @ W.mH, H.mH @ weighed


def within_range(H: Tensor, highest: float = 1e4) -> Tensor:
    """Far from 0 dB the best panel no longer depends on the power, and rounding would take over."""
    size = H.detach().abs().amax((1, 2), keepdim=True) + 1e-60
    return H * (size.clamp(1e-4, highest) / size)


def power(amplitudes: Tensor) -> Tensor:
    return (amplitudes * amplitudes.conj()).real


def limited(medians: list[Tensor], gradient: Tensor) -> Tensor:
    """Keeps a few blocks from drowning a batch, when their gradients grow from stage to stage.

    On the way back, no block's gradient may exceed twice the median of this stage or of the last.
    """
    norms = torch.linalg.vector_norm(gradient, dim=tuple(range(1, gradient.ndim)), keepdim=True)
    medians.append(norms.median())
    limit = 2 * medians[0].minimum(medians[-1])
    return gradient * (limit / (norms + 1e-20)).clamp(max=1)
