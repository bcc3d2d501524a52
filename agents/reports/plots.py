"""The pictures of one evaluation."""

import functools
import io
import itertools
from dataclasses import asdict
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont

from bdris_gym.output.style import (
    COLOURS,
    THROUGHPUT,
    figure_bytes,
    fonts_for,
    legend_label,
    plot_style,
)
from bdris_gym.output.text import printable

from ..envs import record_of
from ..envs.columns import Score
from ..envs.record import EnvRecord
from ..play.episodes import EpisodeSet
from ..play.loop import Player, Trace
from ..play.loop import blocks as played_blocks
from .column import files
from .figure import draw_cdf
from .names import mark, paths_in, without_folders
from .page import ANIMATION, Picture
from .sentences import site_notes

_TIMELINE_BLOCKS, _TIMELINE_DRAWS, _TIMELINE_POLICIES = 300, 100, 4
_FRAMES, _FRAME_MS, _BANNER_PIXELS = 100, 160, 30
_BASELINE, _BOUND = "#8a8a8a", "#d5d5d5"

# A label, the (episodes, blocks) flags that are drawn, and their colour.
_Strip = tuple[str, np.ndarray, str]


def pictures(
    env: str,
    scores: dict[str, Score],
    own: tuple[str, ...],
    traces: dict[str, Trace],
    episodes: EpisodeSet,
) -> list[Picture]:
    record, best_first = record_of(env), sorted(scores, key=lambda name: -scores[name].reward)
    paths = list(paths_in(list(scores)))
    labels = {
        name: legend_label(without_folders(name, paths)) + mark(asdict(score))
        for name, score in scores.items()
    }
    means = _means({name: scores[name] for name in best_first}, labels, own, record.reference)
    rules = (*record.rules, scores[record.reference].best_baseline)
    rivals = [name for name in best_first if name in rules and name != record.reference]
    baselines = [name for name in best_first if name in (*rivals[:1], record.reference)]
    title, unit, blocks = "One episode", "Block", min(episodes.counted[0], _TIMELINE_BLOCKS)
    timeline = "Throughput by block, from the start of the first episode."
    if episodes.blocks == 1:  # the episodes then stand side by side, as if they were blocks
        title, unit, blocks = "The first draws", "Draw", min(len(episodes), _TIMELINE_DRAWS)
        timeline = "Throughput by draw."
        traces = {
            name: Trace(**{key: values.swapaxes(0, 1) for key, values in vars(trace).items()})
            for name, trace in traces.items()
        }
    episode = _episode(record, traces, labels, own[:_TIMELINE_POLICIES], baselines, blocks, unit)
    if len(own) > _TIMELINE_POLICIES:
        timeline += f" It is drawn for the first {_TIMELINE_POLICIES} of your policies."
    colours = "Blue: your policies. " * bool(own) + "Grey: baselines."
    if any(score.bound or score.foresees for score in scores.values()):
        colours += " Light grey: bounds, and other rows that know what no receiver could."
    return [
        Picture(heading, caption, figure_bytes(figure))
        for figure, heading, caption in (
            (means, "Comparison", colours),
            (episode, title, timeline),
        )
    ]


def cdf(
    conditions: dict[str, Any], rates: dict[str, np.ndarray], labels: dict[str, str]
) -> Picture:
    quantity = record_of(conditions["env"]).quantity
    made = files(
        "cdf", functools.partial(draw_cdf, rates, labels, quantity, site_notes(conditions))
    )
    caption = (
        "The share of all blocks at or below each rate, so further right is better. cdf.pdf holds "
        "the same, for a paper."
    )
    return Picture(f"CDF of the {quantity}", caption, made["cdf.png"], narrow=True, files=made)


@plot_style()
def _means(
    scores: dict[str, Score], labels: dict[str, str], own: tuple[str, ...], reference: str
) -> Figure:
    figure = Figure((9, 1.2 + 0.3 * len(scores)))
    rates, differences = figure.subplots(1, 2, sharey=True)
    places = range(len(scores))
    colours = [
        COLOURS[0] if name in own else _BOUND if score.bound or score.foresees else _BASELINE
        for name, score in scores.items()
    ]
    bars = rates.barh(places, [score.reward for score in scores.values()], color=colours)
    rates.bar_label(bars, fmt="%.3f", padding=3)
    rates.set_yticks(places, [labels[name] for name in scores])
    rates.invert_yaxis()
    rates.margins(x=0.14)
    costly = any(score.reward < score.throughput - 1e-9 for score in scores.values())
    rates.set_xlabel("Reward (bit/s/Hz)" if costly else THROUGHPUT)

    best = all(score.best_baseline for score in scores.values()) and scores[reference].best_baseline
    leads = [(score.difference, score.difference_interval) for score in scores.values()]
    if best:
        leads = [
            (score.best_baseline_difference or 0, score.best_baseline_difference_interval)
            for score in scores.values()
        ]
    means = np.array([lead for lead, _ in leads])
    highs = [interval[1] if interval else lead for lead, interval in leads]
    differences.locator_params("x", nbins=5)
    differences.axvline(0, color="black", linewidth=0.8)
    differences.errorbar(means, places, xerr=highs - means, fmt="o", color="black", capsize=3)
    interval = ",\nwith its 95% interval" if scores[reference].difference_interval else ""
    differences.set_xlabel(f"Lead over {best or reference} (bit/s/Hz){interval}")
    return figure


@plot_style()
def _episode(
    record: EnvRecord,
    traces: dict[str, Trace],
    labels: dict[str, str],
    own: tuple[str, ...],
    baselines: list[str],
    blocks: int,
    unit: str,
) -> Figure:
    """A panel for each policy, since lines of like rates would hide each other."""
    shown = [*own, *baselines]
    rates = {name: traces[name].throughput[0, :blocks] for name in shown}
    strips, edges = _strips(record, traces, labels), np.arange(blocks + 1)
    pair = [*own[:1], *baselines][:2]
    heights = [1.0] * (len(shown) + len(pair) - 1) + [0.2 * (len(strips) + 1)] * bool(strips)
    figure = Figure((9, 0.5 + sum(heights) + 0.25 * len(heights)))
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    for axes, name in zip(panels, shown, strict=False):
        axes.sharey(panels[0])
        axes.stairs(rates[name], edges, baseline=None, color="#222222", lw=1.1)
        axes.set_title(labels[name], loc="left")
        axes.set_ylabel("bit/s/Hz")

    if len(pair) == 2:  # on a scale of its own, even the smallest difference shows
        (first, second), lead = pair, panels[len(shown)]
        lead.stairs(rates[first] - rates[second], edges, fill=True, color=COLOURS[1])
        lead.axhline(0, color="black", linewidth=0.6)
        lead.set_title(f"Lead of {labels[first]} over {labels[second]}", loc="left")
        lead.set_ylabel("bit/s/Hz")
        lead.use_sticky_edges = False

    if strips:
        _draw_strips(panels[-1], strips, blocks)
    panels[-1].set(xlabel=unit, xlim=(0, blocks))
    panels[-1].locator_params("x", integer=True)
    return figure


def _strips(record: EnvRecord, traces: dict[str, Trace], labels: dict[str, str]) -> list[_Strip]:
    los = traces[record.reference].los
    strips = [] if los is None else [("direct path blocked", ~los, "#444444")]
    for name, trace in traces.items():
        if state := record.state(name, trace):
            strips.append((f"{labels[name]} {state[0]}", state[1], COLOURS[2]))
    return strips


def _draw_strips(axes: Axes, strips: list[_Strip], blocks: int) -> None:
    for place, (_, flags, colour) in enumerate(strips):
        spans = [(int(block), 1) for block in np.flatnonzero(flags[0, :blocks])]
        axes.broken_barh(spans, (place - 0.35, 0.7), color=colour, antialiased=False, lw=0)
    axes.set_yticks(range(len(strips)), [label for label, _, _ in strips])
    axes.set_ylim(len(strips) - 0.5, -0.5)
    axes.grid(False)


def animation(players: dict[str, Player], episodes: EpisodeSet) -> Picture:
    """The first blocks of the first episode, with the policies side by side."""
    sides = [_frames(name, player, episodes) for name, player in players.items()]
    frames = [Image.fromarray(np.hstack(pair)) for pair in zip(*sides, strict=True)]
    # With one palette and no dithering, still parts do not change, which keeps the file small.
    sample = np.vstack([np.asarray(frame) for frame in frames[::10]])
    palette = Image.fromarray(sample).quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=1)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    buffer = io.BytesIO()
    first.save(buffer, "GIF", save_all=True, append_images=rest, duration=_FRAME_MS, loop=0)
    caption = f"{' and '.join(players)} at the start of the first episode."
    content = buffer.getvalue()
    return Picture("Animation", caption, content, "gif", files={ANIMATION: content})


def _frames(name: str, player: Player, episodes: EpisodeSet) -> list[np.ndarray]:
    envs = player.task.make(1, episodes.part, render_mode="rgb_array")
    steps = played_blocks(player.agent, envs, episodes.seeds[0], episodes.options(slice(1)))
    frames = [envs.render()[0] for _ in itertools.islice(steps, min(episodes.counted[0], _FRAMES))]
    image = Image.new("RGB", (frames[0].shape[1], _BANNER_PIXELS), "white")
    family = fonts_for(printable(name), ["DejaVu Sans"])[-1:]
    face = font_manager.FontProperties(family=family, weight="bold" if name.isascii() else "normal")
    font = ImageFont.truetype(str(font_manager.findfont(face)), 20)
    ImageDraw.Draw(image).text((image.width / 2, 18), printable(name), "black", font, anchor="mm")
    return [np.vstack([np.asarray(image), frame]) for frame in frames]
