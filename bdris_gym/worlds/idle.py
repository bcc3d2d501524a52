"""Finds keys that were set but cannot act, so that no setting is dropped in silence."""

import warnings
from collections.abc import Iterator, Sequence

from ..errors import InputWarning
from ..settings.keys import SITE_KEYS, TRACE_KEYS
from ..settings.layers import PER_LINK
from ..settings.positions import BOX_KEYS
from .scenarios import NAMED_SCENARIOS, Scenario
from .sites import GEOMETRY_KEYS

# Keys, and the end of the sentence "Setting these does …", with the cause and the fix.
Idle = dict[tuple[str, ...], str]

_CHAIN_KEYS = ("blocked_fraction", "mean_blocked_blocks")
_DRAWN_KEYS = ("bs_position", "ris_position")
_DEEP_BLOCKAGE_DB = 40


def warn_of_idle_keys(
    scenario: Scenario, in_env: Idle | None = None, default: str = "near_surface"
) -> list[str]:
    """Warns of each key that the user changed to no effect, and gives the warnings.

    `in_env` are the keys that an env has no use for, and `default` is its default scenario. A
    stored scenario lists every key, so a change is told by its value alone.
    """
    changed, by_user = scenario.changed(Scenario.model_fields), _changed_by_user(scenario, default)
    # A named scenario suits its own world, but not every env.
    idle: list[tuple[Sequence[str], str]] = [
        ([k for k in keys if k in by_user], effect)
        for keys, effect in (*_idle_in_world(scenario), *_faint(scenario))
    ]
    for unused, effect in (in_env or {}).items():
        # weak_link serves the envs with no such memory too, and log_distance one user too.
        excused = {"ue_memory", "precoder"} - by_user
        idle.append(([key for key in unused if key not in excused], effect))
    texts = []
    for keys, effect in idle:
        if named := [key for key in keys if key in changed]:
            changed = [key for key in changed if key not in named]
            texts.append(f"Setting {', '.join(named)} does {effect}")
    for text in texts:
        warnings.warn(text, InputWarning, stacklevel=1)
    return texts


def unused_keys(scenario: Scenario, in_env: Idle) -> set[str]:
    """The keys on which no result depends, whether they were set or not."""
    unused = {key for keys in dict(_idle_in_world(scenario)) | in_env for key in keys}
    # These need no warning: they are refused, or they serve the pictures.
    if not scenario.is_modelled:
        return unused | {*SITE_KEYS, *_DRAWN_KEYS}
    unused |= set(BOX_KEYS) if scenario.ue_position else {"ue_radius_m"}
    return unused | {"user", *(["blockage_loss_db"] if scenario.blockage_trace else TRACE_KEYS)}


def _changed_by_user(scenario: Scenario, default: str) -> set[str]:
    """The keys that have neither their default nor the value of a named scenario at its base."""
    held = {
        name: [key for key, value in keys.items() if getattr(scenario, key) == value]
        for name, keys in NAMED_SCENARIOS.items()
    }
    # The base is the one whose keys that are held most outnumber those that are not.
    margins = {name: 2 * len(keys) - len(NAMED_SCENARIOS[name]) for name, keys in held.items()}
    bases = [name for name, margin in margins.items() if margin >= max(1, *margins.values())]
    # Users change most keys of this one, but seldom both its layout and its missing direct link.
    marks = ({"blockage_loss_db"}, {"element_pattern", "bs_position", "ris_position"})
    bases += ["log_distance"] * any(each.issubset(held["log_distance"]) for each in marks)
    # A user's channels replace most keys of the default, which so may be the base unseen.
    if not any("channels" in held[name] for name in bases):
        bases.append(default)
    return set(scenario.changed(Scenario.model_fields)).difference(*(held[name] for name in bases))


def _idle_in_world(scenario: Scenario) -> Iterator[tuple[tuple[str, ...], str]]:
    if not scenario.phase_error_deg and scenario.feed_scatter != "fixed":
        yield (
            ("site_seed",),
            "nothing without phase_error_deg or feed_scatter=fixed. For other episodes, give "
            "another seed.",
        )
    if scenario.is_modelled:
        yield from _idle_in_model(scenario)
        return
    # In a user's own recording, the two positions tell pictures where to draw the arrays.
    shipped = scenario.channels == NAMED_SCENARIOS["ray_traced"]["channels"]
    drawn = () if shipped else _DRAWN_KEYS
    of_the_model = (*GEOMETRY_KEYS, "rician_k", "step_m", *_CHAIN_KEYS)
    yield (
        tuple(key for key in of_the_model if key not in drawn),
        f"nothing to the channels of a {'file' if scenario.channels else 'world of your own'}. "
        "Leave it out, or make the channels anew.",
    )


def _idle_in_model(scenario: Scenario) -> Iterator[tuple[tuple[str, ...], str]]:
    if scenario.ue_position:
        yield ("step_m",), "nothing, since users at a ue_position stand still. Leave it out."
    elif scenario.region_min == scenario.region_max:
        yield ("step_m",), "nothing, since the region is one point. Widen it."
    blocked = scenario.blocked_fraction
    if scenario.blockage_trace:
        yield _CHAIN_KEYS, "nothing, since blockage_trace gives the blockage. Leave it out."
    elif blocked in (0, 1):
        keys = ("mean_blocked_blocks",) if blocked else ("mean_blocked_blocks", "blockage_loss_db")
        yield keys, f"nothing while blocked_fraction is {blocked:g}. Give one between 0 and 1."
    for key, own in PER_LINK.items():
        if None not in (getattr(scenario, each) for each in own):
            word = "K" if key == "rician_k" else "value"
            yield (key,), f"nothing, since each link has a {word} of its own. Set those."


def _faint(scenario: Scenario) -> Iterator[tuple[tuple[str, ...], str]]:
    """Keys that do act, but by too little to be what the user meant."""
    if scenario.blocked_fraction == 1 and (scenario.blockage_loss_db or 0) >= _DEEP_BLOCKAGE_DB:
        only_direct = None not in (scenario.feed_rician_k, scenario.access_rician_k)
        yield (
            ("direct_path_loss_exponent", "direct_reference_loss_db"),
            f"next to nothing: the direct link is always blocked by {scenario.blockage_loss_db:g} "
            "dB. For a link that is never blocked, set blocked_fraction=0.",
        )
        yield (
            ("direct_rician_k", "rician_k") if only_direct else ("direct_rician_k",),
            "next to nothing: it acts on the direct link alone, which is always blocked by "
            f"{scenario.blockage_loss_db:g} dB. Set feed_rician_k or access_rician_k.",
        )
