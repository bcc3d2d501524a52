"""The probes that `particle_filter` sends, and how many symbols it spends on them.

The first are a *fan* of orthogonal BS beams about the direct path, with the panel OFF. The rest go
by the panel, with w0. They form a *ring* about its believed direction, or search elsewhere.

A filter that has settled on a sidelobe takes the user for a weak one, and the ring never tells it
otherwise. So the more users are far stronger than this one, the more probes *scout* for them.
"""

import math
from typing import NamedTuple

import numpy as np

from bdris_gym import ProbeSetting
from bdris_gym.physics import MAX_REPEATS, array_factor

from .site import AIM, LEVEL, Site, V, steering, wrapped

_RING = 0.37  # beam widths from the believed direction, where a pilot changes most with it
_MISSED = 0.25  # a beam misses a user who gets less than this share of its power
_STRONGER = 0.35  # nepers, by which a user must be stronger to be scouted for
_CHEAP = 0.005  # a share of the block that a path's pilots may always take


class Effort(NamedTuple):
    panel: np.ndarray  # (E, 1) scales the pilots of the panel's path
    direct: float  # and those of the direct path
    widest: int  # the most beams in the fan
    scouting: float  # the most of the panel's probes that scout, as a share


class Outlook(NamedTuple):
    """What is believed of the next block."""

    users: np.ndarray  # (E, P, 12) equally likely
    states: np.ndarray  # (E, S) the chances of the direct path's states
    aim: np.ndarray  # (E, 1, 2) the panel's best direction
    newcomers: np.ndarray  # (E, F, 12) the particles that are drawn afresh
    spread: np.ndarray | None  # (E, N_T, N_T) of the direct path's scattering, if that is followed


def next_probes(
    site: Site, outlook: Outlook, effort: Effort, luck: np.ndarray
) -> tuple[ProbeSetting, np.ndarray]:
    """(E, K) settings and repeats, from (4, E, 1) uniform numbers."""
    users, _, aim, newcomers, spread = outlook
    slots, antennas = np.arange(site.scenario.num_probes), len(site.feed)
    served = array_factor(site.shape, aim, users)[:, 0] ** 2
    doubt = 1.02 - served.mean(axis=1, keepdims=True)
    fan, per_beam, for_panel = _budget(site, outlook, effort, doubt)
    cheap = np.maximum(_CHEAP * site.scenario.coherence_symbols, len(slots) * doubt)
    fewest = np.where(effort.panel > 0, np.maximum(effort.panel * cheap, 3), 0)
    count = np.minimum(np.maximum(for_panel + luck[0], fewest), len(slots) - fan).astype(int)
    place, parts = slots - fan, np.maximum(count, 1)  # among the panel's probes
    repeats = np.where(place < 0, per_beam, np.maximum(for_panel / parts, 1) * (place < count))

    # As many of them search as there is a chance that the aim misses.
    missed = (served < _MISSED).mean(axis=1, keepdims=True)
    searches = np.minimum(missed * count + luck[1], count).astype(int)
    # A user who is too faint for one pilot has no sidelobe that could mislead.
    level = users[..., LEVEL].mean(axis=1, keepdims=True)
    stronger = newcomers[..., LEVEL] > np.maximum(level + _STRONGER, _STRONGER)
    scouts = effort.scouting * stronger.mean(axis=1, keepdims=True) * (count - searches) + luck[3]
    ring = count - searches - scouts.astype(int)
    turn = 2 * np.pi * ((place - searches) / np.maximum(ring, 1) + luck[2])
    aims = aim + _RING * np.dstack([np.cos(turn), np.sin(turn)]) * 2 / site.shape
    scouted = np.argsort(~stronger, axis=1, kind="stable")[:, slots % stronger.shape[1]]
    scouted = np.take_along_axis(scouted, (count - 1 - place) % len(slots), 1)
    scouted = np.take_along_axis(newcomers[..., AIM], scouted[..., None], 1)
    aims = np.where((place >= searches + ring)[..., None], scouted, aims)
    for at, found in enumerate(_search(site, users, served, searches)):
        aims = np.where(((place == at) & (at < searches))[..., None], found[:, None], aims)
    # Phases that alternate sum to zero, so the direct path drops out.
    phase = 2 * np.pi * place * (count // 2) / parts

    middle = np.take_along_axis(users[..., V], (luck[1] * (users.shape[1] - 1)).astype(int), 1)
    beams = steering(antennas, middle + (2 * slots + 1 - fan) / antennas)
    if spread is not None:  # beyond those that straddle a ray, the fan goes where least is known
        grid, first = steering(antennas, 2 * np.arange(antennas) / antennas), 2 * site.has_ray
        unknown = np.argsort(
            -((grid @ spread) * grid.conj()).real.sum(axis=2).round(6), kind="stable"
        )
        straddling = steering(antennas, middle + (2 * slots - 1) / antennas)
        beams = np.where(
            slots[:, None] < first, straddling, grid[unknown[:, (slots - first) % antennas]]
        )
    beams = np.where(place[..., None] < 0, beams, site.bs_beam)
    ux, uy = np.moveaxis(wrapped(aims), 2, 0)
    probes = ProbeSetting(beams, place >= 0, ux, uy, phase)
    return probes, np.minimum(np.floor(repeats + luck[3]), MAX_REPEATS)


def _search(
    site: Site, users: np.ndarray, served: np.ndarray, searches: np.ndarray
) -> list[np.ndarray]:
    """(E, 2) aims, each of which reaches most of the users that those before it leave out."""
    candidates, rows = users[:, ::2, AIM], np.arange(len(users))
    reach = array_factor(site.shape, candidates, users) ** 2
    left, found = (1 - served) ** 2, []
    for _ in range(searches.max()):
        best = (reach @ left[..., None])[..., 0].argmax(axis=1)
        found.append(candidates[rows, best])
        left = left * (1 - reach[rows, best]) ** 2
    return found


def _budget(
    site: Site, outlook: Outlook, effort: Effort, doubt: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(E, 1) the beams in the fan, the repeats of each, and the symbols for the panel's path.

    A symbol has a price, which is its share of the expected rate. A path is worth its share of the
    received power. If n pilots leave the share (n·SNR)^−γ of that unused, the best n is in
    proportion to (worth/price/SNR^γ)^(1/(1 + γ)). Pilots too weak to be heard are not bought.
    """
    symbols, (ray, scatter, _, shares, *_) = site.scenario.coherence_symbols, site.blockage

    def mean(values: np.ndarray, chances: np.ndarray = outlook.states) -> np.ndarray:
        return (chances * values).sum(axis=1, keepdims=True)

    panel = np.exp(2 * outlook.users[..., LEVEL].mean(axis=1, dtype=float, keepdims=True))
    direct, in_phase = ray + len(site.feed) * scatter, np.sqrt(panel * ray) / 2
    received = 1 + panel + direct + 2 * in_phase
    price = mean(np.log2(received + 1e-9)) / symbols

    # The panel's direction also serves later blocks, whatever their state. Here γ is 0.7.
    worth = mean((panel + in_phase) / received, (outlook.states + shares) / 2)
    for_panel = 5.6 * (worth / price / panel**0.7) ** (1 / 1.7) * doubt**0.7
    for_panel = effort.panel * np.maximum(for_panel - 1 / panel, 0)
    for_panel /= 1 + for_panel / symbols  # they must leave room for the data

    # The direct ray's phase serves one block, and γ is 1.
    for_ray = 0.1 * np.sqrt(mean((direct + in_phase) / received) / price / mean(direct))
    for_ray = effort.direct * np.maximum(for_ray - 0.2 / direct.max(), min(_CHEAP * symbols, 1))

    # Two beams straddle that ray. More measure only scattering, and must pay for themselves.
    faint, worth = mean(scatter) + 1e-30, mean(scatter / received) / math.log(2)
    for_scatter = np.maximum(np.sqrt(worth / price / faint) - 1 / faint, 1)
    pays = worth / (1 + 1 / (for_scatter * faint)) > price * for_scatter
    pays &= effort.widest > 2
    fan = np.where(pays, effort.widest, min(effort.widest, 2))
    return fan, np.where(pays, np.maximum(for_ray, for_scatter), for_ray), for_panel
