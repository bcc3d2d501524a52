"""A GIF of two policies on the same episode."""

import io
from collections.abc import Iterator

import numpy as np
from matplotlib import font_manager
from PIL import Image, ImageDraw, ImageFont

from bdris_gym.output.text import printable

from ..baselines.catalogue import Player
from ..episodes import Episodes
from ..playing import act

MAX_FRAMES = 100
_FRAME_MS = 160
_BANNER_PIXELS = 30


def animate(players: dict[str, Player], episodes: Episodes) -> bytes:
    """The first blocks of the first episode, with the policies side by side."""
    sides = [_frames(name, player, episodes) for name, player in players.items()]
    frames = [Image.fromarray(np.hstack(pair)) for pair in zip(*sides, strict=True)]
    # With one palette and no dithering, still parts do not change, which keeps the file small.
    sample = np.vstack([np.asarray(frame) for frame in frames[::10]])
    palette = Image.fromarray(sample).quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=1)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    buffer = io.BytesIO()
    first.save(buffer, "GIF", save_all=True, append_images=rest, duration=_FRAME_MS, loop=0)
    return buffer.getvalue()


def _frames(name: str, player: Player, episodes: Episodes) -> Iterator[np.ndarray]:
    envs = player.task.make(1, episodes.part, render_mode="rgb_array")
    observation, _ = envs.reset(seed=episodes.seeds[0], options=episodes.options(slice(1)))
    banner, state = _banner(name, envs.render()[0].shape[1]), None
    for block in range(min(episodes.counted[0], MAX_FRAMES)):
        actions, state = act(player.agent, observation, state, first=block == 0)
        observation, *_ = envs.step(actions)
        yield np.vstack([banner, envs.render()[0]])


def _banner(name: str, width: int) -> np.ndarray:
    image = Image.new("RGB", (width, _BANNER_PIXELS), "white")
    font = ImageFont.truetype(str(font_manager.findfont("DejaVu Sans:bold")), 20)
    ImageDraw.Draw(image).text((width / 2, 18), printable(name), "black", font, anchor="mm")
    return np.asarray(image)
