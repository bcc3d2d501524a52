"""What looks wrong in a channel file that can still be used."""

import weakref
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..errors import listed
from ..settings.keys import ScenarioKeys
from .channel_format import ChannelFile, decibels, total_power

# Outside this range every rate is under 0.015 or over 20 bit/s/Hz.
_PLAUSIBLE_SNR_DB = (-20, 60)
_SUITABLE_SNR_DB = 15
_FEWEST_FLAGS = 5  # of each value; with fewer, fading alone can invert their levels


@dataclass(frozen=True)
class UserLinks:
    """What one user's links show, whatever the scenario."""

    direct_db: float  # mean ‖h‖²: the gain of the best beam
    panel_db: float  # mean ‖h2‖²·‖H1‖²: no beam and panel can gain more
    warnings: tuple[str, ...]  # with {whose} where the users who share one are to be named

    @property
    def best_db(self) -> float:
        return max(self.direct_db, self.panel_db)


_measured: weakref.WeakKeyDictionary[ChannelFile, dict[int, UserLinks]] = (
    weakref.WeakKeyDictionary()
)


def channel_warnings(file: ChannelFile, scenario: ScenarioKeys) -> list[str]:
    """Every warning about the file as the scenario plays it. Each names the cause and the fix."""
    users = range(scenario.user, scenario.user + scenario.num_receivers)
    best_db = max(user_links(file, user).best_db for user in users)
    return [*file.warnings, *user_warnings(file, users), *snr_warnings(best_db, scenario)]


def user_warnings(file: ChannelFile, users: Iterable[int]) -> list[str]:
    """Each warning about the links of `users` once, however many of them share it."""
    sharing: dict[str, list[int]] = {}
    for user in users:
        for warning in user_links(file, user).warnings:
            sharing.setdefault(warning, []).append(user)
    return [warning.format(whose=_whose(file, some)) for warning, some in sharing.items()]


def _whose(file: ChannelFile, users: list[int]) -> str:
    if len(users) == file.h.shape[1]:
        return " of every user" if len(users) > 1 else ""
    return f" of {'users' if len(users) > 1 else 'user'} {listed(users)}"


def antenna_warnings(file: ChannelFile) -> list[str]:
    """Apart from the others, since it matters only where pilots are sent."""
    if file.h.shape[2] > 1:
        return []
    return [
        "The BS has a single antenna. The Neyman-Pearson test compares the strongest beam with "
        "the others, so it never turns the panel ON. Save two or more antennas, or disregard "
        "that policy's results."
    ]


def user_links(file: ChannelFile, user: int) -> UserLinks:
    known = _measured.setdefault(file, {})
    if user not in known:
        known[user] = _measure(file, user)
    return known[user]


def snr_db(gain_db: float, scenario: ScenarioKeys) -> float:
    return gain_db + decibels(scenario.tx_power_w) - scenario.noise_dbw


def suitable_noise_dbw(gain_db: float, scenario: ScenarioKeys) -> int:
    return 5 * round((gain_db + decibels(scenario.tx_power_w) - _SUITABLE_SNR_DB) / 5)


def snr_warnings(gain_db: float, scenario: ScenarioKeys) -> list[str]:
    snr, (lowest, highest) = snr_db(gain_db, scenario), _PLAUSIBLE_SNR_DB
    if lowest <= snr <= highest or gain_db == -np.inf:  # all zeros have their own warning
        return []
    cause = "the path loss is missing, or the gains were divided by the noise (--divided-by-noise)"
    if snr < lowest:
        cause = "powers were saved for amplitudes"
    return [
        f"The SNR is implausible: {snr:.0f} dB on the stronger path, at noise_dbw="
        f"{scenario.noise_dbw:g} and tx_power_w={scenario.tx_power_w:g}. Set noise_dbw to the "
        f"noise that the channels were made for ({suitable_noise_dbw(gain_db, scenario)} would "
        f"suit), or scale them with --gain-db of `bdris-channels convert`. "
        f"Check too whether {cause}."
    ]


def _measure(file: ChannelFile, user: int) -> UserLinks:
    h, h2 = file.h[:, user], file.h2[:, user]
    direct = total_power(h)
    panel = total_power(h2) * total_power(file.H1.reshape(len(file.H1), -1))
    found = _link_warnings({"h": h, "H1": file.H1, "h2": h2}, file.no_direct)
    if file.los is not None:
        clear, blocked = direct[file.los[:, user]], direct[~file.los[:, user]]
        enough = min(len(clear), len(blocked)) >= _FEWEST_FLAGS
        if enough and np.median(blocked) > 2 * np.median(clear):
            found.append(
                "The los flags{whose} look inverted: the direct link is stronger where they are 0 "
                "than where they are 1. Save 1 where the path is clear."
            )
    return UserLinks(decibels(direct.mean()), decibels(panel.mean()), tuple(found))


def _link_warnings(links: dict[str, np.ndarray], no_direct: bool) -> list[str]:
    found = []
    real: dict[str, list[str]] = {}
    for name, link in links.items():
        # Most links show a phase at once, which saves a pass over a large one.
        if link[0].imag.any() or link.imag.any():
            continue
        if link.real.any():
            likeness = "magnitudes or powers" if link.real.min() >= 0 else "real parts alone"
            real.setdefault(likeness, []).append(name)
        elif name != "h":
            whose = "{whose}" if name == "h2" else ""
            found.append(
                f"{name}{whose} is all zeros, so the panel can do nothing. "
                "Check that the right variable was saved."
            )
        elif not no_direct:
            found.append(
                "h{whose} is all zeros. If there is no direct link, say so: give --direct none to "
                "`bdris-channels convert`, or save no_direct = 1 beside it."
            )
    for likeness, names in real.items():
        whose = "" if names == ["H1"] else "{whose}"
        found.append(
            f"The gains in {', '.join(names)}{whose} are real, and look like {likeness}. Beams and "
            "the panel work on phases: save the complex amplitude gains."
        )
    return found
