"""The paper's equations, one block at a time, with dense matrices.

Shares no code with the source.
"""

import numpy as np
from scipy.linalg import block_diag, dft


def u(n, phi):
    return np.exp(1j * np.pi * np.arange(n) * phi) / np.sqrt(n)


def ray(scenario, start, end, axis=None):
    """The direction, the path loss α and the delay's phase factor."""
    wavelength = 299_792_458 / scenario.carrier_hz
    offset = np.subtract(end, start)
    distance = np.linalg.norm(offset)
    direction = offset / distance if distance else offset
    distance = max(distance, np.sqrt(scenario.num_elements) * wavelength / 2)
    gain = 1 if axis is None else 2 * (1 + 1) * abs(direction[axis])
    alpha = np.sqrt(gain * 299_792_458**2 / (4 * np.pi * distance * scenario.carrier_hz) ** 2)
    return direction, alpha, np.exp(-2j * np.pi * distance / wavelength)


def los_channels(scenario, ue):
    """h_L, H_L1, h_L2, w0 and the three α."""
    n, m = scenario.num_antennas, scenario.num_elements
    side = round(np.sqrt(m))
    axis = {"horizontal": 0, "vertical": 1, "cosine": 2}[scenario.element_pattern]
    d1, a1, p1 = ray(scenario, scenario.bs_position, ue)
    d2, a2, p2 = ray(scenario, scenario.bs_position, scenario.ris_position, 2)
    d3, a3, p3 = ray(scenario, scenario.ris_position, ue, axis)
    h = np.sqrt(n) * a1 * u(n, d1[0]) * p1.conj()
    arrival = np.kron(u(side, d2[0]), u(side, d2[1]))
    H1 = np.sqrt(n * m) * a2 * np.outer(arrival, u(n, d2[0]).conj()) * p2
    h2 = np.sqrt(m) * a3 * np.kron(u(side, d3[0]), u(side, d3[1])) * p3.conj()
    return h, H1, h2, u(n, d2[0]), (a1, a2, a3)


def codewords(elements, group_size, mix=True):
    groups = elements // group_size
    basis = dft(group_size) / np.sqrt(group_size) if mix else np.eye(group_size)
    return [
        block_diag(
            *(
                dft(groups)[a, g] * np.roll(basis, -n, axis=1) @ np.diag(dft(group_size)[m])
                for g in range(groups)
            )
        )
        for a in range(groups)
        for n in range(group_size)
        for m in range(group_size)
    ]


def coarse(theta, bits, least):
    """A diagonal Θ with each phase at its nearest level, and that level's amplitude."""
    levels = 2 * np.pi * np.arange(2**bits) / 2**bits
    phases = np.array([levels[abs(np.exp(1j * levels) - x).argmin()] for x in np.diag(theta)])
    amplitudes = least + (1 - least) * ((np.sin(phases - 0.43 * np.pi) + 1) / 2) ** 1.6
    return np.diag(amplitudes * np.exp(1j * phases))


def protocol(scenario, h, H1, h2, w0, thetas, beam_noise, panel_noise, normalized_pfa, off=0):
    """(ON, throughput OFF, throughput ON) of one block, given its CN(0, 1) noise. OFF is off·I."""
    p, sigma2 = scenario.tx_power_w, 10 ** (scenario.noise_dbw / 10)
    L, C = len(h), len(thetas)
    direct = np.array([(off * h2.conj() @ H1 + h.conj()) @ w for w in dft(L).T / np.sqrt(L)])
    y = np.sqrt(p) * direct + np.sqrt(sigma2) * beam_noise
    epsilon = np.mean(abs(y) ** 2) - abs(np.mean(y)) ** 2
    threshold = -np.log(normalized_pfa**L) * epsilon
    relayed = np.array([(h2.conj() @ theta @ H1 + h.conj()) @ w0 for theta in thetas])
    chosen = np.argmax(abs(np.sqrt(p) * relayed + np.sqrt(sigma2) * panel_noise))

    def rate(gain, overhead):
        share = max(1 - overhead / scenario.coherence_symbols, 0)
        return share * np.log2(1 + p * abs(gain) ** 2 / sigma2)

    on = not max(abs(y) ** 2) > threshold
    return on, rate(direct[np.argmax(abs(y))], L), rate(relayed[chosen], L + C)


def user_rates(H):
    """log2(1 + SINR) of each row of H, under the regularised precoder of unit norm."""
    users = len(H)
    W = H.conj().T @ np.linalg.inv(H @ H.conj().T + users * np.eye(users))
    return rates_under(H, W / np.linalg.norm(W))


def wmmse_rates(H, rounds):
    """Christensen et al.'s weighted MMSE iteration, from the regularised precoder."""
    W = H.conj().T @ np.linalg.inv(H @ H.conj().T + len(H) * np.eye(len(H)))
    for _ in range(rounds):
        S = H @ W / np.linalg.norm(W)
        receive = np.diag(S).conj() / (1 + np.sum(abs(S) ** 2, axis=1))
        weight = 1 / (1 - receive * np.diag(S)).real
        load = weight * abs(receive) ** 2
        covariance = H.conj().T @ np.diag(load) @ H + load.sum() * np.eye(H.shape[1])
        W = np.linalg.solve(covariance, H.conj().T * weight * receive.conj())
    return rates_under(H, W / np.linalg.norm(W))


def rates_under(H, W):
    powers = abs(H @ W) ** 2
    return np.log1p(np.diag(powers) / (1 + (powers * (1 - np.eye(len(H)))).sum(axis=1))) / np.log(2)


def capacity(H):
    """Water-filling, with the level found by bisection."""
    gains = np.linalg.eigvalsh(H @ H.conj().T).clip(1e-30)
    low, high = 0, 1 + 1 / gains.max()
    for _ in range(100):
        level = (low + high) / 2
        low, high = (level, high) if (level - 1 / gains).clip(0).sum() < 1 else (low, level)
    return np.log2((level * gains).clip(1)).sum()


def wired_block(numbers, size, wiring, degree):
    """(I + jX)⁻¹(I − jX), which takes the entries of X from the iterator `numbers`."""
    X = np.zeros((size, size))
    for i in range(size):
        for j in range(i, size):
            if i == j or (j - i <= degree if wiring == "band" else i < degree):
                X[i, j] = X[j, i] = np.tan(np.pi * float(next(numbers)) / 2)
    return np.linalg.inv(np.eye(size) + 1j * X) @ (np.eye(size) - 1j * X)


def steered_gain(scenario, h, H1, h2, w0, incoming, errors, numbers):
    """√(p/σ²)·(h2ᴴ Θ H1 + hᴴ)·w, for one setting of the probing env and the panel's faults."""
    on, ux, uy, c, s, shift, mix, *free = numbers
    (rows, columns), n, m = scenario.panel_shape, len(h), (1 + mix) / 2
    turned = w0 * np.exp(1j * np.pi * shift * (np.arange(n) - (n - 1) / 2))
    w = (1 - m) * w0 + m * turned + 2 * max(abs(w0)) * np.array(free).view(complex)
    phases = [
        np.arctan2(s, 0.5 + c) + np.pi * ((a - (rows - 1) / 2) * ux + (b - (columns - 1) / 2) * uy)
        for a in range(rows)
        for b in range(columns)
    ]
    theta = np.diag(np.exp(1j * np.array(phases)) * incoming.conj())
    if scenario.phase_bits:
        theta = coarse(theta, scenario.phase_bits, scenario.min_amplitude)
    else:
        wave = (np.sin(np.angle(theta) - 0.43 * np.pi) + 1) / 2
        theta = theta * (scenario.min_amplitude + (1 - scenario.min_amplitude) * wave**1.6)
    theta = theta @ np.diag(np.exp(1j * errors)) * 10 ** (-scenario.insertion_loss_db / 20)
    if on < 0:
        leakage_db = np.inf if scenario.off_leakage_db is None else scenario.off_leakage_db
        theta = np.eye(len(h2)) * 10 ** (-leakage_db / 20)
    amplitude = np.sqrt(scenario.tx_power_w / 10 ** (scenario.noise_dbw / 10))
    return amplitude * (h2.conj() @ theta @ H1 + h.conj()) @ w / np.linalg.norm(w)
