"""The reward of BDRIS-Beam-v0, and its gradient. The env, the baselines and the toolbox share it.

    action → Θ (the wiring) → Θ as applied (the panel's faults) → H = h2ᴴ Θ H1 + hᴴ → the rates

Each step gives its result and a way back for the gradient, which costs nothing until it is called.
"""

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
from .precoders import Served, rzf, water_filling, wmmse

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

    def __call__(self, links: Links, actions: np.ndarray) -> Outcome:
        H, pull = self.channel(links, actions)
        served = self.precoder(H)
        return Outcome(served, lambda: pull(served.gradient()))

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
    return Reward(
        make_wiring(*sizes, scenario.wiring, scenario.wiring_degree, scenario.reciprocal),
        PRECODERS["water_filling" if scenario.user_antennas > 1 else scenario.precoder],
        Panel(scenario) if scenario.diagonal_only else None,
        scenario.faces,
    )
