"""Where each value stands in each env's observation. The envs, the baselines and users read it."""

import functools
from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..settings.keys import ScenarioKeys

# An index for a single value, and a slice for a run of them.
Layout = Mapping[str, Any]


def observation_layout(env: Any) -> Layout:
    """The names of the values in an env's observation, each with its place.

    A place is an index for a single value and a slice for a run of values, so
    `observation[layout["peak"]]` is a number. For a batch, write `observations[:, layout["peak"]]`.
    Each env's spec lists its names. `env` is a single or vector env of Gymnasium, or a VecEnv of
    Stable-Baselines3. The layout is that of the env itself, beneath any wrappers.
    """
    if (layout := env_attribute(env, "bdris_layout")) is None:
        raise InputError(f"{env!r} is not an env of bdris-gym. Give one from gym.make.")
    return dict(layout)


def action_layout(env: Any) -> Layout:
    """The same for an action of BDRIS-Probe-v0 or BDRIS-Beam-v0. In the other envs it is empty."""
    observation_layout(env)  # which refuses any other env
    return dict(env_attribute(env, "bdris_action_layout"))


def env_attribute(env: Any, name: str) -> Any:
    """An attribute of the env under any wrappers, or of the first of several; else None."""
    env = getattr(env, "unwrapped", env)
    if hasattr(env, "get_attr"):
        # Reading an attribute that a subprocess lacks would end it, so it is asked first.
        if hasattr(env, "has_attr"):
            found = env.has_attr(name)
        else:
            found = env.call("has_wrapper_attr", name)[0]
        return env.get_attr(name)[0] if found else None
    return getattr(env, name, None)


@functools.cache
def switch_layout(antennas: int, switch_cost: bool = False, ue_memory: bool = False) -> Layout:
    remembered = {"smoothed_pilots": antennas, "smoothed_peak": None, "agreement": None}
    remembered |= {"panel_peak": None, "panel_age": None}
    state = {"was_on": None} if switch_cost or ue_memory else {}
    return _laid_out(_phase_1(antennas) | state | (remembered if ue_memory else {}))


@functools.cache
def track_layout(antennas: int) -> Layout:
    tracked = ("tracked_snr", "significance", "held_pilot", "probe_age", "search_age")
    return _laid_out(_phase_1(antennas) | dict.fromkeys(tracked) | {"last_action": 8})


def setting_parts(antennas: int) -> dict[str, int | None]:
    """The numbers of one setting of BDRIS-Probe-v0, in the order that the physics reads."""
    panel = {"on": None, "direction": 2, "phase": 2}
    return panel | {"beam_shift": None, "beam_mix": None, "beam": 2 * antennas}


def probe_layouts(antennas: int, probes: int, switch_cost: bool) -> tuple[Layout, Layout]:
    """Of the observation, and of the action."""
    setting = setting_parts(antennas)
    sent = {f"probe_{name}": probes * (n or 1) for name, n in (setting | {"repeats": 1}).items()}
    state = {"was_on": None} if switch_cost else {}
    return _laid_out({"pilots": 2 * probes, **sent, **state}), _laid_out(setting | sent)


def beam_layout(scenario: ScenarioKeys) -> Layout:
    users, antennas, elements = scenario.num_receivers, scenario.num_antennas, scenario.num_elements
    links = {"h": 2 * users * antennas, "H1": 2 * elements * antennas, "h2": 2 * users * elements}
    return _laid_out(links | {"h_levels": users, "H1_level": None, "h2_levels": users})


def size_of(layout: Layout) -> int:
    *_, last = layout.values()
    return int(last.stop if isinstance(last, slice) else last + 1)


def _phase_1(antennas: int) -> dict[str, int | None]:
    return {"pilots": antennas, "variance": None, "peak": None, "margin": None}


def _laid_out(lengths: Mapping[str, int | None]) -> Layout:
    """One after the other. A length of None is a single value."""
    layout: dict[str, int | slice] = {}
    start = 0
    for name, length in lengths.items():
        layout[name] = start if length is None else slice(start, start + length)
        start += 1 if length is None else length
    return layout
