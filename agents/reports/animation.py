"""A GIF of two policies on the same episode."""

import io

import numpy as np
from matplotlib import font_manager
from PIL import Image, ImageDraw, ImageFont

from bdris_gym.output.text import printable

from ..episodes import EpisodeSet
from ..playing import Player, first_episode

_FRAME_MS = 160
_BANNER_PIXELS = 30


def animate(players: dict[str, Player], episodes: EpisodeSet) -> bytes:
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


def _frames(name: str, player: Player, episodes: EpisodeSet) -> list[np.ndarray]:
    envs = player.task.make(1, episodes.part, render_mode="rgb_array")
    frames = [envs.render()[0] for _ in first_episode(player, episodes, envs)]
    image = Image.new("RGB", (frames[0].shape[1], _BANNER_PIXELS), "white")
    font = ImageFont.truetype(str(font_manager.findfont("DejaVu Sans:bold")), 20)
    ImageDraw.Draw(image).text((image.width / 2, 18), printable(name), "black", font, anchor="mm")
    return [np.vstack([np.asarray(image), frame]) for frame in frames]
