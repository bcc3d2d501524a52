"""The gains and the pilots of steered settings, whose equations are in ../steered.py.

A slope is a derivative in one number of the action, and stands in that number's place.
"""

import math

import numpy as np

from ....jit.compiled import compiled, inner
from ...links.geometry import phasor

# The columns of a setting's numbers. Those from BEAM on are the beam's real and imaginary parts.
ON, UX, UY, COS, SIN, SHIFT, MIX, BEAM = range(8)
PHASE_OFFSET = 0.5
NO_LENGTH = 1e-9  # a shorter vector has no direction
MAX_SLOPE = 1e30  # within single precision
MAX_LEVEL = 100.0


@compiled
def steered_gains(
    actions: np.ndarray,
    places: np.ndarray,
    off: np.ndarray,
    direct: np.ndarray,
    feed: np.ndarray,
    access: np.ndarray,
    block: int,
    scale: float,
    bs_beam: np.ndarray,
    reach: float,
    undo: np.ndarray,
    undo_rad: np.ndarray,
    levels: np.ndarray,
    is_rounded: bool,
    gains: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Fills the (E, n, 2) `gains`, OFF and ON, and the (E, A) `slopes` unless they are empty.

    The n settings have their numbers at the (n, S) `places` of the (E, A) `actions`. The links are
    (E, T, …). `undo` is (rows, columns). `levels` is (L, 2), what an element applies at L evenly
    spaced phases and its derivative, or empty for ideal elements.
    """
    (rows, columns), antennas, elements = undo.shape, len(bs_beam), undo.size
    # Real and imaginary parts lie apart, so that the sums over antennas vectorise.
    re, im = np.empty((antennas, elements)), np.empty((antennas, elements))
    fed_re, fed_im = np.empty(elements), np.empty(elements)
    beam, steered = np.empty(antennas, np.complex128), np.empty(antennas, np.complex128)
    applied = np.empty(elements, np.complex128)
    mid_row, mid_column, mid_antenna = (rows - 1) / 2, (columns - 1) / 2, (antennas - 1) / 2
    for env in range(len(actions)):
        for m in range(elements):
            weight = scale * np.complex128(access[env, block, m])
            for n in range(antennas):
                cascade = weight * np.complex128(feed[env, block, m, n])
                re[n, m], im[n, m] = cascade.real, cascade.imag
        for setting in range(len(places)):
            action, at = actions[env], places[setting]
            shift, mix = math.pi * action[at[SHIFT]], (1 + action[at[MIX]]) / 2
            ramp, turn, length = phasor(-shift * mid_antenna), phasor(shift), 0.0
            for n in range(antennas):
                free = complex(action[at[BEAM + 2 * n]], action[at[BEAM + 2 * n + 1]])
                steered[n] = bs_beam[n] * ramp
                beam[n] = (1 - mix) * bs_beam[n] + mix * steered[n] + reach * free
                length += beam[n].real ** 2 + beam[n].imag ** 2
                ramp *= turn
            per_length = 1 / math.sqrt(length) if length > NO_LENGTH**2 else 0.0
            gain_off = gain_on = 0j
            for m in range(elements):
                fed_re[m] = fed_im[m] = 0.0
            for n in range(antennas):
                w = beam[n] = beam[n] * per_length if per_length else bs_beam[n]
                gain_off += scale * np.complex128(off[env, block, n]) * w
                gain_on += scale * np.complex128(direct[env, block, n]) * w
                for m in range(elements):
                    fed_re[m] += re[n, m] * w.real - im[n, m] * w.imag
                    fed_im[m] += re[n, m] * w.imag + im[n, m] * w.real

            cos, sin = PHASE_OFFSET + action[at[COS]], action[at[SIN]]
            radius = math.sqrt(cos * cos + sin * sin)
            per_radius = 1 / radius if radius > NO_LENGTH else 0.0
            x, y = math.pi * action[at[UX]], math.pi * action[at[UY]]
            corner = -x * mid_row - y * mid_column
            in_phase = in_x = in_y = 0j
            if len(levels):
                corner += math.atan2(sin, cos) if per_radius else 0.0
                first = along_x = along_y = 0j
            else:
                common = complex(cos, sin) * per_radius if per_radius else 1 + 0j
                first, along_x, along_y = common * phasor(corner), phasor(x), phasor(y)
            for row in range(rows):
                entry = first
                for column in range(columns):
                    m = row * columns + column
                    if len(levels):
                        phase = corner + x * row + y * column + undo_rad[row, column]
                        made, rise = _element(levels, is_rounded, phase)
                    else:
                        made = entry * undo[row, column]
                        rise = complex(-made.imag, made.real)
                        entry *= along_y
                    fed = complex(fed_re[m], fed_im[m])
                    gain_on += made * fed
                    if len(slopes):
                        applied[m], term = made, rise * fed
                        in_phase += term
                        in_x += _times(row - mid_row, term)
                        in_y += _times(column - mid_column, term)
                first *= along_x
            gains[env, setting, 0], gains[env, setting, 1] = gain_off, gain_on
            if not len(slopes):
                continue

            is_on, own = action[at[ON]] >= 0, slopes[env]
            if is_on:
                own[at[UX]], own[at[UY]] = math.pi * in_x, math.pi * in_y
                own[at[COS]] = -sin * per_radius**2 * in_phase
                own[at[SIN]] = cos * per_radius**2 * in_phase
            gain, in_shift, in_mix = gain_on if is_on else gain_off, 0j, 0j
            for n in range(antennas):
                link = scale * np.complex128((direct if is_on else off)[env, block, n])
                for m in range(elements if is_on else 0):
                    link += applied[m] * complex(re[n, m], im[n, m])
                # In the parts of the beam before it is scaled to unit norm.
                in_re = per_length * (link - gain * beam[n].real)
                in_im = per_length * (1j * link - gain * beam[n].imag)
                own[at[BEAM + 2 * n]], own[at[BEAM + 2 * n + 1]] = reach * in_re, reach * in_im
                in_shift += (n - mid_antenna) * (in_im * steered[n].real - in_re * steered[n].imag)
                apart = steered[n] - bs_beam[n]
                in_mix += in_re * apart.real + in_im * apart.imag
            own[at[SHIFT]], own[at[MIX]] = math.pi * mix * in_shift, 0.5 * in_mix


@inner
def _times(factor: float, value: complex) -> complex:
    return complex(factor * value.real, factor * value.imag)


@inner
def _element(levels: np.ndarray, is_rounded: bool, phase: float) -> tuple[complex, complex]:
    step = 2 * math.pi / len(levels)
    nearest = math.floor(phase / step + 0.5001)  # as `Panel.elements` rounds
    level = nearest & (len(levels) - 1)  # their number is a power of two
    made, rise = levels[level, 0], levels[level, 1]
    return made if is_rounded else made + _times(phase - nearest * step, rise), rise


@compiled
def compressed_pilots(
    gains: np.ndarray,
    noise: np.ndarray,
    repeats: np.ndarray,
    slopes: np.ndarray,
    places: np.ndarray,
    pilots: np.ndarray,
    pilot_slopes: np.ndarray,
) -> None:
    """Fills the (E, 2n) `pilots` with the parts of y·asinh|y|/|y|, for y = gain + noise/√repeats.

    Unless the (E, A) `slopes` of y are empty, it fills the (E, 2, A) `pilot_slopes` at the (n, S)
    `places`. A probe with no repeats is left as it is.
    """
    for env in range(len(gains)):
        for probe in range(len(places)):
            if repeats[env, probe] <= 0:
                continue
            y = gains[env, probe] + _times(1 / math.sqrt(repeats[env, probe]), noise[env, probe])
            size = max(math.sqrt(y.real**2 + y.imag**2), 1e-100)
            across = min(math.asinh(size), MAX_LEVEL) / size
            pilots[env, 2 * probe], pilots[env, 2 * probe + 1] = across * y.real, across * y.imag
            if not len(slopes):
                continue
            unit, along = _times(1 / size, y), 1 / math.sqrt(1 + size * size)
            for at in places[probe]:
                slope = slopes[env, at]
                outward = (along - across) * (unit.real * slope.real + unit.imag * slope.imag)
                moved = _times(across, slope) + _times(outward, unit)
                pilot_slopes[env, 0, at] = max(min(moved.real, MAX_SLOPE), -MAX_SLOPE)
                pilot_slopes[env, 1, at] = max(min(moved.imag, MAX_SLOPE), -MAX_SLOPE)
