"""A network that searches: it runs gradient ascent from several starts, and keeps the best.

The starts, the gradients and the choice among the results are written by hand. What it learns is
how far to step, and in what mixture of directions. Its weights depend on no size.

Run folders hold weights for exactly this arithmetic, so a changed network needs a new name.
"""

import functools
import math

import numpy as np
import torch
from torch import Tensor, nn

from bdris_gym import Scenario
from bdris_gym.envs import observed_links
from bdris_gym.errors import count_of
from bdris_gym.physics import (
    Dense,
    Links,
    Panel,
    Reward,
    adjoint,
    make_reward,
    some_starts,
    user_rates,
    within_span,
)

from . import rate_gradients
from .ascents import MAX_LEAKS, Ascents, make_ascents, steepest, turned
from .setup import Setup, refuse_susceptances

_WIDTH = 24
_FACTS = 7
_CHOICES = 3  # the step's growth, its momentum, and its lead along the gradient's last change
_FREE_STARTS = 3  # the last ones lean to a few users, but silence none
_TURNS = 16  # of the whole panel's phase, where that decides how its elements round or dim
_BATCH_VALUES = 2**15  # of the blocks' links and panels that are searched together


class SearchNetwork(nn.Module):
    def __init__(self, setup: Setup, stages: int = 10) -> None:
        super().__init__()
        refuse_susceptances(setup)
        self.setup = setup
        self._scenario = Scenario.model_construct(**setup.scenario_keys())
        self._reward, self._panel = make_reward(self._scenario), Panel(self._scenario)
        # Rounded phases would hide the gradient, so an ascent meets only the elements' amplitudes.
        self._elements = Panel(self._scenario.model_copy(update={"phase_bits": None}))
        self._silences = setup.precoder == "rzf" and setup.num_users > 1
        self.read = nn.Linear(_FACTS + _WIDTH, _WIDTH)
        self.choose = nn.Linear(_WIDTH, _CHOICES, bias=False)
        self.clock = nn.Parameter(torch.zeros(stages, _WIDTH))  # tells the layers the stage
        # Each stage's usual choices. Untrained, they make gradient ascent with momentum.
        self.habit = nn.Parameter(torch.zeros(stages, _CHOICES))
        nn.init.zeros_(self.choose.weight)

    def forward(self, observations: Tensor) -> Tensor:
        """It believes what it sees. No gradient leads back to the observations."""
        links = observed_links(observations.numpy(force=True), self._scenario)
        return self.solve(self._panel.applied(links, self._panel.phase_errors))

    def solve(self, links: Links, searching: bool = True) -> Tensor:
        """The actions for links as the reward meets them. Unless `searching`, from one start."""
        users, ports = links.h2.shape[1:]
        size = ports * (users + links.h.shape[2] + self._reward.wiring.group_size)
        batches = links.in_batches(_BATCH_VALUES // size)
        panels = torch.cat([self._panels(batch, searching) for batch in batches])
        return torch.view_as_real(panels).flatten(1)

    def _panels(self, links: Links, searching: bool) -> Tensor:
        groups = self._reward.wiring.groups
        links, basis = within_span(links, groups)
        wiring = Dense(groups, links.h2.shape[2] // groups, self.setup.reciprocal, settled=True)
        reward = Reward(wiring, self._reward.precoder, self._reward.panel)
        starts, served = some_starts(reward, links, _FREE_STARTS)
        if self.setup.user_antennas > 1:
            served = np.ones((len(served), *links.h.shape[:2]), bool)
        served[-_FREE_STARTS:] |= self._silences
        count = len(starts) if searching else 1
        starts, served = (part[:count].reshape(-1, *part.shape[2:]) for part in (starts, served))
        ascents = make_ascents(links, starts, served, self._silences, self.habit)

        with torch.no_grad():
            optima, best, turn = self._pick(reward, links, ascents, self._ascend(ascents))
        panels = optima[best]
        if torch.is_grad_enabled():  # only the best ascent reaches the reward, so it is run again
            again = self._ascend(ascents.chosen(best))
            panels = panels + (again - again.detach())
        panels = panels * torch.from_numpy(turn[:, None, None, None]).to(panels)
        if basis is None:
            return panels
        # Outside the span they are left at zero, which the env's polar factor fills in.
        basis = basis[..., : wiring.group_size]
        outwards, inwards = (torch.from_numpy(a).to(panels) for a in (basis.conj(), adjoint(basis)))
        return outwards @ panels @ inwards

    def _pick(
        self, reward: Reward[Dense], links: Links, ascents: Ascents, optima: Tensor
    ) -> tuple[Tensor, np.ndarray, np.ndarray]:
        """The results, silenced where that gains. For each block, its best one and common turn."""
        blocks, wiring, tried = len(links.h), reward.wiring, optima.numpy(force=True)
        each = links.of_blocks(np.arange(len(optima)) % blocks)
        turns = np.exp(2.4j * np.arange(_TURNS if reward.panel else 1))  # by the golden angle
        channels = [reward.channel(each, wiring.actions(turn * tried))[0] for turn in turns]
        rates = np.array([reward.precoder(H).rates.sum(axis=1) for H in channels])
        if ascents.quiet.any() and not reward.panel:
            hopes = user_rates(channels[0] * ascents.served.numpy(force=True)).sum(axis=1)
            ahead = hopes.reshape(-1, blocks) > rates.reshape(-1, blocks).max(axis=0)
            if len(rows := np.flatnonzero(ahead)):
                silenced = ascents.chosen(rows).silenced(optima[rows], wiring.reciprocal)
                reached = reward(each.of_blocks(rows), wiring.actions(silenced.numpy(force=True)))
                gains = reached.sum_rate > rates[0, rows]
                optima[rows[gains]], rates[0, rows[gains]] = (
                    silenced[gains],
                    reached.sum_rate[gains],
                )
        turn, start = np.divmod(rates.reshape(-1, blocks).argmax(axis=0), len(optima) // blocks)
        return optima, start * blocks + np.arange(blocks), turns[turn]

    def _ascend(self, ascents: Ascents) -> Tensor:
        """(B, G, n, n) the panels after all stages."""
        panels, symmetric = ascents.start, self.setup.reciprocal
        # On the ridge where a user is silenced the reward's gradient is mostly rounding. It could
        # teach such ascents nothing, so they keep the untrained steps.
        free = (ascents.quiet.amax((1, 2))[:, None] == 0).to(self.habit.dtype)
        scale = math.log(2 * panels.shape[1] * panels.shape[2]) / 2  # of a turn of all the ports
        step = last = free.new_zeros(len(panels), 2 * panels[0].numel())
        memory, multipliers = free.new_zeros(len(panels), _WIDTH), torch.zeros_like(ascents.offset)
        pace, precoding = None, None
        silencing, limit = not free.all(), functools.partial(rate_gradients.limited, [])
        for clock, habit in zip(self.clock, self.habit, strict=True):
            applied, bend = self._applied(panels)
            passed = ascents.passed(applied)
            in_X, precoding = self._gradient_in_x(ascents, passed, precoding)
            if silencing:  # by an augmented Lagrangian
                leak = ascents.quiet * (passed + ascents.offset)
                in_X, multipliers = in_X - 2 * (leak + multipliers), multipliers + leak / 4
            pull = ascents.pulled(in_X)
            gradient = steepest(panels, pull if bend is None else pull * bend, symmetric)

            # The layers see only the lengths of three directions, and the angles between them.
            directions = torch.stack([gradient, last, step], dim=1)
            products = directions @ directions.mT
            lengths = torch.sqrt(products.diagonal(dim1=1, dim2=2) + 1e-12)
            cosines = (products / (lengths[:, None] * lengths[..., None])).flatten(1)[:, [1, 2, 5]]
            steep, steep_before, long = torch.log(lengths + 1e-4).split(1, dim=1)
            if pace is None:  # the logarithm of the step over the gradient
                pace = math.log(0.15) + scale - torch.log(lengths[:, :1] + 0.01)
            logs = torch.cat([steep, long - scale, pace - scale], dim=1) / 3
            facts = torch.cat([cosines, torch.tanh(steep - steep_before), logs, memory], 1)
            memory = torch.tanh(self.read(facts) + clock)
            growth, momentum, lead = (free * torch.tanh(self.choose(memory) + habit)).split(1, 1)

            pace = pace + growth + 0.4 * cosines[:, 1:2] + 0.5 * cosines[:, :1].clamp(max=0)
            rate = torch.exp(pace)
            mixture = torch.cat([rate * (1 + lead), -rate * lead, 0.55 + momentum / 2], dim=1)
            step, last = (mixture[:, None] @ directions)[:, 0], gradient
            length = step.square().sum(1, keepdim=True) / math.exp(2 * scale)
            step = step * torch.rsqrt(1 + 10 * length)  # no port turns by much over 0.6 rad
            if (panels := turned(panels, step)).requires_grad:
                panels.register_hook(limit)
        return panels

    def _gradient_in_x(
        self, ascents: Ascents, passed: Tensor, kept: Tensor | None
    ) -> tuple[Tensor, Tensor | None]:
        """The gradient in X at unit norm, and what the precoder keeps from stage to stage."""
        H = rate_gradients.within_range(ascents.direct + ascents.gain * passed, 1e5)
        if self.setup.user_antennas > 1:
            gradient, kept = rate_gradients.capacity(H, H.mH if kept is None else kept)
        elif self.setup.precoder == "wmmse":
            roots = (ascents.served + 0.2).sqrt() if kept is None else kept
            gradient, kept = rate_gradients.weighted_mmse(H, roots)
        else:
            gradient = ascents.served * rate_gradients.zero_forcing(ascents.served * H).gradient
        gradient = gradient * ascents.gain
        gradient = gradient * torch.rsqrt(
            rate_gradients.power(gradient).sum((1, 2), keepdim=True) + 1e-200
        )
        return gradient.to(passed.dtype), kept

    def _applied(self, panels: Tensor) -> tuple[Tensor, Tensor | None]:
        """What elements that dim make of the panels, and the factor on the way back."""
        if self.setup.min_amplitude == 1:
            return panels, None
        asked = panels.numpy(force=True)
        made, turn = self._elements.elements(np.angle(asked))
        factors = (made / asked, (turn / (1j * asked)).conj())
        applied, bend = (torch.from_numpy(factor).to(panels) for factor in factors)
        return panels * applied, bend


def weaknesses(scenario: Scenario) -> list[str]:
    """Why the network may fall far behind `optimiser` in a scenario."""
    users, antennas = scenario.num_users, scenario.num_antennas
    if users == 1:
        return []
    if scenario.takes_precoder and scenario.csi_error_db is not None:
        return [
            "With precoder=action and csi_error_db, the search network trusts its estimates, and "
            "at a high SNR may earn half of what optimiser does. Compare the two."
        ]
    if scenario.precoder != "rzf":
        feed_k = scenario.of_links("rician_k")["feed"]
        slow = users > 4 and scenario.is_modelled and feed_k >= 1000
        causes = {"wmmse, over four users and a feed of one ray": slow}
    else:
        unheard = scenario.blocked_fraction == 1 and (scenario.blockage_loss_db or 0) >= 40
        most = antennas * (2 if unheard and scenario.is_modelled else 1)
        causes = {
            "phase_bits or min_amplitude": scenario.diagonal_only,
            f"num_users × num_antennas above {MAX_LEAKS}": users * antennas > MAX_LEAKS,
            f"{count_of(users, 'user')} on {count_of(antennas, 'antenna')}": users > most,
        }
    return [
        f"With {cause}, the search network may earn under 85% of what optimiser does, above all "
        "at a high SNR. Compare the two."
        for cause, holds in causes.items()
        if holds
    ]
