"""Random draws: independent streams from one seed, and fast complex Gaussians."""

import math
from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """Each source of randomness has its own stream, so that drawing one never shifts another."""

    ROUTE = 0
    FADING = 1
    BEAM_NOISE = 2
    PANEL_NOISE = 3
    FULL_H1 = 4
    ESTIMATION_NOISE = 5


class Streams(dict[Stream, np.random.Generator]):
    """The generators of one seed, each made when first used."""

    def __init__(self, seed: int) -> None:
        super().__init__()
        self.seed = seed

    def __missing__(self, stream: Stream) -> np.random.Generator:
        self[stream] = np.random.Generator(np.random.SFC64([int(stream), self.seed]))
        return self[stream]


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """CN(0, 1) samples in single precision, by the Box-Muller transform.

    NumPy vectorises log, sin and cos but not its ziggurat, so this is about twice as fast as
    `standard_normal`. Each sample takes exactly one 64-bit word, which makes the stream
    independent of how it is cut into chunks.
    """
    halves = rng.bit_generator.random_raw(math.prod(shape)).view(np.uint32)
    radius = halves[0::2].astype(np.float32)
    radius += 0.5
    radius *= 2.0**-32
    np.log(radius, out=radius)
    np.sqrt(np.negative(radius, out=radius), out=radius)
    angle = halves[1::2].astype(np.float32)
    angle *= 2 * math.pi * 2.0**-32
    return polar(radius, angle).reshape(shape)


def polar(radius: np.ndarray | float, angle: np.ndarray) -> np.ndarray:
    """radius · exp(j · angle) in single precision. NumPy's complex `exp` is ten times slower."""
    angle = angle.astype(np.float32, copy=False)
    result = np.empty(angle.shape, np.complex64)
    np.multiply(np.cos(angle), radius, out=result.real)
    np.multiply(np.sin(angle), radius, out=result.imag)
    return result
