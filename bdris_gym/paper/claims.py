"""Each claim of the paper as a measurement, under each fair reading of its set-up."""

from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from ..physics.links.streams import Streams
from .accuracy import ESTIMATORS, calibrations, grid, noise_readings, sound
from .bench import Bench, Place, Variant, has_tiles

AS_READ = "as read"


class Trial(NamedTuple):
    reading: str
    measured: str
    holds: bool


class Reading(NamedTuple):
    name: str
    changes: dict[str, Any]
    variant: Variant = "U"


def best_pfa_in_range(bench: Bench) -> Iterator[Trial]:
    for reading, estimator, noise_dbw in _detector_readings(bench):
        best = [
            found.normalized_pfa for found in calibrations(bench, estimator, noise_dbw).values()
        ]
        yield Trial(reading, _listed(best, ".2f"), all(0.5 <= pfa <= 0.7 for pfa in best))


def accuracy_rises(bench: Bench) -> Iterator[Trial]:
    for reading, estimator, noise_dbw in _detector_readings(bench):
        best = [found.accuracy for found in calibrations(bench, estimator, noise_dbw).values()]
        yield Trial(reading, _listed(best, ".3f"), all(a < b for a, b in pairwise(best)))


def same_variance(bench: Bench) -> Iterator[Trial]:
    scenario = bench.scenario.replace(variance_estimator="beams")
    points, streams = grid(scenario)[::7], Streams(bench.seed)
    over_blocks, over_beams = [], []
    for los in (True, False):
        blocks = [sound(scenario, points, los, streams) for _ in range(bench.draws)]
        over_blocks.append(
            np.var([block.pilots for block in blocks], axis=0, dtype=complex).real.mean()
        )
        over_beams.append(np.mean([block.variance for block in blocks]))
    readings = {
        "one beam over many blocks, as the paper derives it": over_blocks,
        "over one block's L pilots, as the UE estimates it": over_beams,
    }
    for reading, (clear, blocked) in readings.items():
        yield Trial(reading, f"{clear / blocked:.2f}", abs(clear / blocked - 1) < 0.05)


def beats_both_benchmarks(bench: Bench) -> Iterator[Trial]:
    coherence = bench.coherences[-1]
    for reading, axis in product(_readings(bench), "xy"):
        place = bench.path(axis).changed(**reading.changes)
        # The benchmarks make no threshold test, so that reading leaves them as they are.
        plain = place.changed(variance_estimator=bench.scenario.variance_estimator)
        rates = [_by_link(bench, "proposed", place, coherence, reading.variant)] + [
            _by_link(bench, name, plain, coherence)
            for name in ("without_ris", "always_on_protocol")
        ]
        for link in rates[0]:
            ours, *theirs = (each[link] for each in rates)
            measured = _listed([each.mean() for each in (ours, *theirs)], ".2f")
            holds = all(_beats(ours, benchmark) for benchmark in theirs)
            yield Trial(f"{reading.name}, {place.name}, {link}", measured, holds)


def always_on_is_poor(bench: Bench) -> Iterator[Trial]:
    for axis in "xy":
        ours, theirs = (
            _by_link(bench, name, bench.path(axis), bench.coherences[0])["mixed"]
            for name in ("proposed", "always_on_protocol")
        )
        yield Trial(
            f"{axis} path", _listed([theirs.mean(), ours.mean()], ".2f"), _beats(ours, theirs)
        )


def bd_ris_beats_star_ris(bench: Bench) -> Iterator[Trial]:
    trials = [("proposed", reading) for reading in _readings(bench)] + [
        ("always_on_protocol", Reading("always-ON protocol", {})),
        ("perfect_csi", Reading("perfect CSI", {})),
        ("perfect_csi", Reading("perfect CSI and K = 1", {"rician_k": 1})),
    ]
    for protocol, reading in trials:
        for place in (bench.path("x"), bench.path("y"), bench.region(near=True)):
            place = place.changed(**reading.changes)
            grouped = bench.rates(protocol, place, False, bench.coherences[-1], reading.variant)
            single = bench.rates(protocol, place.changed(group_size=1), False, bench.coherences[-1])
            measured = _listed([grouped.mean(), single.mean()], ".3f")
            yield Trial(f"{reading.name}, {place.name}", measured, _beats(grouped, single))


def agree_at_the_panel(bench: Bench) -> Iterator[Trial]:
    place = bench.path("x")
    at_25 = np.flatnonzero(place.points[:, 0] == 25)
    for coherence in bench.coherences:
        for los in (False, True):
            ours, theirs = (
                bench.rates(name, place, los, coherence)[at_25].mean()
                for name in ("proposed", "without_ris")
            )
            reading = f"Tc = {coherence}, {'clear' if los else 'blocked'}"
            close = abs(ours - theirs) <= max(0.05, 0.05 * theirs)
            yield Trial(reading, _listed([ours, theirs], ".2f"), close)


def _detector_readings(bench: Bench) -> Iterator[tuple[str, str, float]]:
    for noise, noise_dbw in noise_readings(bench).items():
        for estimator in ESTIMATORS:
            yield f"{estimator} variance, {noise}", estimator, noise_dbw


def _readings(bench: Bench) -> list[Reading]:
    in_dbm = list(noise_readings(bench).values())[1]
    readings = [
        Reading(AS_READ, {}),
        Reading("noise in dBm", {"noise_dbw": in_dbm}),
        Reading("K = 1", {"rician_k": 1}),
        Reading("known variance", {"variance_estimator": "known"}),
        Reading("identity for U", {}, "identity"),
    ]
    return readings + [Reading("square tiles", {}, "tiles")] * has_tiles(bench.scenario)


def _by_link(
    bench: Bench, protocol: str, place: Place, coherence: int, variant: Variant = "U"
) -> dict[str, np.ndarray]:
    blocked, clear = (
        bench.rates(protocol, place, los, coherence, variant) for los in (False, True)
    )
    return {"blocked": blocked, "clear": clear, "mixed": bench.mix(blocked, clear)}


def _beats(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether the paired mean difference is over two standard errors."""
    difference = ours - theirs
    return bool(difference.mean() > 2 * difference.std() / np.sqrt(difference.size) + 1e-9)


def _listed(values: list[float], form: str) -> str:
    return " / ".join(format(value, form) for value in values)
