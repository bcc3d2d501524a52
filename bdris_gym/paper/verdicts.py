"""Gathers the trials of each claim into a verdict."""

from collections.abc import Iterator
from typing import NamedTuple

from . import claims
from .bench import Bench
from .exhibit import data_files


class Claim(NamedTuple):
    text: str
    measure: str
    trials: list[claims.Trial]

    def verdict(self) -> str:
        held = sum(trial.holds for trial in self.trials)
        if held == len(self.trials):
            return "holds"
        return (
            f"holds under conditions ({held} of {len(self.trials)} trials)"
            if held
            else "does not hold"
        )


def verdicts(bench: Bench) -> list[Claim]:
    factors = " / ".join(f"{k:g}" for k in bench.rician_factors)
    short, long = bench.coherences[0], bench.coherences[-1]
    table = [
        (
            "The best P̃fa lies in 0.5 to 0.7 for every K",
            f"Best P̃fa for K = {factors}.",
            claims.best_pfa_in_range,
        ),
        ("Accuracy rises with K", f"Best accuracy for K = {factors}.", claims.accuracy_rises),
        (
            "The variance is the same with and without LoS",
            "Variance with LoS over variance without. It holds within 5% of 1.",
            claims.same_variance,
        ),
        (
            "With large Tc the protocol beats both benchmarks",
            f"Mean throughput along the path at Tc = {long}: proposed / without RIS / always-ON.",
            claims.beats_both_benchmarks,
        ),
        (
            "Always-ON is poor at small Tc",
            f"Mean throughput at Tc = {short}, blocked and clear mixed: always-ON / proposed.",
            claims.always_on_is_poor,
        ),
        (
            "BD-RIS beats STAR-RIS",
            f"Mean throughput, blocked, at Tc = {long}: BD-RIS / STAR-RIS. No trial here has a "
            "codebook fitted to the site, which needs a survey of its channels. With one, BD-RIS "
            "wins where the feed is scattered and fixed, most of all at a low SNR. To measure "
            "that, run `bdris-codebook --scenario scattered --out book.npz`, and again with "
            "`--set group_size=1 --overwrite`.",
            claims.bd_ris_beats_star_ris,
        ),
        (
            "With and without RIS agree at x = 25",
            "Throughput at x = 25: proposed / without RIS. It holds within 5% or 0.05 bit/s/Hz.",
            claims.agree_at_the_panel,
        ),
    ]
    return [Claim(text, measure, list(trials(bench))) for text, measure, trials in table]


def verdict_files(found: list[Claim], bench: Bench) -> Iterator[tuple[str, bytes]]:
    lines = [
        "# Verdicts",
        "",
        "Throughput is in bit/s/Hz. One protocol beats another if its paired lead is over two "
        "standard errors. The authors' code and data were not available, so a trial that fails "
        "speaks of one reading of the paper.",
    ]
    for claim in found:
        lines += ["", f"## {claim.text}: {claim.verdict()}", "", claim.measure, ""]
        lines += ["| Reading | Measured | Holds |", "|---|---|---|"]
        lines += [
            f"| {trial.reading} | {trial.measured} | {'yes' if trial.holds else 'no'} |"
            for trial in claim.trials
        ]
    rows = [{"claim": claim.text} | trial._asdict() for claim in found for trial in claim.trials]
    places = (bench.region(near=False), bench.region(near=True), bench.path("x"), bench.path("y"))
    yield from data_files("verdicts", rows, [place.scenario for place in places], bench)
    yield "verdicts.md", ("\n".join(lines) + "\n").encode()
