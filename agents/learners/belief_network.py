"""The built-in network of BDRIS-Probe-v0: a GRU that steers a map of where the UE may be.

A GRU alone takes long to learn how a panel's beam falls off, and often never finds the UE. So one
fixed layer correlates the pilots with the array's response over a grid of directions, and the state
adds that up. The GRU reads a summary and decides the rest: how far to trust the pilots, how the map
moves, where the probes go, their repeats, and the data's beam and phase.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn

from .setup import ProbeSetup

_OVERSAMPLING = 3  # points of the map for each row or column of the panel
_WAVES = 3  # of the learned maps, along each axis
_GOLDEN = (math.sqrt(5) - 1) / 2
_GROWTH, _DIVISOR = math.log(31), 15  # of the env's scale of repeats
_PACE = 2.0
_GREED = 0.5
_FEATURES = 37

# What the GRU decides, with the values that it has before training. First, how to read a block:
_EXPECTED = {
    "gain": [-0.5],
    "direct": [3.0],
    "misfit": [-4.0],
    "blur": [-2.5] * 2,
    "forget": [-6.0],
}
# and then how to act on it.
_DECIDED = {
    "on": [2.0],
    "aim": [0.0] * 2,
    "weights": [1.0, 1.0, 1.0],
    "shift": [0.0],
    "mix": [0.0],
    "straddle": [0.0] * 2,
    "probe_mix": [-2.0],
    "scatter": [0.0],
    "ring": [0.0] * 2,
    "repeats": [0.0] * 2,
    "drift": [0.0] * 2,
    "follow": [-2.5, 2.5],
}


class _Controls(nn.Linear):
    def __init__(self, inputs: int, initial: dict[str, list[float]]) -> None:
        self.sizes = {name: len(values) for name, values in initial.items()}
        super().__init__(inputs, sum(self.sizes.values()))
        with torch.no_grad():
            self.weight.mul_(0.1)
            self.bias.copy_(torch.tensor([each for part in initial.values() for each in part]))

    def named(self, inputs: Tensor) -> dict[str, Tensor]:
        return dict(zip(self.sizes, self(inputs).split([*self.sizes.values()], 1), strict=True))


class BeliefNetwork(nn.Module):
    """Its weights serve any number of antennas, elements and probes."""

    def __init__(self, setup: ProbeSetup, units: int) -> None:
        super().__init__()
        self.setup = setup
        self.off = min(2, setup.num_probes // 3)  # so many probes, the first, have the panel OFF
        self.on = setup.num_probes - self.off
        self.side = side = max(_OVERSAMPLING * max(setup.panel_shape), 8)
        self.parts = [units, side**2, 2, 2, 2, 1]
        self.state_size = sum(self.parts)

        self.read = nn.Linear(_FEATURES, units)
        self.gru = nn.GRUCell(units, units)
        self.mixer = nn.Linear(2 * units, units)
        self.expected, self.decided = _Controls(units, _EXPECTED), _Controls(units, _DECIDED)
        # Over the directions: the log of the chance that a UE is there, and of the power it gets.
        self.maps = nn.Parameter(torch.zeros(2, 2 * _WAVES + 1, 2 * _WAVES + 1))

        shape = torch.tensor(setup.panel_shape, dtype=torch.float32)
        places = torch.arange(max(setup.panel_shape)) - (shape[:, None] - 1) / 2
        eye, turns = torch.eye(side), torch.arange(self.on) / self.on
        grid = (torch.arange(side) + 0.5) * 2 / side - 1
        apart = _wrapped(grid - grid[:, None]) * shape[:, None, None]  # in half widths of a beam
        fixed = {
            "grid": grid,
            "smooth": eye + 0.5 * (eye.roll(1, 0) + eye.roll(-1, 0)),
            "covered": torch.exp(-((apart / 1.6) ** 2)),
            # The probes leave the ring one by one as the map grows unsure. The last to go
            # is the first, which then takes the peak itself.
            "doubts": 0.35 + 0.5 * (-turns % 1),
            "width": 1 / shape,
            "places": math.pi * places.repeat(1, 2),
            "quarter": torch.tensor([0, math.pi / 2]).repeat_interleave(places.shape[1]),
            "shares": ((places < shape[:, None] / 2) / shape[:, None]).repeat(1, 2),
            "orders": math.pi * torch.arange(1, 2 * _WAVES + 2).div(2, rounding_mode="floor"),
            "lags": math.pi / 2 * (torch.arange(2 * _WAVES + 1) % 2),
            "eye": eye,
            "spill": (eye.roll(1, 0) + eye.roll(-1, 0)) / 2 - eye,
            "turns": turns,
            "signs": 1 - 2.0 * (torch.arange(self.on) % 2),
            "sides": torch.tensor([-1.0, 1.0] if self.off == 2 else [0.0] * self.off),
        }
        for name, values in fixed.items():
            self.register_buffer(name, values, persistent=False)

    def forward(self, observation: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        hidden, belief, offset, last, speed, age = state.split(self.parts, 1)
        batch, layout = len(state), self.setup.observation_layout
        begun = (age > 0).float()
        pilots, repeats, directions = self._decoded(observation)
        expected = self.expected.named(hidden)

        # The map's points move with the UE, so that following it blurs nothing.
        points = self.grid + offset[..., None]  # (batch, axis, point)
        waves = torch.cos(points[..., None] * self.orders - self.lags)
        prior, power = ((waves[:, 0] @ each) @ waves[:, 1].mT for each in _PACE * self.maps)
        # No UE lies outside the unit circle, though scattering may send power that way.
        radii = _wrapped(points.detach()).square()
        prior = prior - 8 * (radii[:, 0, :, None] + radii[:, 1, None] - 1).clamp(min=0)
        blur = self.eye + (torch.sigmoid(expected["blur"]) / 2)[..., None, None] * self.spill
        kept = blur[:, 0] @ belief.view_as(prior).exp() @ blur[:, 1]
        forget = (torch.sigmoid(expected["forget"]) / self.side**2)[..., None]
        chance = torch.addcmul(kept * begun[..., None], forget, prior.exp())

        # The evidence for each direction, if both paths have a Gaussian gain of unknown phase.
        y, weights = pilots[:, self.off :], repeats[:, self.off :]
        total = weights.sum(1, keepdim=True) + torch.exp(-expected["direct"])
        direct = (weights[:, None] @ y) / total[..., None]
        rest = (y - direct) * weights[..., None]
        energy = (rest * y).sum((1, 2))[:, None]
        noise = 1 + torch.exp(expected["misfit"]) * energy
        aimed = self._steering(directions)  # (batch, axis, probe, wave)
        aimed = aimed * self.shares[:, None]
        rows, columns = (aimed @ self._steering(points).mT).unbind(1)  # (batch, probe, point)
        signed = torch.cat([rest / noise.sqrt()[..., None], (weights / total.sqrt())[..., None]], 2)
        signed = signed * self.signs[:, None]
        sums = ((signed[..., None] * rows[:, :, None]).flatten(2).mT @ columns).square()
        real, imaginary, shared = sums.view(batch, 3, self.side, self.side).unbind(1)
        seen = (weights[..., None] * rows.square()).mT @ columns.square() - shared
        power = torch.exp(power + expected["gain"][..., None]) / noise[..., None]
        sharpness = 1 + power * seen.clamp(min=0)
        scores = ((chance / sharpness).log() + (real + imaginary) * power / sharpness).flatten(1)
        belief = scores.log_softmax(1)
        evidence = (scores[:, :1] - belief[:, :1]).detach() * begun
        belief = belief.clamp(min=-40)
        chances = belief.exp()

        centre, mass, spread = self._peak(chances.view_as(prior), points)
        response = (aimed @ self._steering(centre[..., None]).mT).prod(1)[..., 0] * self.signs
        along = weights * response
        held = (along * response).sum(1, keepdim=True) - along.sum(1, keepdim=True) ** 2 / total
        panel = (response[:, None] @ rest) / (held[..., None] + 0.5)
        direct = direct - panel * (along.sum(1, keepdim=True) / total)[..., None]
        off = nn.functional.pad(pilots[:, : self.off], (0, 0, 0, 2 - self.off))
        phasors = _compressed(torch.cat([off, direct, panel], 1))
        # Their products in pairs, which no common phase changes.
        re, im = phasors[..., :1], phasors[..., 1:]
        dots, crosses = phasors @ phasors.mT, im * re.mT - re * im.mT
        moved = _wrapped(centre - last) * begun
        surprise = torch.tanh(moved / self.width * 2)
        features = [
            torch.asinh(dots + crosses).flatten(1),
            torch.log(torch.diagonal(dots, dim1=1, dim2=2) + 0.05) / 2,
            2 * centre,
            2 * centre.square().sum(1, keepdim=True),
            2 * surprise,
            30 * speed,
            2 * mass - 1,
            torch.log(spread + 0.01) / 2 + 1,
            torch.asinh(evidence) / 2,
            torch.log1p(held) / 2,
            2 * observation[:, layout["probe_repeats"]][:, [0, -1]],
            4 * observation[:, layout["probe_beam_shift"]][:, : max(self.off, 1)].mean(1, True),
            begun,
            observation[:, layout["was_on"], None] if "was_on" in layout else 0 * begun,
        ]
        inputs = nn.functional.silu(self.read(torch.cat(features, 1)))
        hidden = self.gru(inputs, hidden)
        decided = self.decided.named(
            hidden + nn.functional.silu(self.mixer(torch.cat([hidden, inputs], 1)))
        )

        follow, keep = torch.sigmoid(decided["follow"]).split(1, 1)
        speed = keep * speed + follow * mass * surprise * self.width / 2
        step = speed + 0.01 * decided["drift"]
        ahead = centre + step
        # The direct path's gain, times the conjugate of the panel's.
        relative = torch.stack([dots[:, :3, 3], crosses[:, :3, 3]], 2)
        relative = (decided["weights"][:, None] @ relative)[:, 0]
        drawn = self._searched(chances.view_as(prior) * power.detach() ** _GREED, points)
        action = self._action(decided, centre, ahead, relative, drawn, mass, age)
        return action, torch.cat([hidden, belief, offset + step, ahead, speed, age.detach() + 1], 1)

    def _decoded(self, observation: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The pilots, their repeats, and the (batch, axis, probe) directions of those that are ON."""
        layout, batch = self.setup.observation_layout, len(observation)
        pilots = observation[:, layout["pilots"]].view(batch, -1, 2)
        level = (pilots.square().sum(2, keepdim=True) + 1e-12).sqrt()
        repeats = torch.expm1(_GROWTH * (1 + observation[:, layout["probe_repeats"]])) / _DIVISOR
        directions = observation[:, layout["probe_direction"]].view(batch, -1, 2)
        return pilots * (torch.sinh(level) / level), repeats, directions[:, self.off :].mT

    def _steering(self, directions: Tensor) -> Tensor:
        """The cosines and sines of the phases along each axis, for (batch, axis, n) directions."""
        return torch.cos(directions[..., None] * self.places[:, None] - self.quarter)

    def _peak(self, chances: Tensor, points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The mean, the chance and the variance of the likeliest patch that one beam covers."""
        with torch.no_grad():
            best = (self.smooth @ chances @ self.smooth).flatten(1).argmax(1)
            index = torch.stack([best // self.side, best % self.side], 1)
            apart = _wrapped(self.grid - self.grid[index][..., None]) / self.width[:, None]
            window = torch.exp(-((apart / 1.6) ** 4))
            powers = torch.stack([window, window * apart, window * apart**2], 2)
        moments = (powers[:, 0] @ chances @ powers[:, 1].mT).flatten(1)
        mass = moments[:, :1]
        mean, square = (moments[:, [3, 1, 6, 2]] / mass).split(2, 1)
        centre = points.gather(2, index[..., None])[..., 0] + mean * self.width
        return _wrapped(centre), mass, (square - mean**2).clamp(min=0)

    @torch.no_grad()
    def _searched(self, promise: Tensor, points: Tensor) -> Tensor:
        """(batch, axis, probe) the most promising directions, each beyond the beams before it."""
        left, found = (self.smooth @ promise @ self.smooth).numpy(force=True), []
        rows, columns = self.covered.numpy(force=True)
        for _ in range(self.on):  # NumPy is several times as quick at this
            found.append(best := np.divmod(left.reshape(len(left), -1).argmax(1), self.side))
            left *= 1 - rows[best[0], :, None] * columns[best[1], None]
        return points.gather(2, torch.tensor(np.array(found).T, device=points.device))

    def _action(
        self,
        decided: dict[str, Tensor],
        centre: Tensor,
        ahead: Tensor,
        relative: Tensor,
        drawn: Tensor,
        mass: Tensor,
        age: Tensor,
    ) -> Tensor:
        setup, batch = self.setup, len(centre)
        off, on, reach = self.off, self.on, 1 / setup.num_antennas
        angles = 2 * math.pi * (self.turns + age.detach() * _GOLDEN)
        ring = torch.stack([angles.cos(), angles.sin()], 1)
        ring = ring * (1.5 * torch.sigmoid(decided["ring"]) * self.width)[..., None]
        scatter = torch.sigmoid(3 * decided["scatter"] + 30 * (self.doubts - mass))[:, None]
        aims = _wrapped(ahead[..., None] + ring.lerp(_wrapped(drawn - ahead[..., None]), scatter))

        shift = 0.2 * decided["shift"] + 0.2 * centre[:, :1]
        nudge, apart = decided["straddle"].split(1, 1)
        shifts = shift + 0.2 * nudge + 2 * reach * torch.sigmoid(apart) * self.sides
        # A probe of no repeats would never learn to have more, so each has at least one.
        repeats = 0.35 + 0.65 * torch.tanh(decided["repeats"] - 0.3)
        phase = relative / (2 * (relative.square().sum(1, keepdim=True) + 1e-4).sqrt())
        zero = centre.new_zeros(batch, 1)
        parts = [
            torch.tanh(decided["on"]),
            centre + 0.2 * self.width * decided["aim"],
            phase - phase.new_tensor([0.5, 0]),
            shift,
            torch.tanh(decided["mix"]),
            zero.expand(-1, 2 * setup.num_antennas),
            (zero - 1).expand(-1, off),
            (zero + 1).expand(-1, on),
            zero.expand(-1, 2 * off),
            aims.mT.flatten(1),
            zero.expand(-1, 2 * off),
            torch.stack([(self.signs - 1) / 2, 0 * self.signs], 1).flatten().expand(batch, -1),
            shifts,
            shift.expand(-1, on),
            (zero + 1).expand(-1, off),
            torch.tanh(decided["probe_mix"]).expand(-1, on),
            zero.expand(-1, 2 * setup.num_antennas * setup.num_probes),
            repeats[:, :1].expand(-1, off),
            repeats[:, 1:].expand(-1, on),
        ]
        return torch.cat(parts, 1)


def _wrapped(directions: Tensor) -> Tensor:
    """At half a wavelength's spacing, direction cosines that differ by 2 are one beam."""
    return (directions + 1) % 2 - 1


def _compressed(phasors: Tensor) -> Tensor:
    level = (phasors.square().sum(2, keepdim=True) + 1e-6).sqrt()
    return phasors * (torch.asinh(level) / level)
