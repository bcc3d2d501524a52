"""The building blocks of a BD-RIS paper, as the simulator itself defines them.

The signal is y = √p·(h2ᴴ Θ H1 + hᴴ)·w + n, with N_T antennas and M elements in G groups of G_M.
Channels are complex amplitude gains. A panel is its (G, G_M, G_M) blocks, or its (M,) diagonal.
`…` stands for any leading axes, such as blocks or users.
"""

import math
import numbers
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError, count_of, unknown, whole_number
from .physics.links.channels import Links
from .physics.links.geometry import steering
from .physics.links.rician import rician_shares
from .physics.multi_user import optimiser
from .physics.multi_user.precoders import Served
from .physics.multi_user.reward import PRECODERS, Reward, make_reward
from .physics.multi_user.search import FULL_EFFORT, Effort
from .physics.one_user import alternating
from .physics.one_user.beam_training import power
from .physics.one_user.codebooks import OrthogonalCodebook, SteeredCodebook
from .physics.one_user.detection import (
    CANDIDATE_PFAS,
    Calibration,
    algorithm_1,
    beam_variance,
    threshold,
)
from .physics.one_user.estimation import Estimate
from .physics.panel import unitary
from .physics.panel.faults import at_ports
from .physics.panel.wiring import Sparse, Wiring, by_group, make_wiring
from .settings.keys import ScenarioKeys

__all__ = [
    "Precoding",
    "best_panel",
    "calibrate_pfa",
    "least_squares",
    "nearest_unitary",
    "optimise_panel",
    "orthogonal_codebook",
    "rician",
    "scattering_matrix",
    "steered_codebook",
    "steering_vector",
    "susceptances",
    "threshold_test",
    "tunable_parts",
    "water_filling",
    "wiring_pattern",
    "wmmse",
]


class Precoding(NamedTuple):
    """How the BS sends, and what that gives."""

    W: np.ndarray  # (…, N_T, streams) the precoder, of unit Frobenius norm
    rates: np.ndarray  # (…, users) in bit/s/Hz


def steering_vector(shape: int | tuple[int, int], ux: ArrayLike, uy: ArrayLike = 0) -> np.ndarray:
    """The response exp(jπ(a·ux + b·uy)) of a half-wavelength array, at index a·columns + b.

    Args:
        shape: the antennas of a line along x, or the (rows, columns) of a panel along x and y.
        ux, uy: (…) the direction's cosines along x and y.

    Returns:
        (…, rows·columns) entries of modulus 1.
    """
    sides = shape if isinstance(shape, tuple | list) else (shape, 1)
    rows, columns = (whole_number("shape", side, 1) for side in sides)
    cosines = np.broadcast(_finite("ux", ux).astype(float), _finite("uy", uy).astype(float))
    vectors = [steering(rows, columns, *direction) for direction in cosines]
    return np.array(vectors, complex).reshape(*cosines.shape, rows * columns)


def rician(rng: np.random.Generator, ray: ArrayLike, rician_k: float) -> np.ndarray:
    """√(K/(K + 1))·ray + √(1/(K + 1))·|ray|·CN(0, 1), with new scattering for every entry.

    Args:
        ray: (…) the line-of-sight channel, path loss included. Each entry keeps its mean power.
        rician_k: K, linear. 0 is Rayleigh fading.
    """
    if not 0 <= rician_k < math.inf:
        raise InputError(f"rician_k cannot be {rician_k}. Give K as a ratio, not in dB.")
    rays, (ray_share, scatter_share) = _finite("ray", ray), rician_shares(rician_k)
    fading = rng.standard_normal((*rays.shape, 2)) @ [1, 1j] / math.sqrt(2)
    return ray_share * rays + scatter_share * abs(rays) * fading


def orthogonal_codebook(num_elements: int, group_size: int) -> np.ndarray:
    """The paper's (C, G, G_M, G_M) codewords, C = M·G_M: orthogonal, with unitary blocks."""
    elements = whole_number("num_elements", num_elements, 1, 4096)
    return OrthogonalCodebook(elements, _group_size(group_size, elements)).blocks()


def steered_codebook(
    incoming_ray: ArrayLike, oversampling: int = 3, panel_columns: int | None = None
) -> np.ndarray:
    """(C, M) diagonals that each undo the incoming ray and point at one direction of a grid.

    Args:
        incoming_ray: (M,) H1·w at the panel, listed by rows. Only its phases count.
        oversampling: directions for each beamwidth, from 1 to 4.
        panel_columns: the elements in each row, unless the panel is square.
    """
    ray = _finite("incoming_ray", incoming_ray)
    side = math.isqrt(ray.size)
    columns = side if panel_columns is None else whole_number("panel_columns", panel_columns, 1)
    rows = side if panel_columns is None else ray.size // columns
    if ray.shape != (rows * columns,):
        raise InputError(
            f"incoming_ray has shape {ray.shape}. Give (M,), and unless it is a square panel, give "
            "panel_columns, which must divide M."
        )
    factor = whole_number("oversampling", oversampling, 1, 4)
    return SteeredCodebook(np.exp(1j * np.angle(ray)), (rows, columns), factor).blocks()[:, :, 0, 0]


def nearest_unitary(blocks: ArrayLike, symmetric: bool = False) -> np.ndarray:
    """The unitary matrix nearest to each of the (…, n, n) blocks, in the Frobenius norm.

    With `symmetric`, the nearest with Θ = Θᵀ, as a reciprocal reflecting panel needs. A zero
    block gives the identity.
    """
    return unitary.nearest_unitary(_square("blocks", blocks), symmetric)


def best_panel(
    h: ArrayLike, H1: ArrayLike, h2: ArrayLike, group_size: int
) -> tuple[np.ndarray, np.ndarray]:
    """The beam and the panel that maximise |(h2ᴴ Θ H1 + hᴴ)·w| for known channels.

    The panel is exact for the beam, and the two alternate. With one antenna that is the optimum;
    with more it is a local one.

    Args:
        h: (…, N_T) the direct link, H1: (…, M, N_T) the feed, and h2: (…, M) the access link.

    Returns:
        The (…, N_T) unit beam, and the (…, G, G_M, G_M) unitary blocks.
    """
    lead, (h, H1, h2) = _links(h, H1, h2, users=False)
    antennas, size = H1.shape[2], _group_size(group_size, H1.shape[1])
    grouped = (len(h), -1, size)
    cascade = np.einsum(
        "tgi,tgjn->tngij", h2.conj().reshape(grouped), H1.reshape(*grouped, antennas)
    )
    fed = np.linalg.svd(H1, full_matrices=False)[2][:, 0].conj()
    matched = np.linalg.svd(h[:, None], full_matrices=False)[2][:, 0]
    designs = [
        alternating.alternate(Estimate(h.conj(), cascade), start) for start in (fed, matched)
    ]
    better = np.argmax([abs(alternating.gain(h, H1, h2, design)) for design in designs], axis=0)
    beam, blocks = (np.array(both)[better, range(len(h))] for both in zip(*designs, strict=True))
    return beam.reshape(*lead, antennas), blocks.reshape(*lead, -1, size, size)


def wiring_pattern(group_size: int, wiring: str = "full", wiring_degree: int = 1) -> np.ndarray:
    """(G_M, G_M) true on the diagonal, and where two elements of a group are connected.

    `full` connects all. With the degree q, `band` connects i and j if |i − j| ≤ q, and `stem`
    connects each of the first q with all. Either is a tree when q is 1.
    """
    size = whole_number("group_size", group_size, 1, 4096)
    wired = _wiring(size, size, wiring, wiring_degree, True)
    return wired.pattern if isinstance(wired, Sparse) else np.ones((size, size), bool)


def tunable_parts(
    num_elements: int,
    group_size: int,
    wiring: str = "full",
    wiring_degree: int = 1,
    reciprocal: bool = True,
) -> int:
    """A panel's tunable impedances: one for each element, and one for each connection.

    A `full` panel that is not reciprocal counts G_M² for each group, the real numbers that set a
    unitary block.
    """
    elements = whole_number("num_elements", num_elements, 1, 4096)
    return _wiring(elements, group_size, wiring, wiring_degree, reciprocal).parts


def scattering_matrix(X: ArrayLike) -> np.ndarray:
    """Θ = (I + jX)⁻¹(I − jX), which is unitary and symmetric.

    Args:
        X: (…, n, n) real and symmetric: the susceptances, times the reference impedance.
    """
    given = _square("X", X)
    if given.imag.any() or not np.allclose(given, given.swapaxes(-1, -2), 1e-6, 1e-9):
        raise InputError("X is not real and symmetric. Give Z0·B, for the admittance matrix jB.")
    size = given.shape[-1]
    wired, flat = Sparse(1, size, size), given.real.reshape(-1, size, size)
    identity = np.broadcast_to(np.eye(size), flat.shape)
    inverse = wired.solver(np.ascontiguousarray(flat[:, *wired.entries]))(identity)
    return (2 * inverse - identity).reshape(given.shape)


def susceptances(blocks: ArrayLike) -> np.ndarray:
    """The (…, n, n) real symmetric X whose `scattering_matrix` is each of the blocks."""
    given = _square("blocks", blocks)
    unitary.check_unitary(given.reshape(-1, 1, *given.shape[-2:]), "matrix")
    if abs(given - given.swapaxes(-1, -2)).max() > unitary.TOLERANCE:
        raise InputError(
            "blocks is not symmetric, so no reciprocal network gives it. "
            "Use nearest_unitary(blocks, symmetric=True)."
        )
    identity = np.eye(given.shape[-1])
    if np.linalg.svd(identity + given, compute_uv=False).min() < 1e-9:
        raise InputError(
            "A block has the eigenvalue −1, which takes an infinite susceptance. "
            "Turn it a little, as in blocks * exp(0.001j)."
        )
    X = np.linalg.solve(identity + given, identity - given).imag
    return (X + X.swapaxes(-1, -2)) / 2


def wmmse(H: ArrayLike, snr: float = 1.0) -> Precoding:
    """Weighted MMSE for users of one antenna, from regularised zero forcing to convergence.

    Args:
        H: (…, U, N_T). Row u is h2,uᴴ Θ H1 + h_uᴴ.
        snr: p/σ², linear: the BS's total power over a receiver's noise.
    """
    return _precode("wmmse", H, snr)


def water_filling(H: ArrayLike, snr: float = 1.0) -> Precoding:
    """The precoder that reaches the capacity of one user with several antennas, and that capacity.

    Args:
        H: (…, antennas of the user, N_T).
        snr: p/σ², linear.
    """
    return _precode("water_filling", H, snr)


def optimise_panel(
    h: ArrayLike | None,
    H1: ArrayLike,
    h2: ArrayLike,
    group_size: int,
    *,
    snr: float = 1.0,
    precoder: str = "rzf",
    wiring: str = "full",
    wiring_degree: int = 1,
    reciprocal: bool = False,
    phase_bits: int | None = None,
    min_amplitude: float = 1.0,
    rounds: int = FULL_EFFORT.rounds,
    panel_mode: str = "transmit",
    reflect_users: int = 0,
) -> tuple[np.ndarray, Precoding]:
    """The `optimiser` of BDRIS-Beam-v0 on your own channels: the best of many local optima.

    That is no bound on the sum rate. The same links give the same answer, in any batch.

    Args:
        h: (…, U, N_T) the direct links, or None. H1: (…, M, N_T) the feed.
        h2: (…, U, M) the access links.
        snr: p/σ², linear.
        precoder: `rzf` or `wmmse` for U users, or `water_filling` for one user's U antennas.
        wiring, wiring_degree, reciprocal, phase_bits, min_amplitude: as the scenario keys.
        rounds: the most steps of a local search. With 0, the result is the env's `closed_form`.
        panel_mode, reflect_users: as the scenario keys. The first users are on the BS's side.

    Returns:
        The (…, G, G_M, G_M) blocks as the panel applies them, and the precoder with its rates. In
        hybrid mode the blocks are (…, G, 2·G_M, 2·G_M): those of Θr are `blocks[..., 0::2, 0::2]`,
        and those of Θt are `blocks[..., 1::2, 0::2]`.
    """
    if h is None:
        h = np.zeros((*_finite("h2", h2).shape[-2:-1], *_finite("H1", H1).shape[-1:]))
    lead, (h, H1, h2) = _links(h, H1, h2, users=True)
    links, elements = Links(_scaled(h, snr), _scaled(H1, snr), h2), H1.shape[1]
    if not isinstance(precoder, str) or precoder not in PRECODERS:
        raise unknown("precoder", precoder, PRECODERS)
    keys = ScenarioKeys(
        phase_bits=phase_bits,
        min_amplitude=min_amplitude,
        panel_mode=cast(Any, panel_mode),  # which this checks
        reflect_users=reflect_users,
    )
    ports = keys.faces * _group_size(group_size, elements)
    wired = _wiring(keys.faces * elements, ports, wiring, wiring_degree, reciprocal)
    if keys.diagonal_only and group_size > 1:
        raise InputError("phase_bits and min_amplitude need a diagonal panel. Set group_size=1.")
    antennas = h.shape[1] if precoder == "water_filling" else 1  # of each user
    near = whole_number("reflect_users", keys.reflect_users, 0, h.shape[1] // antennas)
    links = at_ports(links, keys.panel_mode, near * antennas)
    reward = Reward(wired, PRECODERS[precoder], make_reward(keys).panel, keys.faces)
    actions = optimiser.optimise(reward, links, Effort(whole_number("rounds", rounds, 0)))
    identities = np.tile(np.eye(ports, dtype=complex), (len(h), 1, wired.groups))
    blocks = by_group(reward.reflect(actions, identities)[0], wired.groups)
    return blocks.reshape(*lead, *blocks.shape[1:]), _shaped(reward(links, actions).served, lead)


def least_squares(pilots: ArrayLike, panels: ArrayLike) -> np.ndarray:
    """The cascade F that best explains pilots[n] = Σ F·panels[n], for one BS beam.

    F estimates conj(h2_g[i])·(H1·w)_g[j] in the pilots' unit, so `nearest_unitary(F.conj())` is
    the best panel. With fewer panels than F has entries, it is the smallest F that fits.

    Args:
        pilots: (…, n), less the direct path's share, which a pilot with the panel OFF measures.
        panels: (n, G, G_M, G_M) blocks, or (n, M) diagonals.

    Returns:
        (…, G, G_M, G_M), or (…, M).
    """
    received, sent = _finite("pilots", pilots), _finite("panels", panels)
    if sent.ndim not in (2, 4) or received.shape[-1:] != sent.shape[:1] or not sent.size:
        raise InputError(
            f"pilots has shape {received.shape} and panels {sent.shape}. Give one pilot for each "
            "panel, along the last axis."
        )
    fitted = received @ np.linalg.pinv(sent.reshape(len(sent), -1).astype(complex)).T
    return fitted.reshape(*received.shape[:-1], *sent.shape[1:])


def threshold_test(pilots: ArrayLike, normalized_pfa: float) -> np.ndarray:
    """The paper's test: (…) true where it finds LoS, so that the panel stays OFF.

    Args:
        pilots: (…, L) complex Phase-1 pilots, in any unit. They also give the variance.
        normalized_pfa: P̃fa, between 0 and 1. See `calibrate_pfa`.
    """
    received = _finite("pilots", pilots)
    if not np.iscomplexobj(received) or not received.ndim or not received.size:
        raise InputError("pilots is real or empty. Give the complex samples, not their powers.")
    if not 0 < normalized_pfa < 1:
        raise InputError(f"normalized_pfa cannot be {normalized_pfa}. Give a value from 0 to 1.")
    rows = np.ascontiguousarray(received.reshape(-1, received.shape[-1]), complex)
    found = power(rows).max(axis=1) > threshold(beam_variance(rows), normalized_pfa, rows.shape[1])
    return found.reshape(received.shape[:-1])[()]


def calibrate_pfa(
    pilots: ArrayLike,
    labels: ArrayLike,
    *,
    variance: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
) -> Calibration:
    """The paper's Algorithm 1: the P̃fa whose threshold test agrees best with the labels.

    Args:
        pilots: (I, L) complex Phase-1 pilots of I samples, in any unit.
        labels: (I,) true where the panel should stay OFF; in the paper, where LoS is present.
        variance: ε in the pilots' unit squared, one value or (I,). By default it is estimated
            from each sample's pilots.
        candidates: the values of P̃fa to try. By default 0.01, 0.02, … 0.99.

    Give the result's `normalized_pfa` to a scenario under the same name.
    """
    received, stay_off = _finite("pilots", pilots), _finite("labels", labels).ravel()
    if received.ndim != 2 or not received.size or len(received) != len(stay_off):
        raise InputError(
            f"pilots has shape {received.shape} and labels holds "
            f"{count_of(len(stay_off), 'value')}. "
            "Give pilots as (samples, beams), and one label for each sample."
        )
    if not np.isin(stay_off, (0, 1)).all():
        raise InputError("labels holds values other than 0 and 1. Use 1 for OFF (LoS present).")
    if not np.iscomplexobj(received):
        raise InputError("pilots is real. Give the complex received samples, not their powers.")

    spread = beam_variance(received) if variance is None else _finite("variance", variance).ravel()
    if len(spread) not in (1, len(received)) or (spread < 0).any():
        raise InputError("variance must not be negative. Give one value, or one for each sample.")
    tried = CANDIDATE_PFAS if candidates is None else _finite("candidates", candidates).ravel()
    if not tried.size or (tried <= 0).any() or (tried >= 1).any():
        raise InputError("candidates are probabilities. Give values between 0 and 1.")
    peak = power(received).max(axis=1)
    return algorithm_1(peak, spread, stay_off.astype(bool), received.shape[1], tried.copy())


def _links(
    h: ArrayLike, H1: ArrayLike, h2: ArrayLike, users: bool
) -> tuple[tuple[int, ...], list[np.ndarray]]:
    """The leading axes that the links share, and the links with those made into one."""
    links, axes = (_finite("h", h), _finite("H1", H1), _finite("h2", h2)), 1 + users
    given = [link.shape for link in links]
    try:
        (elements, antennas), rows = given[1][-2:], given[0][-axes:-1]
        shapes = [(*rows, antennas), (elements, antennas), (*rows, elements)]
        lead = np.broadcast_shapes(given[0][:-axes], given[1][:-2], given[2][:-axes])
        fit = [given[0][-axes:], given[2][-axes:]] == shapes[::2] and len(rows) == users
    except ValueError:
        fit = False
    if not fit or not all(link.size for link in links):
        row = "U, " * users
        raise InputError(
            f"h {given[0]}, H1 {given[1]} and h2 {given[2]} do not fit together. "
            f"Give them as (…, {row}N_T), (…, M, N_T) and (…, {row}M)."
        )
    return lead, [
        np.broadcast_to(link, lead + shape).reshape(-1, *shape).astype(complex, order="C")
        for link, shape in zip(links, shapes, strict=True)
    ]


def _precode(precoder: str, H: ArrayLike, snr: float) -> Precoding:
    given = _finite("H", H)
    if given.ndim < 2 or not given.size:
        raise InputError(f"H has shape {given.shape}. Give it as (…, U, N_T).")
    flat = _scaled(given.reshape(-1, *given.shape[-2:]).astype(complex), snr)
    return _shaped(PRECODERS[precoder](flat), given.shape[:-2])


def _shaped(served: Served, lead: tuple[int, ...]) -> Precoding:
    return Precoding(*(a.reshape(*lead, *a.shape[1:]) for a in (served.precoder(), served.rates)))


def _scaled(link: np.ndarray, snr: float) -> np.ndarray:
    if not isinstance(snr, numbers.Real) or not 0 < snr < 1e60:
        raise InputError(f"snr cannot be {snr!r}. Give p/σ² as a positive ratio, not in dB.")
    return link * math.sqrt(snr)


def _wiring(elements: int, group_size: int, kind: Any, degree: int, reciprocal: bool) -> Wiring:
    keys = ScenarioKeys(wiring=kind, wiring_degree=degree, reciprocal=reciprocal)
    size = _group_size(group_size, elements)
    return make_wiring(elements, size, keys.wiring, keys.wiring_degree, keys.reciprocal)


def _square(name: str, values: ArrayLike) -> np.ndarray:
    given = _finite(name, values).astype(complex)
    if given.ndim < 2 or given.shape[-1] != given.shape[-2] or not given.size:
        raise InputError(f"{name} has shape {given.shape}. Give square blocks, as (…, n, n).")
    return given


def _group_size(group_size: int, elements: int) -> int:
    if elements % whole_number("group_size", group_size, 1):
        raise InputError(
            f"group_size {group_size} does not divide {count_of(elements, 'element')}. Change it."
        )
    return group_size


def _finite(name: str, values: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(values)
        finite = np.isfinite(array).all()
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers. Give a NumPy array.") from None
    if not finite:
        raise InputError(f"{name} holds NaN or infinity. Drop or replace those values.")
    return array
