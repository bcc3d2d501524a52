"""Settings that steer the panel, and the numbers from −1 to 1 that stand for one.

A setting's numbers are (on, ux, uy, c, s, shift, mix, z), where z holds N_T complex values:

    w ∝ (1 − m)·w0 + m·w0 ⊙ exp(jπ·shift·n) + 2·max|w0|·z          m = (1 + mix)/2
    Θ = exp(jφ)·diag(exp(jπ·(a·ux + b·uy)) ⊙ conj(incoming ray))    φ = arg(½ + c + js)

Antenna n, row a and column b count from the centre of their array. The panel is ON if on ≥ 0.
`probing.gains` is the plain twin of `SteeredLink.gains`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...settings.keys import ScenarioKeys
from ..links.channels import Channels
from ..panel.faults import Panel
from .loops.steered import (
    BEAM,
    COS,
    MIX,
    NO_LENGTH,
    ON,
    PHASE_OFFSET,
    SHIFT,
    SIN,
    UX,
    UY,
    steered_gains,
)

MAX_REPEATS = 64
# Repeats are (31^(1 + a) − 1)/15, which is 0, 2 and 64 at a = −1, 0 and 1.
_GROWTH, _DIVISOR = np.log(31), 15
# Between so many phases, an element's response is its tangent to single precision.
_SMOOTH_LEVELS = 2**13


class ProbeSetting(NamedTuple):
    """A BS beam and a state of the panel, or arrays of them, which broadcast.

    Attributes:
        beam: (…, N_T) complex, of which only the direction counts. None is the agreed beam w0.
        on: (…) false for a panel that is OFF.
        ux, uy: (…) the direction cosines, from −1 to 1, to which the panel is steered.
        phase_rad: (…) the phase that is common to all elements.
    """

    beam: Any = None
    on: Any = True
    ux: Any = 0.0
    uy: Any = 0.0
    phase_rad: Any = 0.0


def steered_panels(
    setting: ProbeSetting, incoming_ray: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """(…, M) the diagonals of the Θ that these settings ask for, if they are ON."""
    rows, columns = np.indices(shape).reshape(2, -1) - (np.array(shape)[:, None] - 1) / 2
    ux, uy, phase = (np.asarray(part)[..., None] for part in setting[2:])
    return np.exp(1j * (phase + np.pi * (rows * ux + columns * uy))) * incoming_ray.conj()


def setting_of(numbers: np.ndarray, bs_beam: np.ndarray) -> ProbeSetting:
    """What (…, S) numbers stand for."""
    numbers = np.asarray(numbers, float)
    antennas = np.arange(len(bs_beam)) - (len(bs_beam) - 1) / 2
    ramp = np.exp(1j * np.pi * numbers[..., SHIFT, None] * antennas)
    mix = (1 + numbers[..., MIX, None]) / 2
    free = numbers[..., BEAM::2] + 1j * numbers[..., BEAM + 1 :: 2]
    beam = (1 - mix + mix * ramp) * bs_beam + _reach(bs_beam) * free
    length = np.linalg.norm(beam, axis=-1, keepdims=True)
    beam = np.where(length > NO_LENGTH, beam / np.maximum(length, NO_LENGTH), bs_beam)
    common = PHASE_OFFSET + numbers[..., COS] + 1j * numbers[..., SIN]
    phase = np.angle(common) * (abs(common) > NO_LENGTH)
    return ProbeSetting(beam, numbers[..., ON] >= 0, numbers[..., UX], numbers[..., UY], phase)


def numbers_of(setting: ProbeSetting, bs_beam: np.ndarray) -> np.ndarray:
    """(…, S) numbers that stand for these settings, whose beams are given."""
    beam, on, ux, uy, phase = setting
    shape = np.broadcast_shapes(beam.shape[:-1], *map(np.shape, setting[1:]))
    numbers, reach = np.zeros((*shape, BEAM + 2 * len(bs_beam))), _reach(bs_beam)
    numbers[..., ON], numbers[..., UX], numbers[..., UY] = np.where(on, 1, -1), ux, uy
    numbers[..., COS] = PHASE_OFFSET * (np.cos(phase) - 1)
    numbers[..., SIN] = PHASE_OFFSET * np.sin(phase)
    # With the largest entry of w0, any beam is within reach of it.
    free = beam / (2 * abs(beam).max(axis=-1, keepdims=True)) - bs_beam / reach
    numbers[..., BEAM::2], numbers[..., BEAM + 1 :: 2] = free.real, free.imag
    return numbers


def repeats_of(numbers: np.ndarray) -> np.ndarray:
    """Before they are rounded."""
    return np.expm1(_GROWTH * (1 + numbers)) / _DIVISOR


def repeats_slope(repeats: np.ndarray) -> np.ndarray:
    """The derivative of `repeats_of`, where it gives these."""
    return _GROWTH * (repeats + 1 / _DIVISOR)


def number_of_repeats(repeats: np.ndarray) -> np.ndarray:
    return np.log1p(_DIVISOR * repeats) / _GROWTH - 1


def _reach(bs_beam: np.ndarray) -> float:
    return 2 * float(abs(bs_beam).max())


class SteeredLink:
    """The gains of settings, through a panel with the scenario's faults."""

    def __init__(
        self, scenario: ScenarioKeys, bs_beam: np.ndarray, incoming_ray: np.ndarray
    ) -> None:
        assert scenario.panel_shape is not None
        panel = self._panel = Panel(scenario)
        count = 2**panel.bits if panel.bits else _SMOOTH_LEVELS * panel.diagonal_only
        levels = np.stack(panel.elements(np.linspace(0, 2 * np.pi, count, endpoint=False)), axis=1)
        undo = incoming_ray.astype(complex).conj().reshape(scenario.panel_shape)
        beam = (bs_beam.astype(complex), _reach(bs_beam))
        elements = (undo, np.angle(undo), levels, bool(panel.bits))
        self._agreed = (scenario.pilot_amplitude, *beam, *elements)

    def links(self, channels: Channels) -> dict[str, np.ndarray]:
        """What `gains` needs of (T, …) channels."""
        assert channels.H1 is not None
        links = {
            "off": self._panel.off_link(channels).conj(),
            "direct": channels.h.conj(),
            "feed": channels.H1,
            "access": self._panel.fed(channels.h2.conj()),  # Θ is diagonal, so either side serves
        }
        return {name: link.astype(np.complex64, copy=False) for name, link in links.items()}

    def gains(
        self,
        actions: np.ndarray,
        places: np.ndarray,
        links: Mapping[str, np.ndarray],
        block: int,
        with_slopes: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """(E, n, 2) values of √p·(h2ᴴ Θ H1 + hᴴ)·w/σ, OFF and ON, in a block of (E, T, …) links.

        The n settings have their numbers at the (n, S) `places` of the (E, A) `actions`. The second
        array is empty, or (E, A): each number's derivative of its setting's gain, in the state that
        the setting asks for.
        """
        gains = np.empty((len(actions), len(places), 2), complex)
        slopes = np.zeros((len(actions) * with_slopes, actions.shape[1]), complex)
        arrays = (links["off"], links["direct"], links["feed"], links["access"])
        given = (actions, places, *arrays, block, *self._agreed, gains, slopes)
        steered_gains(*given)
        return gains, slopes
