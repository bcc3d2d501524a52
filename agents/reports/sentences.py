"""What a report says above its table, of the conditions of an evaluation."""

from typing import Any

from bdris_gym.errors import count_of, listed
from bdris_gym.settings import names_file

from ..envs import ENVS, record_of
from ..play.episodes import HELD_OUT, MIN_STRETCHES
from .keys import plays_draws, shown_keys

_DRAWN_ONCE = {
    "feed_scatter": ("BS–RIS channel is", "site", " Set feed_scatter=fresh to average over it."),
    "phase_error_deg": ("phase errors are", "panel", ""),
}


def condition_sentences(*points: dict[str, Any]) -> list[str]:
    """Of the conditions of one evaluation, or of each point of a study or a sweep."""
    heads = [_episodes_sentence(point) for point in points]
    same_panel = len({point.get("tunable_parts") for point in points}) == 1
    notes = [note for point in points for note in _notes(point, same_panel)]
    if (best := points[0].get("best_baseline")) and not points[0].get("values"):
        notes.append(f'The best baseline here is {best}. The lead to quote is "vs best", over it.')
    return list(dict.fromkeys([*heads, shown_keys(points).sentence(), *notes]))


def _episodes_sentence(conditions: dict[str, Any]) -> str:
    count, blocks = conditions["episodes"], conditions["episode_blocks"]
    held_out = "held-out " * conditions["held_out"]
    played = f"{count_of(count, held_out + 'episode')} of {count_of(blocks, 'block')}"
    if plays_draws(conditions):
        played = count_of(count, held_out + "draw")
    return f"{conditions['env']}: {played}, the same for every policy. Rates are in bit/s/Hz."


def _notes(conditions: dict[str, Any], with_parts: bool) -> list[str]:
    sentences = list(record_of(conditions["env"]).notes)
    if names := conditions.get("unrivalled"):
        elsewhere = next(env.id for env in ENVS if env.rivals_protocols)
        sentences.append(
            f'"vs best" is empty for {listed(names)}, since the best baselines for a protocol are '
            f"tracker and particle_filter. To meet them, evaluate it in {elsewhere}."
        )
    if conditions["first_seed"] < HELD_OUT and not conditions["scenario"]["channels"]:
        sentences.append(
            f"The seeds of the episodes start at reset(seed={conditions['first_seed']}). "
            "train.py uses none of these, but a policy of your own may have trained on them."
        )
    if "left_out" in conditions:
        sentences.append(f"Baselines that were left out: {', '.join(conditions['left_out'])}.")
    if "tunable_parts" in conditions and with_parts:
        sentences.append(f"The panel has {count_of(conditions['tunable_parts'], 'tunable part')}.")
    sentences += [
        f"The {what} drawn once, from site_seed, so the intervals hold for that {one} alone.{fix}"
        for what, one, fix in map(_DRAWN_ONCE.__getitem__, _drawn_once(conditions))
    ]
    scenario = conditions["scenario"]
    if scenario["csi_error_db"] is not None:
        sentences.append(
            "The baselines sharpen the noisy links with what they have learned of the site, while "
            "your own policies get them as they are observed."
        )
    if scenario["csi_error_db"] is not None and scenario["precoder"] != "action":
        sentences.append(
            "Under csi_error_db only the panel is set from noisy links. The BS still precodes on "
            "the true H, so these are not the rates of a robust design. For those, set "
            "precoder=action."
        )
    sentences += [f"Your own {key}: {name}." for key, name in conditions.get("own", {}).items()]
    from_file = names_file("ris_codebook", conditions["scenario"]["ris_codebook"])
    if from_file and "ris_codebook" not in conditions["unused_keys"]:
        sentences.append(
            "The codebook is from a file. A fitted one needs a survey of the site's channels, "
            "which the designed ones do not, and which is not charged here."
        )
    if "channel_parts" in conditions:
        sentences += [_parts_sentence(conditions), _stretches_sentence(conditions)]
    if "trace_summary" in conditions:
        sentences.append(conditions["trace_summary"])
    return sentences


def _drawn_once(conditions: dict[str, Any]) -> list[str]:
    """The keys of `_DRAWN_ONCE` by which one draw serves all episodes, so no interval covers it."""
    scenario, found = conditions["scenario"], set()
    is_modelled = not scenario["channels"] and "world" not in conditions.get("own", {})
    for member in scenario.get("mix") or [{}]:
        keys = scenario | member
        found |= {"feed_scatter"} if is_modelled and keys.get("feed_scatter") == "fixed" else set()
        found |= {"phase_error_deg"} if keys.get("phase_error_deg") else set()
    return sorted(found.difference(conditions.get("unused_keys", ())))


def site_notes(*points: dict[str, Any]) -> list[str]:
    """What a figure and a table must say, since they are shown without the page."""
    notes = []
    for key, (what, one, _) in _DRAWN_ONCE.items():
        if count := sum(key in _drawn_once(point) for point in points):
            everywhere = f"For one {one} only: the {what} drawn once."
            somewhere = f"Where the {what} fixed, for one {one} only."
            notes.append(everywhere if count == len(points) else somewhere)
    return notes


def _parts_sentence(conditions: dict[str, Any]) -> str:
    scenario, parts = conditions["scenario"], conditions["channel_parts"]
    first, last = scenario["user"], scenario["user"] + scenario["num_users"] - 1
    source = f"Channels from {scenario['channels']}, {_span('user', first, last)}"
    if scenario["blockage_trace"]:
        source = f"Blockage from {scenario['blockage_trace']}, with {conditions['trace_column']}"
    if parts["train"] == parts["test"]:
        blocks = parts["test"][1] + 1
        size = "one static channel" if blocks == 1 else f"only {blocks} blocks"
        return f"{source}: {size}, so nothing is held out."
    spans = (conditions["evaluated_blocks"], parts["train"], parts["validation"])
    played, train, validation = (_span("block", *span) for span in spans)
    overlap = "" if spans[0] == parts["test"] else ", which are not held out"
    share = conditions.get("blocked_share")
    blocked = "" if share is None else f" Of those, {share:.0%} are blocked."
    return (
        f"{source}: evaluated on {played}{overlap}.{blocked} Training and calibration use "
        f"{train}, and validation {validation}."
    )


def _span(noun: str, first: int, last: int) -> str:
    return f"{noun} {first}" if first == last else f"{noun}s {first} to {last}"


def _stretches_sentence(conditions: dict[str, Any]) -> str:
    stretches = count_of(conditions["stretches"], "disjoint stretch")
    if conditions["has_intervals"]:
        return f"Each block weighs the same, and intervals are over {stretches}."
    fix = "Use a longer recording, or several together."
    if keys := conditions.get("keys_for_an_interval"):
        options = ("--part all" if key == "part" else f"{key}={keys[key]}" for key in keys)
        fix = f"You get one with {' and '.join(options)}"
        fix += ", but those blocks are not held out." if "part" in keys else "."
    return (
        f"The blocks make {stretches}, and an interval needs {MIN_STRETCHES} of like length, so "
        f"none is given. {fix}"
    )
