"""Computes every codeword's gain h2ᴴ Θ(c) h1e, without building a codeword.

A gain is linear in the products conj(h2[i])·h1e[j], and a designed codebook's map from those
factors into a few small matrices. One compiled loop takes a tile of blocks through all of them, so
that it stays in the cache. BLAS would split even these small products over threads, which slows
envs that run side by side and makes the rounding, and so a seeded episode, depend on the machine.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....jit.compiled import compiled, inner

_TILE_BLOCKS = 48  # with a power of two, a block's rows would evict each other from the cache
_TILE_VALUES = 2**20


class Stage(NamedTuple):
    """Along the middle axis of (…, inputs, run): out[k] = Σᵣ factors[k, r]·in[first[k] + r]."""

    factors: np.ndarray
    first: np.ndarray
    inputs: int
    run: int


def matrix_stage(matrix: np.ndarray, run: int = 1) -> Stage:
    return Stage(matrix, np.zeros(len(matrix), int), matrix.shape[1], run)


def dft_stages(size: int, run: int = 1) -> list[Stage]:
    """Stockham's FFT: one stage for each factor of `size`."""
    stages, done = [], 1
    while done < size:
        radix = next(p for p in (4, *range(2, size + 1)) if size // done % p == 0)
        k, done = np.arange(done * radix), done * radix
        factors = np.exp(-2j * np.pi * np.outer(k, np.arange(radix)) / done)
        stages.append(Stage(factors, k % (done // radix) * radix, done, run * size // done))
    return stages


class Bilinear:
    """Takes conj(h2) through the stages `before`, multiplies its entries `left` by those of h1e at
    `right`, takes the products through the stages `after`, and gives the entries `picked`.

    The buffers are sized for the products, so there must be at least one for each element.
    """

    def __init__(
        self,
        before: Sequence[Stage],
        left: np.ndarray,
        right: np.ndarray,
        after: Sequence[Stage],
        picked: np.ndarray,
    ) -> None:
        stages = [*before, *after]
        sizes = np.cumprod([left.size, *(len(stage.first) / stage.inputs for stage in after)])
        self._rows = round(sizes.max())
        plan = [(*stage.factors.shape, stage.inputs, stage.run) for stage in stages]
        self._program: tuple[Any, ...] = (
            np.array(plan, np.int64).reshape(-1, 4),
            len(before),
            np.concatenate([[], *(stage.factors.ravel() for stage in stages)], dtype=np.complex64),
            np.concatenate([[], *(stage.first for stage in stages)]).astype(np.int64),
            *(indices.astype(np.int64).ravel() for indices in (left, right, picked)),
        )
        self._size = picked.size
        self._tile = min(max(_TILE_VALUES // self._rows, 1), _TILE_BLOCKS)

    def __call__(self, h2: np.ndarray, h1e: np.ndarray) -> np.ndarray:
        """(T, C) from (T, M) links."""
        h2, h1e = np.ascontiguousarray(h2, np.complex64), np.ascontiguousarray(h1e, np.complex64)
        gains, tile = np.empty((len(h2), self._size), np.complex64), min(self._tile, len(h2) or 1)
        # A tile is [real or imaginary part, row·lanes + block], so that the loops run along blocks.
        now, spare, feed = np.empty((3, 2, self._rows * tile), np.float32)
        _gains(h2, h1e, gains.view(np.float32), tile, now, spare, feed, *self._program)
        return gains


@compiled
def _gains(
    h2: np.ndarray,
    h1e: np.ndarray,
    parts: np.ndarray,
    tile: int,
    now: np.ndarray,
    spare: np.ndarray,
    feed: np.ndarray,
    plan: np.ndarray,
    stages_before: int,
    factors: np.ndarray,
    first: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    picked: np.ndarray,
) -> None:
    elements, u = h2.shape[1], np.uint64
    for start in range(0, len(h2), tile):
        lanes = min(tile, len(h2) - start)
        for lane in range(lanes):
            for element in range(elements):
                at, a, b = (
                    u(element * lanes + lane),
                    h2[start + lane, element],
                    h1e[start + lane, element],
                )
                now[0, at], now[1, at], feed[0, at], feed[1, at] = a.real, -a.imag, b.real, b.imag

        size, factors_used, first_used = elements, 0, 0
        for index in range(len(plan) + 1):
            if index == stages_before:
                _multiply(now, left, feed, right, lanes, spare)
                now, spare, size = spare, now, len(left)
            if index < len(plan):
                outputs, terms = plan[index, 0], plan[index, 1]
                inputs, run = plan[index, 2], plan[index, 3]
                shape = (size // (inputs * run), outputs, terms, inputs, run * lanes)
                _mix(factors[factors_used:], first[first_used:], shape, now, spare)
                now, spare, size = spare, now, size // inputs * outputs
                factors_used, first_used = factors_used + outputs * terms, first_used + outputs

        for lane in range(lanes):
            block = u(start + lane)
            for index in range(len(picked)):
                at = u(picked[index] * lanes + lane)
                parts[block, 2 * index], parts[block, 2 * index + 1] = now[0, at], now[1, at]


@inner
def _multiply(
    a: np.ndarray, left: np.ndarray, b: np.ndarray, right: np.ndarray, lanes: int, out: np.ndarray
) -> None:
    u = np.uint64  # indices that cannot be negative let the compiler vectorise
    for row in range(len(left)):
        for lane in range(lanes):
            i, j, at = (
                u(left[row] * lanes + lane),
                u(right[row] * lanes + lane),
                u(row * lanes + lane),
            )
            re, im = a[0, i] * b[0, j] - a[1, i] * b[1, j], a[0, i] * b[1, j] + a[1, i] * b[0, j]
            out[0, at], out[1, at] = re, im


@inner
def _mix(
    factors: np.ndarray, first: np.ndarray, shape: tuple[int, ...], x: np.ndarray, out: np.ndarray
) -> None:
    """One stage. Taking two terms at a time halves the writes."""
    (layers, outputs, terms, inputs, run), u, zero = shape, np.uint64, np.float32(0)
    for layer in range(layers):
        for k in range(outputs):
            target = (layer * outputs + k) * run
            for term in range(0, terms, 2):
                paired, source = term + 1 < terms, (layer * inputs + first[k] + term) * run
                f = factors[k * terms + term]
                g = factors[k * terms + term + 1] if paired else np.complex64(0)
                for lane in range(run):
                    i, j, at = u(source + lane), u(source + paired * run + lane), u(target + lane)
                    re, im = (out[0, at], out[1, at]) if term else (zero, zero)
                    re = (
                        re
                        + f.real * x[0, i]
                        - f.imag * x[1, i]
                        + g.real * x[0, j]
                        - g.imag * x[1, j]
                    )
                    im = (
                        im
                        + f.real * x[1, i]
                        + f.imag * x[0, i]
                        + g.real * x[1, j]
                        + g.imag * x[0, j]
                    )
                    out[0, at], out[1, at] = re, im
