"""Alternating optimisation of the BS beam and the panel's block-unitary matrix."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..panel.unitary import nearest_unitary
from .beam_training import power
from .estimation import Estimate
from .loops.bounds import with_best_panel

MAX_ROUNDS = 30
TOLERANCE = 1e-3  # a block is done when a round raises its amplitude by less than this share

# Given block indices and their beams, the (T, N_T) effective channel with the best Θ for them.
PanelStep = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Design(NamedTuple):
    beam: np.ndarray  # (T, N_T), unit norm
    blocks: np.ndarray  # (T, G, G_M, G_M), each unitary


def alternate(estimate: Estimate, start: np.ndarray, rounds: int = MAX_ROUNDS) -> Design:
    """Maximises the estimated gain from the (T, N_T) beams `start`. No round lowers it."""
    blocks = np.empty_like(estimate.cascade[:, 0])

    def panel_step(active: np.ndarray, beam: np.ndarray) -> np.ndarray:
        part = Estimate(estimate.direct[active], estimate.cascade[active])
        blocks[active] = best_blocks(part, beam)
        return part.direct + np.einsum("tngij,tgij->tn", part.cascade, blocks[active])

    return Design(_in_turns(panel_step, start, rounds)[0], blocks)


def best_blocks(estimate: Estimate, beam: np.ndarray) -> np.ndarray:
    """The best Θ for fixed beams: each group's polar factor, in phase with the direct path."""
    polar = nearest_unitary(np.einsum("tngij,tn->tgij", estimate.cascade, beam), symmetric=False)
    phase = _phase(np.einsum("tn,tn->t", estimate.direct, beam))
    return polar.conj() * phase[:, None, None, None]


def gain(h: np.ndarray, H1: np.ndarray, h2: np.ndarray, design: Design) -> np.ndarray:
    """(T,) values of (h2ᴴ Θ H1 + hᴴ)·w."""
    grouped = design.blocks.shape[:3]
    incoming = np.einsum("tmn,tn->tm", H1, design.beam).reshape(grouped)
    panel = np.einsum("tgi,tgij,tgj->t", h2.conj().reshape(grouped), design.blocks, incoming)
    return panel + np.einsum("tn,tn->t", h.conj(), design.beam)


def perfect_amplitude(
    h: np.ndarray, H1: np.ndarray, h2: np.ndarray, group_size: int, bs_beam: np.ndarray
) -> np.ndarray:
    """(T,) the optimised |gain| when the channels are known.

    Each group's true cascade has rank one, so the panel step has the closed form
    Σ_g ‖h2_g‖·‖(H1·w)_g‖ + |hᴴw| and needs no SVD. Starting once from w0 and once from the
    direct path's matched beam keeps the result above both states of the protocol.
    """
    h, H1 = h.astype(np.complex128), np.require(H1, np.complex64, ["C", "W"])
    outgoing = np.sqrt(power(h2).reshape(len(h2), -1, group_size).sum(axis=2))
    panel_step = functools.partial(with_best_panel, h, H1, outgoing)
    starts = (np.broadcast_to(bs_beam, h.shape), _unit(h))
    return np.maximum(*(_in_turns(panel_step, start, MAX_ROUNDS)[1] for start in starts))


def _in_turns(
    panel_step: PanelStep, start: np.ndarray, rounds: int
) -> tuple[np.ndarray, np.ndarray]:
    """The beams and amplitudes that come of alternating `panel_step` with the matched beam."""
    beam = start.astype(np.complex128, order="C")
    amplitude = np.zeros(len(beam))
    active = np.arange(len(beam))
    for _ in range(rounds):
        effective = panel_step(active, beam[active])
        reached = np.linalg.norm(effective, axis=1)
        beam[active] = np.where(reached[:, None] > 0, _unit(effective.conj()), beam[active])
        rising = reached > amplitude[active] * (1 + TOLERANCE)
        amplitude[active] = reached
        active = active[rising]
        if not len(active):
            break
    return beam, amplitude


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def _phase(values: np.ndarray) -> np.ndarray:
    return np.exp(1j * np.angle(values))
