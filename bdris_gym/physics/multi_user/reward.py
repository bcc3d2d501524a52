"""The reward of BDRIS-Beam-v0, and its gradient. The env, the baselines and the toolbox share it.

    action → Θ (the wiring) → Θ as applied (the panel's faults) → H = h2ᴴ Θ H1 + hᴴ → the rates

Each step gives its result and a way back for the gradient, which costs nothing until it is called.

A search always lets the BS precode on the links that it searches. With `precoder=action` the env
does not, so its actions are a search's with that precoder appended.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ...settings.keys import ScenarioKeys
from ..links.channels import Links
from ..panel.faults import Panel
from ..panel.loops.wiring import times
from ..panel.unitary import adjoint
from ..panel.wiring import Phases, Pullback, Wiring, make_wiring
from .precoders import Served, rzf, under, water_filling, wmmse

PRECODERS = {"rzf": rzf, "wmmse": wmmse, "water_filling": water_filling}

Wired = TypeVar("Wired", bound=Wiring | Phases, covariant=True)


class Outcome(NamedTuple):
    served: Served
    gradient: Callable[[], np.ndarray]  # (T, size), of the sum rate in the actions

    @property
    def sum_rate(self) -> np.ndarray:
        return self.served.rates.sum(axis=1)


@dataclass(frozen=True)
class Reward(Generic[Wired]):
    """Its links have h and H1 scaled by √(p/σ²), and are as `Panel.applied` gives them.

    A feed that all blocks share may be given once, as (1, M, N_T).
    """

    wiring: Wired
    precoder: Callable[[np.ndarray], Served]
    panel: Panel | None = None  # a diagonal one, whose phases are coarse or set its amplitudes
    faces: int = 1  # how many of the wiring's ports belong to each element
    precoder_shape: tuple[int, int] | None = None  # (N_T, U), if the env's action ends in one

    def __call__(self, links: Links, actions: np.ndarray) -> Outcome:
        H, pull = self.channel(links, actions)
        served = self.precoder(H)
        return Outcome(served, lambda: pull(served.gradient()))

    def paid(self: "Reward[Wiring]", links: Links, actions: np.ndarray) -> Outcome:
        """For the env's own actions."""
        if not self.precoder_shape:
            return self(links, actions)
        panels, asked = np.split(actions, [self.wiring.size], axis=1)
        H, pull = self.channel(links, np.ascontiguousarray(panels))
        W, norms = self.sent(asked)
        served, in_precoder = self.under(H, W)

        def gradient() -> np.ndarray:
            free = in_precoder()
            across = free - W * (W.conj() * free).real.sum(axis=(1, 2), keepdims=True)
            return np.hstack([pull(served.gradient()), real_parts(across / norms)])

        return Outcome(served, gradient)

    def sent(self, asked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the ends of actions, the precoders at unit norm and their norms. Zero means I."""
        assert self.precoder_shape
        W = np.ascontiguousarray(asked, float).view(complex).reshape(-1, *self.precoder_shape)
        W = np.where(abs(W).max(axis=(1, 2), keepdims=True) > 1e-100, W, np.eye(*W.shape[1:]))
        norms = np.linalg.norm(W, axis=(1, 2), keepdims=True)
        return W / norms, norms

    def under(self, H: np.ndarray, W: np.ndarray) -> tuple[Served, Callable[[], np.ndarray]]:
        return under(H, W, is_one_user=self.precoder is water_filling)

    def precoding(self, H: np.ndarray) -> np.ndarray:
        """The ends of the actions that send `precoder`'s choice for H."""
        W = self.precoder(H).precoder()
        return real_parts(np.pad(W, [(0, 0), (0, 0), (0, H.shape[1] - W.shape[2])]))

    def completed(self, links: Links, panels: np.ndarray) -> np.ndarray:
        """The env's actions for those of a search on these links."""
        if not self.precoder_shape:
            return panels
        panels = panels.astype(np.float32).clip(-1, 1).astype(float)  # as the env will meet them
        return np.hstack([panels, self.precoding(self.channel(links, panels)[0])])

    @property
    def action_size(self: "Reward[Wiring]") -> int:
        return self.wiring.size + 2 * math.prod(self.precoder_shape or [0])

    def channel(self, links: Links, actions: np.ndarray) -> tuple[np.ndarray, Pullback]:
        """(T, U, N_T) H."""
        reflected, pull = self.reflect(actions, links.h2.conj())
        feed = links.H1[:, None]
        H = times(reflected, feed) + links.h.conj()
        return H, lambda gradient: pull(times(gradient, np.ascontiguousarray(adjoint(feed))))

    def reflect(self, actions: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, Pullback]:
        """(T, U, M) rows·Θ, with the phases and amplitudes that the elements really take."""
        if self.panel is None:
            return self.wiring.reflect(actions, rows)
        asked, pull = self.wiring.reflect(actions, np.ones_like(rows[:, :1]))
        made, turn = self.panel.elements(np.angle(asked))

        def through_elements(gradient: np.ndarray) -> np.ndarray:
            in_phase = (gradient.conj() * rows * turn).real.sum(axis=1, keepdims=True)
            return pull(1j * asked * in_phase)

        return rows * made, through_elements


def make_reward(scenario: ScenarioKeys) -> Reward[Wiring]:
    sizes = (scenario.faces * scenario.num_elements, scenario.faces * scenario.group_size)
    precoder = "wmmse" if scenario.takes_precoder else scenario.precoder
    return Reward(
        make_wiring(*sizes, scenario.wiring, scenario.wiring_degree, scenario.reciprocal),
        PRECODERS["water_filling" if scenario.user_antennas > 1 else precoder],
        Panel(scenario) if scenario.diagonal_only else None,
        scenario.faces,
        (scenario.num_antennas, scenario.num_receivers) if scenario.takes_precoder else None,
    )


def real_parts(matrices: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(matrices, complex).view(float).reshape(len(matrices), -1)
