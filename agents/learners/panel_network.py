"""Networks that set a panel from one observation of BDRIS-Beam-v0.

A best panel is the polar factor of Σ ĥ2,u·C[u, n]·a_nᴴ, block by block, where ĥ2,u is user u's
access link at unit norm and a_n the feed's n-th left singular vector. So the networks look for the
U × N_T matrix C, whatever the size of the panel.

They start with one mode for each user. In each stage they work out the rates and their gradient on
the observed links, and two small layers choose the next move. They follow one local search, so they
are stuck wherever that is.

Run folders hold weights for exactly this arithmetic, so a changed network needs a new name.
"""

import functools
import math

import numpy as np
import torch
from torch import Tensor, nn

from bdris_gym.physics import Links, at_ports

from .rate_gradients import limited, power, within_range, zero_forcing
from .setup import Setup, refuse_susceptances

_WIDTH = 32
_MOVES = 6  # the matrices that a stage may add to C
_FACTS = 13  # the numbers of `_facts` and `_assess`, and the last move's gain


class PanelNetwork(nn.Module):
    """Improves C in `stages` steps. The same weights serve every `Setup`.

    A stage works out the users' channel H under the present C, and from it a few moves. Small
    layers, shared by all entries of C and all stages, choose how much of each move to make.
    """

    def __init__(self, setup: Setup, stages: int = 10) -> None:
        super().__init__()
        refuse_susceptances(setup)
        self.setup = setup
        self.read = nn.Linear(_MOVES**2 + _FACTS + _WIDTH, _WIDTH)
        self.read_whole = nn.Linear(_MOVES**2, _WIDTH, bias=False)
        self.share = nn.Linear(_WIDTH, 3 * _WIDTH)
        self.choose = nn.Linear(_WIDTH, _MOVES, bias=False)
        self.clock = nn.Parameter(torch.zeros(stages, _WIDTH))  # tells the layers the stage
        # Each stage's usual amounts. Untrained, they make a damped ascent from the closed form.
        self.habit = nn.Parameter(torch.tensor([0, 0.07, 0, 0, 0, 0]).repeat(stages, 1))
        nn.init.zeros_(self.choose.weight)

    def forward(self, observations: Tensor) -> Tensor:
        h, H1, h2 = self._at_ports(*self._links(observations))
        # In the basis V of the antennas, which changes no rate, each column of H has one mode.
        V = torch.linalg.svd(H1.detach(), full_matrices=H1.shape[1] < H1.shape[2]).Vh.mH
        feed, direct = H1 @ V, h.conj() @ V
        mode_gain, user_gain = feed.norm(dim=1, keepdim=True), h2.norm(dim=2, keepdim=True)
        mode_gain = mode_gain.maximum(1e-5 * mode_gain[..., :1]) + 1e-12
        user_gain = user_gain + 1e-12
        # A block of the panel is the polar factor of outgoing·C·incomingᵀ.
        groups = (self.setup.num_elements // self.setup.group_size, -1)
        outgoing = (h2 / user_gain).mT.unflatten(1, groups)
        incoming = (feed / mode_gain).conj().unflatten(1, groups)
        C = self._search(*_shrunk(outgoing, incoming), direct, user_gain, mode_gain)
        # The env takes the polar factor, so the scale is free: this one fits the action space.
        action = torch.view_as_real(self._blocks(outgoing, C, incoming)).flatten(2)
        return (action / (action.detach().abs().amax(2, keepdim=True) + 1e-20)).flatten(1)

    def _links(self, observations: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """h, H1 and h2, with h and H1 scaled by √(p/σ²). A user's antennas count as users."""
        users = self.setup.num_users * self.setup.user_antennas
        antennas, elements = self.setup.num_antennas, self.setup.num_elements
        gains, levels = observations[:, : -2 * users - 1], observations[:, -2 * users - 1 :]
        gains = torch.complex(gains[:, 0::2], gains[:, 1::2])
        h, H1, h2 = gains.split([users * antennas, elements * antennas, users * elements], dim=1)
        h, H1, h2 = self.cleaned(
            h.unflatten(1, (users, antennas)),
            H1.unflatten(1, (elements, antennas)),
            h2.unflatten(1, (users, elements)),
        )
        amplitudes = 10 ** (levels[..., None].clamp(-16, 16) / 2)  # within single precision
        of_h, of_H1, of_h2 = amplitudes.split([users, 1, users], dim=1)
        return h * of_h, H1 * of_H1, h2 * of_h2

    def _at_ports(self, h: Tensor, H1: Tensor, h2: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The links as Θ meets them, by the env's own rule for whom each port serves."""
        setup, ones = self.setup, Links(*np.ones((3, 1, h2.shape[1], 1), np.float32))
        ports = at_ports(ones, setup.panel_mode, setup.reflect_users * setup.user_antennas)
        heard = torch.from_numpy(ports.h2[0]).to(h2.device)  # (U, faces)
        fed = torch.eye(heard.shape[1], 1).to(heard)
        return h, (H1[:, :, None] * fed).flatten(1, 2), (h2[..., None] * heard[:, None]).flatten(2)

    def cleaned(self, h: Tensor, H1: Tensor, h2: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The links to act on, given those observed at unit power. This network believes them."""
        return h, H1, h2

    def _search(
        self,
        outgoing: Tensor,
        incoming: Tensor,
        direct: Tensor,
        user_gain: Tensor,
        mode_gain: Tensor,
    ) -> Tensor:
        gain = user_gain * mode_gain
        weight = gain / (gain.amax((1, 2), keepdim=True) + 1e-30)
        facts = self._facts(direct, user_gain.detach(), mode_gain.detach())
        heard, fed = outgoing.flatten(1, 2).mH.resolve_conj(), incoming.conj().resolve_conj()
        # The strongest user starts with the strongest mode, and so on while the modes last.
        rank = user_gain[..., 0].argsort(dim=1, descending=True, stable=True).argsort(dim=1)
        C = torch.eye(*direct.shape[1:]).to(direct)[rank]
        last_move = last_pull = torch.zeros_like(C)
        last_rate, memory = None, gain.new_zeros(*C.shape, _WIDTH)
        limit = functools.partial(limited, [])
        for clock, habit in zip(self.clock, self.habit, strict=True):
            # `heard` and `fed` are ĥ2ᴴ and the modes, so the product is what the panel adds to H.
            panel = _polar(self._blocks(outgoing, C, incoming))
            targets, rate, state = _assess(direct + gain * (heard @ (panel @ fed).flatten(1, 2)))
            pulls = _unit(targets * weight) - C
            moves = torch.stack([C, *pulls, last_move, last_pull], dim=-1)

            of_entry, of_whole = _products(moves.detach())
            gained = torch.asinh(300 * (rate / (rate if last_rate is None else last_rate) - 1)) / 3
            parts = (of_entry, facts, state, gained, memory)
            seen = torch.cat([part.expand(*C.shape, -1) for part in parts], dim=-1)
            hidden = nn.functional.silu(self.read(seen) + (self.read_whole(of_whole) + clock))
            own, of_row, of_column = self.share(hidden).chunk(3, dim=-1)
            memory = torch.tanh(own + of_row.mean(2, True) + of_column.mean(1, True))

            amounts = 3 * torch.tanh(0.1 * self.choose(memory) + habit)
            if (moved := C + (moves * amounts).sum(-1)).requires_grad:
                moved.register_hook(limit)
            moved = _unit(moved)
            C, last_move, last_pull, last_rate = moved, moved - C, pulls[0], rate
        return C

    def _facts(self, direct: Tensor, user_gain: Tensor, mode_gain: Tensor) -> Tensor:
        """(batch, U, N_T, 9) what no stage changes, each of the order of 1."""
        setup, gain, direct = self.setup, user_gain * mode_gain, direct.detach().abs()
        facts = (
            mode_gain / mode_gain[..., :1],
            user_gain / user_gain.amax(1, keepdim=True),
            torch.tanh(gain.log() / 4),
            direct / (direct + gain + 1e-30),
            gain.new_tensor(setup.group_size**-0.5),
            gain.new_tensor(min(direct.shape[1] / setup.num_antennas, 2.0)),
            gain.new_tensor(float(setup.reciprocal)),
            gain.new_tensor(float(setup.precoder == "wmmse")),
            gain.new_tensor(float(setup.user_antennas > 1)),
        )
        return torch.stack(torch.broadcast_tensors(*facts), dim=-1)

    def _blocks(self, outgoing: Tensor, C: Tensor, incoming: Tensor) -> Tensor:
        blocks = (outgoing.flatten(1, 2) @ C).view(incoming.shape) @ incoming.mT
        return blocks + blocks.mT if self.setup.reciprocal else blocks


class SiteNetwork(PanelNetwork):
    """A `PanelNetwork` that also learns one site, and so fits one size of panel and of BS.

    It remembers the mean feed, learns each element's phase error, and looks for the ray in each
    access link, since noise has no direction.
    """

    def __init__(self, setup: Setup, stages: int = 10) -> None:
        super().__init__(setup, stages)
        elements, side = setup.num_elements, math.isqrt(setup.num_elements)
        columns = setup.panel_columns or (side if side**2 == elements else elements)
        self._shape = (elements // columns, columns)
        directions = [3 * length if length > 1 else 1 for length in self._shape]
        self.mean_feed = nn.Buffer(torch.zeros(elements, setup.num_antennas, 2))
        self.batches_seen = nn.Buffer(torch.zeros(()))
        self.phase_errors = nn.Parameter(torch.zeros(elements))
        self.log_prior = nn.Parameter(torch.zeros(directions))  # that a ray comes from there
        self.passed = nn.Parameter(torch.full(directions, 0.5))  # a linear filter's gains
        self.trust = nn.Parameter(torch.zeros(2))  # in the observed direct link, and feed
        self.ray = nn.Parameter(torch.tensor([1.0, 0.3]))  # how sure a peak makes it; its strength

    def cleaned(self, h: Tensor, H1: Tensor, h2: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        # Adam moves all weights at one pace. The factors speed up those that have far to go.
        mean_feed = torch.view_as_complex(self.mean_feed)
        if self.training:
            self.batches_seen.add_(1)
            mean_feed += (H1.mean(0) - mean_feed) / self.batches_seen
        in_direct, in_feed = torch.sigmoid(10 * self.trust)
        H1 = mean_feed + in_feed * (H1 - mean_feed)

        # The ray is a mean over directions, each weighted by the chance that it is the true one.
        spectrum = torch.fft.fft2(h2.unflatten(2, self._shape), self.passed.shape)
        height = torch.sqrt(power(spectrum) / h2.shape[2] + 1e-3)
        sureness, strength = 5 * self.ray
        chance = (sureness * height + 10 * self.log_prior).flatten(2).softmax(2).view_as(height)
        ray = strength * chance / height * self.passed.numel() / math.sqrt(h2.shape[2]) / 3
        h2 = torch.fft.ifft2((self.passed + ray) * spectrum)
        h2 = h2[..., : self._shape[0], : self._shape[1]].flatten(2)

        turn = torch.exp(5j * self.phase_errors)
        if self.setup.reciprocal:  # the signal meets the error on its way in and on its way out
            h2 = h2 * turn.conj()
        return 2 * in_direct * h, H1 * turn[:, None], h2


def _shrunk(outgoing: Tensor, incoming: Tensor) -> tuple[Tensor, Tensor]:
    """The same vectors in a basis of their own span, so that a large group costs no more."""
    both = torch.cat([outgoing, incoming], dim=3)
    if both.shape[2] > both.shape[3]:
        both = torch.linalg.qr(both.detach()).Q.mH @ both
    users = outgoing.shape[3]
    return both[..., :users].contiguous(), both[..., users:].contiguous()


def _polar(blocks: Tensor) -> Tensor:
    """Nearly the polar factors, by Newton-Schulz steps. An SVD has no gradient at low rank.

    They are within 1% along singular values of at least a tenth of the block's norm.
    """
    X = blocks.flatten(0, 1)
    X = X * torch.rsqrt(power(X).sum((1, 2), keepdim=True) + 1e-12)
    least = 0.1  # singular values from here to 1 end near 1: each step is scaled for its range
    for _ in range(4 if X.shape[-1] > 1 else 0):
        scale = math.sqrt(3 / (1 + least + least**2))
        X = torch.baddbmm(X, X @ X.mH, X, beta=1.5 * scale, alpha=-0.5 * scale**3)
        least = 1.5 * scale * least - 0.5 * (scale * least) ** 3
    return X.view_as(blocks)


def _assess(H: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Three matrices that C may move towards, the sum rate, and three facts of each user.

    The first matrix is the gradient in H of the sum rate under the regularised precoder. Weighted
    by the gains, it is a multiple of C at an optimum. The others are P·H and H, where P is
    U·(HHᴴ + U·I)⁻¹.
    """
    given, H = H.dtype, within_range(H.to(torch.complex128))
    gradient, PH, missed, sinr = zero_forcing(H)
    targets = _unit(torch.stack([gradient, PH, H]), floor=1e-60).to(given)
    with torch.no_grad():
        rates = torch.log1p(sinr)
        total = rates.sum(1, keepdim=True) + 1e-30
        steepness = (gradient.norm(dim=(1, 2)) * H.norm(dim=(1, 2)))[:, None] / total
        state = torch.broadcast_tensors(rates / 4, missed, torch.log(steepness + 1e-4) / 3)
    real = given.to_real()
    return targets, total[..., None, None].to(real), torch.stack(state, dim=-1)[:, :, None].to(real)


def _products(moves: Tensor) -> tuple[Tensor, Tensor]:
    """How the moves agree, entry by entry and as whole matrices, whose sizes fill the diagonal.

    Unlike the moves themselves, these do not depend on the arbitrary phase of a user or a mode.
    """
    parts = torch.view_as_real(moves)
    sizes = torch.sqrt(parts.square().sum(-1).mean((1, 2), keepdim=True) + 1e-8)
    parts = parts / sizes[..., None]
    products = parts @ parts.mT
    whole = products.mean((1, 2), keepdim=True).diagonal_scatter(sizes.log() / 3 + 1, 0, -2, -1)
    return (products * torch.rsqrt(products.abs() + 1)).flatten(3), whole.flatten(3)


def _unit(matrices: Tensor, floor: float = 1e-12) -> Tensor:
    """Scaled so that the mean power of a row is 1."""
    mean = power(matrices).sum((-2, -1), keepdim=True) / matrices.shape[-2]
    return matrices * torch.rsqrt(mean + floor)
