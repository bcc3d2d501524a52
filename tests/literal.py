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
    powers = abs(H @ W / np.linalg.norm(W)) ** 2
    others = [sum(powers[u, v] for v in range(users) if v != u) for u in range(users)]
    return np.log1p(np.diag(powers) / (1 + np.array(others))) / np.log(2)
