"""Between the vectors of BDRIS-Probe-v0 and the settings and pilots that they stand for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..physics.one_user.steered import (
    MAX_REPEATS,
    ProbeSetting,
    number_of_repeats,
    numbers_of,
    repeats_of,
    setting_of,
)
from ..settings.keys import ScenarioKeys
from .layout import env_attribute, probe_layouts, setting_parts, size_of


class ObservedProbes(NamedTuple):
    """The K probes of a block.

    Attributes:
        pilots: (…, K) complex, in units of the noise's amplitude. Their noise has the variance
            1/repeats, and a probe with no repeats gives 0.
        settings: what was sent, as (…, K) arrays and (…, K, N_T) beams of unit norm.
        repeats: (…, K) whole numbers.
    """

    pilots: np.ndarray
    settings: ProbeSetting
    repeats: np.ndarray


def probe_action(
    env: Any, data: ProbeSetting, probes: ProbeSetting, repeats: ArrayLike
) -> np.ndarray:
    """The action of BDRIS-Probe-v0 for these settings, or a batch of actions.

    Args:
        data: (…) the setting for this block's data.
        probes: (…, K) the settings of the next block's probes.
        repeats: (…, K) the symbols that each probe takes, from 0 to 64.
    """
    return _coding(env).action(data, probes, repeats)


def observed_probes(env: Any, observations: ArrayLike) -> ObservedProbes:
    """The pilots in an observation of BDRIS-Probe-v0, or in a batch, and what was sent."""
    return _coding(env).observed(observations)


def action_gradient(
    env: Any,
    info: Mapping[str, Any],
    next_info: Mapping[str, Any] | None,
    observation_gradient: ArrayLike,
    weight: ArrayLike = 1.0,
    next_weight: ArrayLike = 1.0,
) -> np.ndarray:
    """The gradient in one step's action of weight·reward + next_weight·next reward + f.

    Args:
        env: BDRIS-Probe-v0, with `gradient=True`.
        info: that step's.
        next_info: the next step's, or None if no next reward counts, as at an episode's end.
        observation_gradient: the gradient of any f in the observation that the step returned.
        weight, next_weight: numbers, or one for each sub-env.
    """
    return _coding(env).gradient(info, next_info, observation_gradient, weight, next_weight)


def _coding(env: Any) -> "ProbeCoding":
    if (coding := env_attribute(env, "bdris_coding")) is None:
        raise InputError(f"{env!r} is not BDRIS-Probe-v0. Give that env, from gym.make.")
    return coding


class ProbeCoding:
    """The functions above, for a scenario and its agreed BS beam."""

    def __init__(self, scenario: ScenarioKeys, bs_beam: np.ndarray) -> None:
        count, antennas = scenario.num_probes, scenario.num_antennas
        self.bs_beam, self.num_probes = bs_beam.astype(complex), count
        self.layout, self.action_layout = probe_layouts(antennas, count, scenario.switch_cost > 0)
        self.size = size_of(self.action_layout)
        each, layout = np.arange(self.size), self.action_layout
        names = list(setting_parts(antennas))
        # (1, S) and (K, S + 1): where each setting has its numbers. A probe's last is its repeats.
        self.data = np.hstack([each[layout[name]] for name in names])[None]
        self.probes = np.hstack(
            [each[layout[f"probe_{name}"]].reshape(count, -1) for name in (*names, "repeats")]
        )
        # The probes' numbers in an action, and their copy in an observation.
        self.asked = slice(self.data.size, self.size)
        self.sent = slice(2 * count, 2 * count + self.probes.size)
        self._probe_of = np.zeros(self.size, int)
        self._probe_of[self.probes] = np.arange(count)[:, None]

    def action(self, data: ProbeSetting, probes: ProbeSetting, repeats: ArrayLike) -> np.ndarray:
        counts = _within("repeats", repeats, 0, MAX_REPEATS)
        data, probes = self._checked("data", data), self._checked("probes", probes)
        try:
            first, rest = numbers_of(data, self.bs_beam), numbers_of(probes, self.bs_beam)
            shapes = (*first.shape[:-1], self.num_probes), rest.shape[:-1], counts.shape
            action = np.empty((*np.broadcast_shapes(*shapes)[:-1], self.size), np.float32)
            action[..., self.data[0]], action[..., self.probes[:, :-1]] = first, rest
            action[..., self.probes[:, -1]] = number_of_repeats(counts)
        except ValueError:
            raise InputError(
                "The shapes of these settings do not fit together. For a batch of shape (…), give "
                f"the data's as (…), and the probes' and the repeats as (…, {self.num_probes})."
            ) from None
        return action.clip(-1, 1)

    def observed(self, observations: ArrayLike) -> ObservedProbes:
        seen = self._like_observations("observations", observations, float)
        compressed = np.ascontiguousarray(seen[..., self.layout["pilots"]]).view(complex)
        level = np.maximum(abs(compressed), 1e-100)
        numbers = seen[..., self.probes + (self.sent.start - self.asked.start)]
        return ObservedProbes(
            compressed * (np.sinh(level) / level),
            setting_of(numbers[..., :-1], self.bs_beam),
            np.rint(repeats_of(numbers[..., -1])).astype(int),
        )

    def gradient(
        self,
        info: Mapping[str, Any],
        next_info: Mapping[str, Any] | None,
        observation_gradient: ArrayLike,
        weight: ArrayLike = 1.0,
        next_weight: ArrayLike = 1.0,
    ) -> np.ndarray:
        infos = [info] if next_info is None else [info, next_info]
        if not all(isinstance(each, Mapping) and "gradient" in each for each in infos):
            raise InputError(
                "This info holds no gradient. Make the env with gradient=True, and give the info "
                "of a step that played a block, which a reset does not."
            )
        seen = self._like_observations("observation_gradient", observation_gradient, np.float32)
        total = np.asarray(weight, np.float32)[..., None] * info["gradient"]
        for part in (0, 1):
            total += info["pilots_gradient"][..., part, :] * seen[..., 2 * self._probe_of + part]
        total[..., self.asked] += seen[..., self.sent]
        total[..., self.action_layout["probe_on"]] = 0
        if next_info is not None:
            total += np.asarray(next_weight, np.float32)[..., None] * next_info["previous_gradient"]
        return total

    def _like_observations(self, name: str, values: ArrayLike, dtype: type) -> np.ndarray:
        try:
            array: np.ndarray = np.asarray(values, dtype)
        except (TypeError, ValueError):
            raise InputError(f"{name} is a {type(values).__name__}. Give an array.") from None
        if array.shape[-1:] != (size := size_of(self.layout),):
            raise InputError(f"{name} has the shape {array.shape}. Give (…, {size}).")
        return array

    def _checked(self, name: str, setting: ProbeSetting) -> ProbeSetting:
        if not isinstance(setting, ProbeSetting):
            raise InputError(f"{name} is a {type(setting).__name__}. Give a ProbeSetting.")
        beam = self.bs_beam if setting.beam is None else np.asarray(setting.beam)
        fits = beam.dtype.kind in "iufc" and beam.shape[-1:] == self.bs_beam.shape
        if not (fits and np.isfinite(beam).all() and beam.any(axis=-1).all()):
            raise InputError(
                f"The beam of the {name} cannot be sent. Give (…, {len(self.bs_beam)}) finite "
                "numbers, with no beam all zero."
            )
        return ProbeSetting(
            beam,
            _within("on", setting.on, 0, 1),
            _within("ux", setting.ux, -1, 1),
            _within("uy", setting.uy, -1, 1),
            _within("phase_rad", setting.phase_rad, -1e9, 1e9),
        )


def _within(name: str, values: ArrayLike, low: float, high: float) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or not ((array >= low) & (array <= high)).all():
        raise InputError(f"{name} is out of range. Give real numbers from {low:g} to {high:g}.")
    return array.astype(float)
