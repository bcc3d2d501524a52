"""Runs a user's own protocol: it may send pilots, and learns nothing else of the channel."""

import copy
import functools
import itertools
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, name_of
from ..links.channels import Channels
from ..links.streams import Stream, Streams
from ..panel.faults import Panel
from ..panel.unitary import TOLERANCE, as_blocks, check_unitary
from .beam_training import dft_beams, throughput
from .probing import Paths, gains, paths_of, send_pilots
from .protocols import Result
from .radio import Radio

_MAX_CODEBOOK_VALUES = 2**27


class LinkSounder:
    """What a protocol's `block(link)` is given in one coherence block. Arrays are read-only.

    Attributes:
        num_antennas, num_elements, group_size, coherence_symbols: N_T, M, G_M and Tc.
        panel_shape: its (rows, columns), or None if a file or a world leaves that unknown.
        beams: (L, N_T) the DFT beams of Phase 1.
        bs_beam: (N_T,) the beam that points at the panel: w0, or a codebook file's own.
        incoming_ray: (M,) the unit phases with which that beam meets the panel.
        codebook: (C, G, G_M, G_M) the scenario's codewords; (C, M, 1, 1) if they are diagonal.
        normalized_pfa: the calibrated P̃fa.
        pilots: how many were sent in this block so far.
    """

    def __init__(self, radio: Radio) -> None:
        scenario = radio.scenario
        self.num_antennas, self.num_elements = scenario.num_antennas, scenario.num_elements
        self.group_size, self.coherence_symbols = scenario.group_size, scenario.coherence_symbols
        self.panel_shape = scenario.panel_shape
        self.beams = _read_only(dft_beams(scenario.num_antennas))
        self.bs_beam, self.incoming_ray = _read_only(radio.bs_beam), _read_only(radio.incoming_ray)
        self.normalized_pfa = radio.normalized_pfa
        self._codebook = radio.codebook
        self._send: Callable[[np.ndarray, np.ndarray | None], np.ndarray]
        self._pilots = 0

    @property
    def pilots(self) -> int:
        return self._pilots

    @functools.cached_property
    def codebook(self) -> np.ndarray:
        if self._codebook.values > _MAX_CODEBOOK_VALUES:
            raise InputError("This codebook is too large for one array. Lower group_size.")
        return _read_only(self._codebook.blocks())

    def probe(self, beams: ArrayLike, panels: ArrayLike | None = None) -> np.ndarray:
        """Sends n pilots, each at the cost of one symbol, and returns what the UE receives.

        Args:
            beams: (n, N_T) BS beams of unit norm, or one (N_T,) for all.
            panels: (n, G, G_M, G_M) unitary blocks or (n, M) diagonals, or one for all. With
                None the panel is OFF.

        Returns:
            (n,) complex pilots, in units of the noise's amplitude.
        """
        pilots = self._send(*self._feasible(beams, panels))
        self._pilots += len(pilots)
        return pilots

    def _feasible(self, beams: Any, panels: Any) -> tuple[np.ndarray, np.ndarray | None]:
        """(n or 1, N_T) beams, and (n or 1, G, n, n) blocks or None."""
        beams = np.atleast_2d(_complex("beams", beams))
        if beams.shape[1:] != (self.num_antennas,) or not len(beams):
            raise InputError(
                f"The beams have shape {beams.shape}. Give (n, {self.num_antennas}), or one beam."
            )
        norms = np.sqrt(np.square(beams.view(float)).sum(axis=1))
        if not abs(norms - 1).max() <= TOLERANCE:  # written so that NaN fails
            worst = norms[abs(norms - 1).argmax()]
            raise InputError(f"A beam has the norm {worst:.3g}. Divide each beam by its norm.")
        if panels is None or panels is self.__dict__.get("codebook"):
            blocks = panels
        else:
            given = _complex("panels", panels)
            blocks = as_blocks(given[None] if given.ndim in (1, 3) else given)
            size = blocks.shape[-1] if blocks.size and blocks.ndim == 4 else 0
            fits = size and self.group_size % size == 0
            if not fits or blocks.shape[1:] != (self.num_elements // size, size, size):
                grouped = (self.num_elements // self.group_size, self.group_size, self.group_size)
                raise InputError(
                    f"The panels have shape {given.shape}. Give {grouped} blocks or "
                    f"{self.num_elements} diagonal entries for each."
                )
            check_unitary(blocks, "panel")
        if blocks is not None and len(beams) != len(blocks) and 1 not in (len(beams), len(blocks)):
            raise InputError(
                f"{len(beams)} beams do not pair with {len(blocks)} panels. Give as many of each, "
                "or one of either."
            )
        return beams, blocks


def own_protocol(
    protocol: Any, radio: Radio, remembers: bool
) -> Callable[[Radio, Channels, Streams], Result]:
    """`protocol.block`, in the form of the built-in protocols.

    If it `remembers`, one copy plays all the blocks. Otherwise each block gets a fresh one.
    """
    link = LinkSounder(radio)
    copies = (
        itertools.repeat(_fresh(protocol)) if remembers else map(_fresh, itertools.repeat(protocol))
    )

    def play(radio: Radio, channels: Channels, streams: Streams) -> Result:
        blocks = map(Paths._make, zip(*paths_of(radio, channels), strict=True))
        played = [_play_block(next(copies), link, radio.panel, paths, streams) for paths in blocks]
        snr, on, pilots = map(np.array, zip(*played, strict=True))
        return Result(throughput(radio.scenario, snr, pilots), on, pilots, snr)

    return play


def _fresh(protocol: Any) -> Any:
    try:
        return copy.deepcopy(protocol)
    except (TypeError, RuntimeError) as error:  # as for an open file, or a tensor with a gradient
        raise InputError(
            f"The protocol {name_of(protocol)} cannot be copied ({error}). Keep that part outside "
            "the object."
        ) from error


def _play_block(
    protocol: Any, link: Any, panel: Panel, paths: Paths, streams: Streams
) -> tuple[float, bool, int]:
    def send(beams: np.ndarray, blocks: np.ndarray | None) -> np.ndarray:
        if blocks is None:
            noise = streams.normal(Stream.BEAM_NOISE, (len(beams),))
        else:
            noise = streams.normal(Stream.PANEL_NOISE, (max(len(beams), len(blocks)),))
        return send_pilots(panel, paths, beams, blocks, noise)

    link._send, link._pilots = send, 0
    try:
        choice = protocol.block(link)
        if not isinstance(choice, tuple | list) or len(choice) != 2:
            raise InputError(
                f"block() returned {reprlib.repr(choice)}. Return (beam, panel), with None for OFF."
            )
        gain = gains(panel, paths, *link._feasible(*choice))
        if len(gain) > 1:
            raise InputError(f"block() returned {len(gain)} beams or panels. Return one of each.")
    except InputError as error:
        raise InputError(f"The protocol {name_of(protocol)}: {error}") from error
    return abs(gain[0]) ** 2, choice[1] is not None, link.pilots


def _complex(name: str, values: Any) -> np.ndarray:
    try:
        return np.asarray(values, complex, order="C")
    except (TypeError, ValueError):
        raise InputError(f"The {name} are not numbers. Give a NumPy array.") from None


def _read_only(values: np.ndarray) -> np.ndarray:
    array = values.astype(complex)
    array.flags.writeable = False
    return array
