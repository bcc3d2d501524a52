"""The report of one comparison."""

import io

import numpy as np
from matplotlib import font_manager
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont

from bdris_gym.output.style import COLOURS, THROUGHPUT, figure_bytes, line_style, plot_style
from bdris_gym.output.text import printable

from ..envs import record_of
from ..episodes import EpisodeSet
from ..evaluation.compare import Comparison
from ..evaluation.conditions import condition_sentences
from ..playing import Player, first_episode
from ..scores import COLUMNS, CONSTANT_COLUMNS
from .page import Picture, Report
from .table import score_rows

_TIMELINE_BLOCKS = 300
_FRAME_MS, _BANNER_PIXELS = 160, 30
_BASELINE, _BOUND = "#8a8a8a", "#d5d5d5"


def comparison_report(found: Comparison) -> Report:
    conditions = found.conditions
    scores = {name: vars(score) for name, score in found.policies.items()}
    keys = [
        key
        for column in COLUMNS
        if column in CONSTANT_COLUMNS or any(s[column] is not None for s in scores.values())
        for key in (column, f"{column}_interval")
    ]
    policies = {name: {key: s[key] for key in keys if key in s} for name, s in scores.items()}
    pictures = [
        Picture(title, caption, figure_bytes(draw(found)))
        for draw, title, caption in (
            (_means, "Comparison", "Blue: your policies. Grey: baselines. Light grey: bounds."),
            (_distribution, "Throughput distribution", "Over all blocks. Further right is better."),
            (_episode, "One episode", "The first of the episodes."),
        )
    ]
    return Report(
        results=conditions | {"policies": policies},
        records=[{"policy": name} | score for name, score in policies.items()],
        sentences=condition_sentences(conditions),
        rows=score_rows(found),
        legend=found.legend,
        pictures=pictures,
        scenario=conditions["scenario"],
    )


def _best_first(found: Comparison) -> list[str]:
    return sorted(found.policies, key=lambda name: -found.policies[name].reward)


@plot_style()
def _means(found: Comparison) -> Figure:
    scores = {name: found.policies[name] for name in _best_first(found)}
    figure = Figure((9, 1.2 + 0.3 * len(scores)))
    rates, differences = figure.subplots(1, 2, sharey=True)
    places = range(len(scores))
    colours = [
        COLOURS[0] if name in found.own else _BOUND if score.bound else _BASELINE
        for name, score in scores.items()
    ]
    bars = rates.barh(places, [score.reward for score in scores.values()], color=colours)
    rates.bar_label(bars, fmt="%.3f", padding=3)
    rates.set_yticks(places, [_label(name) for name in scores])
    rates.invert_yaxis()
    rates.margins(x=0.14)
    costly = any(score.reward < score.throughput - 1e-9 for score in scores.values())
    rates.set_xlabel("Reward (bit/s/Hz)" if costly else THROUGHPUT)

    means = np.array([score.difference for score in scores.values()])
    highs = [(score.difference_interval or (0, score.difference))[1] for score in scores.values()]
    differences.axvline(0, color="black", linewidth=0.8)
    differences.errorbar(means, places, xerr=highs - means, fmt="o", color="black", capsize=3)
    differences.set_xlabel(f"Lead over {found.conditions['reference']} (bit/s/Hz), 95% interval")
    return figure


@plot_style()
def _distribution(found: Comparison) -> Figure:
    figure = Figure((9, 4))
    axes = figure.subplots()
    shares, names = np.linspace(0, 0.999, 400), _best_first(found)
    for index, name in enumerate(names):
        rates = np.quantile(found.episodes.kept(found.traces[name].throughput), shares)
        # Each curve has its markers at other heights, so that equal curves all show.
        style = line_style(index, marked=True) | {"markevery": (10 + 80 * index // len(names), 80)}
        style["fillstyle"] = "full" if index < len(COLOURS) else "none"
        axes.plot(rates, shares, label=_label(name), lw=1, markersize=5.5, **style)
    axes.set(xlabel=THROUGHPUT, ylabel="Share of blocks at or below", ylim=(0, 1))
    figure.legend(loc="outside right upper")
    return figure


@plot_style()
def _episode(found: Comparison) -> Figure:
    """The rates of the reference and the best policies and, where there are any, the states."""
    record, traces = record_of(found.conditions["env"]), found.traces
    blocks = min(found.episodes.counted[0], _TIMELINE_BLOCKS)
    edges = np.arange(blocks + 1)
    strips = [] if found.los is None else [("direct path blocked", ~found.los, "#444444")]
    if record.sends_pilots:
        states = (name for name in traces if name != "always_off")
        strips += [(f"{_label(name)} ON", traces[name].ris_on, COLOURS[2]) for name in states]

    heights = [2.6, 0.24 * (len(strips) + 1)] if strips else [2.6]
    figure = Figure((9, 0.8 + sum(heights)))
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    rules = [name for name in _best_first(found) if name in record.rules]
    for index, name in enumerate(dict.fromkeys([*found.own[:1], rules[0], record.reference])):
        rates = traces[name].throughput[0, :blocks]
        style = {"color": COLOURS[(0, 5, 3)[index]], "lw": 2.6 / (1 + index)}  # thin over thick
        panels[0].stairs(rates, edges, baseline=None, label=_label(name), **style)
    panels[0].set_ylabel(THROUGHPUT)
    panels[-1].set(xlabel="Block", xlim=(0, blocks))
    figure.legend(loc="outside upper center", ncols=3)

    for place, (_, flags, colour) in enumerate(strips):
        spans = [(block, 1) for block in np.flatnonzero(flags[0, :blocks])]
        panels[1].broken_barh(spans, (place - 0.35, 0.7), color=colour, antialiased=False, lw=0)
    if strips:
        panels[1].set_yticks(range(len(strips)), [strip[0] for strip in strips])
        panels[1].set_ylim(len(strips) - 0.5, -0.5)
        panels[1].grid(False)
    return figure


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
    return Picture("Animation", caption, buffer.getvalue(), "gif")


def _frames(name: str, player: Player, episodes: EpisodeSet) -> list[np.ndarray]:
    envs = player.task.make(1, episodes.part, render_mode="rgb_array")
    frames = [envs.render()[0] for _ in first_episode(player, episodes, envs)]
    image = Image.new("RGB", (frames[0].shape[1], _BANNER_PIXELS), "white")
    font = ImageFont.truetype(str(font_manager.findfont("DejaVu Sans:bold")), 20)
    ImageDraw.Draw(image).text((image.width / 2, 18), printable(name), "black", font, anchor="mm")
    return [np.vstack([np.asarray(image), frame]) for frame in frames]


def _label(name: str) -> str:
    """Matplotlib hides legend entries that start with an underscore."""
    text = printable(name)
    text = text if len(text) <= 36 else f"{text[:17]}…{text[-18:]}"
    return f" {text}" if text.startswith("_") else text
