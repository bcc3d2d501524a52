"""The pictures of one evaluation."""

import io

import numpy as np
from matplotlib import font_manager
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont

from bdris_gym.output.style import COLOURS, THROUGHPUT, figure_bytes, line_style, plot_style
from bdris_gym.output.text import printable

from ..envs import record_of
from ..envs.record import EnvRecord
from ..episodes import EpisodeSet
from ..playing import Player, Trace, first_episode
from ..scores import Score
from .page import Picture

_TIMELINE_BLOCKS = 300
_FRAME_MS, _BANNER_PIXELS = 160, 30
_BASELINE, _BOUND = "#8a8a8a", "#d5d5d5"


def pictures(
    env: str,
    scores: dict[str, Score],
    own: tuple[str, ...],
    traces: dict[str, Trace],
    episodes: EpisodeSet,
) -> list[Picture]:
    record, best_first = record_of(env), sorted(scores, key=lambda name: -scores[name].reward)
    means = _means({name: scores[name] for name in best_first}, own, record.reference)
    spread = _distribution({name: episodes.kept(traces[name].throughput) for name in best_first})
    rules = [name for name in best_first if name in record.rules]
    shown = list(dict.fromkeys([*own[:1], rules[0], record.reference]))
    episode = _episode(record, traces, shown, min(episodes.counted[0], _TIMELINE_BLOCKS))
    colours = "Blue: your policies. " * bool(own) + "Grey: baselines."
    colours += " Light grey: bounds." * any(score.bound for score in scores.values())
    return [
        Picture(title, caption, figure_bytes(figure))
        for figure, title, caption in (
            (means, "Comparison", colours),
            (spread, "Throughput distribution", "Over all blocks. Further right is better."),
            (episode, "One episode", "The first of the episodes."),
        )
    ]


@plot_style()
def _means(scores: dict[str, Score], own: tuple[str, ...], reference: str) -> Figure:
    figure = Figure((9, 1.2 + 0.3 * len(scores)))
    rates, differences = figure.subplots(1, 2, sharey=True)
    places = range(len(scores))
    colours = [
        COLOURS[0] if name in own else _BOUND if score.bound else _BASELINE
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
    interval = ", 95% interval" if scores[reference].difference_interval else ""
    differences.set_xlabel(f"Lead over {reference} (bit/s/Hz){interval}")
    return figure


@plot_style()
def _distribution(rates: dict[str, np.ndarray]) -> Figure:
    figure = Figure((9, 4))
    axes = figure.subplots()
    shares = np.linspace(0, 0.999, 400)
    for index, name in enumerate(rates):
        quantiles = np.quantile(rates[name], shares)
        # Each curve has its markers at other heights, so that equal curves all show.
        style = line_style(index, marked=True) | {"markevery": (10 + 80 * index // len(rates), 80)}
        style["fillstyle"] = "full" if index < len(COLOURS) else "none"
        axes.plot(quantiles, shares, label=_label(name), lw=1, markersize=5.5, **style)
    axes.set(xlabel=THROUGHPUT, ylabel="Share of blocks at or below", ylim=(0, 1))
    figure.legend(loc="outside right upper")
    return figure


@plot_style()
def _episode(record: EnvRecord, traces: dict[str, Trace], shown: list[str], blocks: int) -> Figure:
    """The rates of the reference and the best policies and, where there are any, the states."""
    edges, los = np.arange(blocks + 1), traces[record.reference].los
    strips = [] if los is None else [("direct path blocked", ~los, "#444444")]
    if record.sends_pilots:
        states = (name for name in traces if name != "always_off")
        strips += [(f"{_label(name)} ON", traces[name].ris_on, COLOURS[2]) for name in states]

    heights = [2.6, 0.24 * (len(strips) + 1)] if strips else [2.6]
    figure = Figure((9, 0.8 + sum(heights)))
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    for index, name in enumerate(shown):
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
