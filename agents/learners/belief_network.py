"""The built-in network of BDRIS-Probe-v0: a GRU that steers a map of where the UE may be.

A GRU alone takes long to learn how a panel's beam falls off, and often never finds the UE. So two
fixed layers do the correlating: one of the pilots with the array's response over a grid of
directions, and one of each path's past gains with a bank of Doppler shifts. The GRU reads a summary
and decides the rest: how far to trust each, how the map moves, where the probes go, their repeats,
and the data's beam and phase.

Tensors are small, so the time goes with the number of operations.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn

from bdris_gym.physics import MAX_REPEATS

from .setup import ProbeSetup

_OVERSAMPLING = 3  # points of the map for each row or column of the panel
_WAVES = 3  # of the learned maps, along each axis
_DOPPLERS = 32
_FEATURES = 38
_GOLDEN = (math.sqrt(5) - 1) / 2
_GROWTH, _DIVISOR = math.log(31), 15  # of the env's scale of repeats
# Finding the UE is a jump from one peak of the map to another, for which no gradient gives credit.
# Left to itself, training would stop searching, and on weak links give up on the panel. So a search
# takes a fixed share of each block, and the GRU has its say again as the search drags on.
_SEARCH_SHARE = 0.2
_SURE = 0.8  # the chance of the map's peak at which a search is half over
_PATIENCE = 300  # blocks

# What the GRU decides: the number of values, their range, where they are before training, and the
# pace at which they learn.
Ranges = dict[str, tuple[int, float, float, float, float]]
# Before it reads a block, as logarithms:
_EXPECTED: Ranges = {
    "power": (1, -7, 7, -0.5, 0.3),  # of the panel's path
    "slack": (1, -9, 3, -3, 0.3),  # one over that of the direct path
    "misfit": (1, -9, 1, -3.5, 0.4),  # the share of the pilots' power that no direction explains
    "blur": (2, -8, -0.7, -2.8, 0.6),
    "forget": (1, -22, -6, -12, 0.25),
    "focus": (2, -2, 3, 0.5, 0.8),  # on the strongest Doppler shift of each path
    "lean": (1, -6, 3, -1.5, 0.5),  # on the gain that this predicts for the panel
}
# After it:
_DECIDED: Ranges = {
    "aim": (2, -0.5, 0.5, 0, 0.4),
    "weights": (3, -1, 3, 1, 1),
    "trust": (2, 0, 1, 0.1, 1),
    "memory": (1, 0.3, 1, 0.8, 1),
    "scatter": (1, -0.4, 0.4, 0, 0.3),
    "ring": (2, 0, 1.5, 0.75, 1),
    "follow": (1, 0, 0.5, 0.04, 1),
    "keep": (1, 0, 1, 0.92, 1),
    # These go straight into the action.
    "on": (1, -1, 1, 0.95, 2),
    "shift": (1, -1.2, 1.2, 0, 0.3),
    "mix": (1, -1, 1, 0, 2),
    "straddle": (1, 0, 2, 1, 1),
    "probe_mix": (1, -1, 1, -0.95, 2),
    "repeats": (2, -0.3, 1, 0.15, 2),  # a probe with none would never learn to have more
}
_STRAIGHT = 7  # values


class _Controls(nn.Linear):
    low: Tensor
    span: Tensor
    pace: Tensor

    def __init__(self, inputs: int, ranges: Ranges) -> None:
        self.sizes = {name: size for name, (size, *_) in ranges.items()}
        super().__init__(inputs, sum(self.sizes.values()))
        limits = [limits for size, *limits in ranges.values() for _ in range(size)]
        low, high, initial, pace = torch.tensor(limits).T
        _fix(self, low=low, span=high - low, pace=pace)
        with torch.no_grad():
            self.weight.mul_(0.1)
            self.bias.copy_(torch.logit((initial - low) / self.span) / self.pace)

    def forward(self, inputs: Tensor) -> Tensor:
        return torch.addcmul(self.low, self.span, (super().forward(inputs) * self.pace).sigmoid())

    def named(self, values: Tensor) -> dict[str, Tensor]:
        return dict(zip(self.sizes, values.split([*self.sizes.values()], 1), strict=True))


class BeliefNetwork(nn.Module):
    """Its weights serve any number of antennas, elements and probes."""

    # Of the panel, along its two axes. Each cosine is followed by its sine, a quarter turn behind.
    axes: Tensor
    width: Tensor  # half a beam's, in direction cosines
    places: Tensor  # of the elements, in radians for each unit of a direction
    quarter: Tensor
    shares: Tensor  # of each element in the gain, which are 0 past the shorter side
    # Of the map, along either axis.
    grid: Tensor
    orders: Tensor  # of the waves of `power`
    lags: Tensor
    eye: Tensor
    spill: Tensor  # moves a point's chance to its neighbours
    smooth: Tensor
    covered: Tensor  # how much of each point a probe at another sees
    patches: Tensor  # about each point, the weights that give a chance, a mean and a variance
    dopplers: Tensor  # in radians for each block
    # Of the probes with the panel ON.
    angles: Tensor  # on the ring
    doubts: Tensor  # the peak's chance under which each leaves the ring
    signs: Tensor
    searching: Tensor  # their repeats in a search, on the action's scale
    # Of the action.
    wiring: Tensor
    constant: Tensor

    def __init__(self, setup: ProbeSetup, units: int) -> None:
        super().__init__()
        self.setup = setup
        self.off = min(2, setup.num_probes // 3)  # so many probes, the first, have the panel OFF
        self.on = setup.num_probes - self.off
        self.side = side = max(_OVERSAMPLING * max(setup.panel_shape), 8)
        self.parts = [4 * _DOPPLERS, units, side**2, 2, 2, 2, 1, 1]
        self.state_size = sum(self.parts)

        self.read = nn.Linear(_FEATURES, units)
        self.gru = nn.GRUCell(units, units)
        self.mixer = nn.Linear(2 * units, units)
        self.expected, self.decided = _Controls(units, _EXPECTED), _Controls(units, _DECIDED)
        # Over the directions, in waves, the log of the power that a UE gets there.
        self.power = nn.Parameter(torch.zeros(2 * _WAVES + 1, 2 * _WAVES + 1))

        shape = torch.tensor(setup.panel_shape, dtype=torch.float32)
        places = torch.arange(max(setup.panel_shape)) - (shape[:, None] - 1) / 2
        eye, turns = torch.eye(side), torch.arange(self.on) / self.on
        beside = (eye.roll(1, 0) + eye.roll(-1, 0)) / 2
        grid = (torch.arange(side) + 0.5) * 2 / side - 1
        apart = _wrapped(grid - grid[:, None]) * shape[:, None, None]  # in half widths of a beam
        window = torch.exp(-((apart / 1.6) ** 4))
        signs = 1 - 2.0 * (torch.arange(self.on) % 2)  # so that the direct path drops out
        waves = torch.arange(2 * _WAVES + 1)
        searching = np.clip(_SEARCH_SHARE * setup.coherence_symbols / self.on, 1, MAX_REPEATS)
        wiring, constant = self._wiring(signs)
        _fix(
            self,
            grid=grid,
            width=1 / shape,
            axes=torch.arange(2),
            places=math.pi * places.repeat(1, 2)[:, None],
            quarter=torch.tensor([0, math.pi / 2]).repeat_interleave(places.shape[1]),
            shares=((places < shape[:, None] / 2) / shape[:, None]).repeat(1, 2)[:, None],
            orders=math.pi * ((waves + 1) // 2),
            lags=math.pi / 2 * (waves % 2),
            eye=eye,
            spill=beside - eye,
            smooth=eye + beside,
            covered=torch.exp(-((apart / 1.6) ** 2)),
            patches=torch.stack([window, window * apart, window * apart**2], 2),
            dopplers=torch.arange(_DOPPLERS) * 2 * math.pi / _DOPPLERS,
            angles=2 * math.pi * turns - torch.tensor([[0], [math.pi / 2]]),
            # The probes leave the ring one by one as the map grows unsure. The last to go is the
            # first, which then takes the peak itself.
            doubts=0.35 + 0.5 * (-turns % 1),
            searching=torch.tensor(math.log1p(_DIVISOR * searching) / _GROWTH - 1),
            signs=signs,
            wiring=wiring,
            constant=constant,
        )

    def _wiring(self, signs: Tensor) -> tuple[Tensor, Tensor]:
        """The matrix and the offset that make an action of the values that `forward` lists."""
        at, off = self.setup.action_layout, self.off
        wiring = torch.zeros(_STRAIGHT + 4 + 2 * self.on, self.setup.action_size)
        on, shift, mix, straddle, probe_mix, for_off, for_on = wiring[:_STRAIGHT]
        on[at["on"]] = mix[at["beam_mix"]] = 1
        shift[at["beam_shift"]] = shift[at["probe_beam_shift"]] = 1
        sides = 2 * torch.arange(off) - (off - 1)
        straddle[at["probe_beam_shift"]][:off] = sides / self.setup.num_antennas
        probe_mix[at["probe_beam_mix"]][off:] = 1
        for_off[at["probe_repeats"]][:off] = for_on[at["probe_repeats"]][off:] = 1
        direction, phase, aims = wiring[_STRAIGHT:].split([2, 2, 2 * self.on])
        direction[:, at["direction"]], phase[:, at["phase"]] = torch.eye(2), torch.eye(2) / 2
        aims[:, at["probe_direction"]][:, 2 * off :] = torch.eye(2 * self.on)
        direction[0] += 0.2 * shift  # the BS tends to see the UE on the side where the panel does

        constant = torch.zeros(self.setup.action_size)
        constant[at["phase"]][0] = -0.5
        constant[at["probe_on"]] = 1
        constant[at["probe_on"]][:off] = -1
        constant[at["probe_beam_mix"]][:off] = 1
        constant[at["probe_phase"]][2 * off :: 2] = (signs - 1) / 2
        return wiring, constant

    def forward(self, observation: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        bank, hidden, belief, offset, last, speed, lost, age = state.split(self.parts, 1)
        layout, age = self.setup.observation_layout, age.detach()
        begun = age.clamp(max=1)
        expected = self.expected.named(self.expected(hidden).exp())
        off, pilots, repeats, aimed = self._decoded(observation)
        bank, predicted, coherence = self._predicted(bank, expected["focus"])

        # The map's points move with the UE, so that following it blurs nothing.
        points = self.grid + offset[..., None]  # (batch, axis, point)
        chances, power = self._prior(belief, points.detach(), begun, expected)
        # The probes share a beam, so their mean is the direct path, and the rest the panel's.
        total = repeats.sum(1, keepdim=True) + expected["slack"][..., None]
        direct = (repeats * pilots).sum(1, keepdim=True) / total
        rest = (pilots - direct) * repeats
        noise = 1 + expected["misfit"][..., None] * (rest * pilots).sum((1, 2), keepdim=True)
        heard = torch.cat([rest, repeats * total.rsqrt()], 2) * self.signs[:, None]
        hint = torch.view_as_real(predicted[:, 1]) * expected["lean"]
        fits, seen = self._matched(heard, repeats, aimed @ self._steering(points).mT, hint)
        # The evidence for each direction, if the panel's path has a Gaussian gain.
        power = power / noise
        sharpness = 1 + power * seen
        scores = torch.addcdiv((chances / sharpness).log(), fits * power / noise, sharpness)
        belief = scores.flatten(1).log_softmax(1).clamp(min=-40)
        chances = belief.exp().view_as(scores)

        centre, mass, spread = self._peak(chances, points)
        rows, columns = (aimed @ self._steering(centre[..., None]).mT).unbind(1)
        response = rows * columns
        matched, shared = (response * heard).sum(1, keepdim=True).split([2, 1], 2)
        held = (repeats * response.square()).sum(1, keepdim=True) - shared.square() + 0.5
        panel = matched / held
        direct = direct - panel * shared * total.rsqrt()
        phasors = _compressed(torch.cat([off, direct, panel], 1))
        # Products in pairs, which no common phase changes.
        products = torch.view_as_real(phasors[..., None] * phasors[:, None].conj()).sum(3)
        agreement = (phasors[:, 3:] * predicted[:, 1:].conj()).real
        surprise = torch.tanh(_wrapped(centre - last) * (2 * begun / self.width))
        with torch.no_grad():
            known = [
                (products.diagonal(dim1=1, dim2=2) + 0.05).log() / 2,
                2 * centre,
                2 * centre.square().sum(1, keepdim=True),
                30 * speed,
                2 * mass - 1,
                (spread + 0.01).log() / 2 + 1,
                held[:, 0].log() / 2,
                coherence.log() - 1,
                agreement.asinh(),
                2 * observation[:, layout["probe_repeats"]][:, [0, -1]],
                begun,
            ]
        was_on = observation[:, layout["was_on"], None] if "was_on" in layout else 0 * begun
        features = torch.cat([products.asinh().flatten(1), surprise, was_on, *known], 1)
        inputs = nn.functional.silu(self.read(features))
        hidden = self.gru(inputs, hidden)
        mixed = nn.functional.silu(self.mixer(torch.cat([hidden, inputs], 1)))
        decided = self.decided.named(controls := self.decided(hidden + mixed))

        # The data's phase turns the panel's path onto the direct one.
        beamed, through = phasors.split([3, 1], 1)
        paths = torch.cat([(decided["weights"] * beamed).sum(1, keepdim=True), through], 1)
        beamed, through = (paths + decided["trust"] * predicted).unbind(1)
        relative = torch.view_as_real(beamed * through.conj())
        phase = relative * (relative.square().sum(1, keepdim=True) + 1e-4).rsqrt()
        bank = torch.view_as_real(bank * decided["memory"][..., None] + paths[..., None])

        mass = mass.detach()
        speed = decided["keep"] * speed + decided["follow"] * surprise * (mass * self.width)
        ahead = centre + speed
        aims = self._aims(decided, ahead, self._searched(chances, power, points), mass, age)
        unsure = torch.sigmoid(10 * (_SURE - mass))
        lost = lost.detach() * (2 * unsure).clamp(max=1) + unsure
        straight, repeats = controls[:, -_STRAIGHT:].split([_STRAIGHT - 1, 1], 1)
        repeats = repeats.lerp(self.searching, unsure / (1 + (lost / _PATIENCE) ** 2))
        direction = torch.addcmul(centre, decided["aim"], self.width)
        values = [straight, repeats, direction, phase, aims]
        action = torch.addmm(self.constant, torch.cat(values, 1), self.wiring)
        following = [bank.flatten(1), hidden, belief, offset + speed, ahead, speed, lost, age + 1]
        return action, torch.cat(following, 1)

    def _decoded(self, observation: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The two pilots with the panel OFF, and the other probes' pilots, repeats and steering."""
        layout, batch, off = self.setup.observation_layout, len(observation), self.off
        pilots = observation[:, layout["pilots"]].view(batch, -1, 2)
        level = (pilots.square().sum(2, keepdim=True) + 1e-12).sqrt()
        direct, pilots = (pilots * (level.sinh() / level)).split([off, self.on], 1)
        asked = observation[:, layout["probe_repeats"]][:, off:, None]
        directions = observation[:, layout["probe_direction"]].view(batch, -1, 2)[:, off:]
        return (
            nn.functional.pad(direct, (0, 0, 0, 2 - off)) if off < 2 else direct,
            pilots,
            torch.expm1(_GROWTH * (1 + asked)) / _DIVISOR,
            self._steering(directions.mT) * self.shares,
        )

    def _steering(self, directions: Tensor) -> Tensor:
        """The cosines and sines of the elements' phases, for (batch, axis, n) directions."""
        return torch.addcmul(-self.quarter, directions[..., None], self.places).cos()

    def _predicted(self, bank: Tensor, focus: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each path's sums of past gains a block later, the best, and how far it stands out."""
        parts = bank.reshape(len(bank), 2, -1, 2).contiguous()
        with torch.no_grad():
            powers = parts.square().sum(3)
            powers /= powers.mean(2, keepdim=True) + 1e-6
        turned = torch.view_as_complex(parts) * torch.exp(1j * self.dopplers)
        predicted = (turned * (focus[..., None] * powers).softmax(2)).sum(2)
        return turned, predicted, powers.amax(2) + 0.5

    def _prior(
        self, belief: Tensor, points: Tensor, begun: Tensor, expected: dict[str, Tensor]
    ) -> tuple[Tensor, Tensor]:
        """Over the map, the chance and the power of a UE, before this block's pilots."""
        rows, columns = torch.addcmul(-self.lags, points[..., None], self.orders).cos().unbind(1)
        power = (rows @ self.power @ columns.mT).exp() * expected["power"][..., None]
        # No UE lies outside the unit circle, though scattering may send power that way.
        radii = _wrapped(points).square()
        anywhere = (8 - 8 * radii[:, 0, :, None] - 8 * radii[:, 1, None]).clamp_(max=0).exp_()
        rows, columns = torch.addcmul(
            self.eye, expected["blur"][..., None, None], self.spill
        ).unbind(1)
        kept = (rows * begun[..., None]) @ belief.view_as(power).exp() @ columns
        return torch.addcmul(kept, expected["forget"][..., None], anywhere), power

    def _matched(
        self, heard: Tensor, repeats: Tensor, patterns: Tensor, hint: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Over the map, the power of the matched filter's output, and the symbols that reach it."""
        rows, columns = patterns.unbind(1)  # (batch, probe, point)
        sums = (heard[..., None] * rows[:, :, None]).flatten(2).mT @ columns
        sums = sums.view(len(sums), 3, self.side, self.side)
        sums = sums + nn.functional.pad(hint, (0, 1))[..., None, None]
        real, imaginary, shared = sums.square().unbind(1)
        seen = (repeats * rows.square()).mT @ columns.square() - shared
        return real + imaginary, seen.relu()

    def _peak(self, chances: Tensor, points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The mean, the chance and the variance of the likeliest patch that one beam covers."""
        best = (self.smooth @ chances.detach() @ self.smooth).flatten(1).argmax(1)
        index = torch.stack([best // self.side, best % self.side], 1)
        rows, columns = self.patches[self.axes, index].unbind(1)
        moments = (rows @ chances @ columns.mT).flatten(1)[:, [0, 3, 1, 6, 2]]
        mass, first, second = moments.split([1, 2, 2], 1)
        mean = first / mass
        centre = torch.addcmul(points.gather(2, index[..., None])[..., 0], mean, self.width)
        with torch.no_grad():
            spread = (second / mass - mean**2).relu()
        return _wrapped(centre), mass, spread

    @torch.no_grad()
    def _searched(self, chances: Tensor, power: Tensor, points: Tensor) -> Tensor:
        """(batch, axis, probe) the most promising directions, each beyond the beams before it."""
        left = (self.smooth @ (chances * power.sqrt()) @ self.smooth).numpy(force=True)
        (rows, columns), found = self.covered.numpy(force=True), []
        for _ in range(self.on):  # NumPy is several times as quick at this
            found.append(best := np.divmod(left.reshape(len(left), -1).argmax(1), self.side))
            left *= 1 - rows[best[0], :, None] * columns[best[1], None]
        return points.gather(2, torch.tensor(np.array(found).T, device=points.device))

    def _aims(
        self, decided: dict[str, Tensor], ahead: Tensor, searched: Tensor, mass: Tensor, age: Tensor
    ) -> Tensor:
        """The probes' directions: a ring about the UE that turns with each block, or a search."""
        ring = (self.angles + 2 * math.pi * _GOLDEN * age[..., None]).cos() * self.width[:, None]
        ring = torch.addcmul(ahead[..., None], ring, decided["ring"][..., None])
        scatter = torch.sigmoid(30 * (decided["scatter"] + (self.doubts - mass)))[:, None]
        aims = torch.addcmul(ring, scatter, _wrapped(searched - ring))
        # The peak may be a sidelobe, whose main lobe lies in its row or its column. So the last
        # probe of a ring tries a place there.
        turn, axis = age // 2, age % 2
        away = 2.5 * self.width + (2 - 5 * self.width).relu() * (_GOLDEN * turn % 1)
        scouted = (ahead + away * (self.axes == axis)).detach()
        last = torch.where((mass > _SURE) & (self.on > 3), scouted, aims[..., -1])
        return _wrapped(torch.cat([aims[..., :-1], last[..., None]], 2)).mT.flatten(1)


def _fix(module: nn.Module, **tensors: Tensor) -> None:
    """They follow from the sizes, so no run stores them."""
    for name, tensor in tensors.items():
        module.register_buffer(name, tensor, persistent=False)


def _wrapped(directions: Tensor) -> Tensor:
    """At half a wavelength's spacing, direction cosines that differ by 2 are one beam."""
    return directions - 2 * (directions.detach() / 2).round()


def _compressed(parts: Tensor) -> Tensor:
    level = (parts.square().sum(2, keepdim=True) + 1e-6).sqrt()
    return torch.view_as_complex(parts * (level.asinh() / level))
