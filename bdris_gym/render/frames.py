"""What a frame shows, and the `ansi` frame."""

from typing import NamedTuple

import numpy as np

RECENT_BLOCKS = 60


class Block(NamedTuple):
    """One block of one env. Before the first step, `ris_on` is None."""

    number: int
    pilots_db: np.ndarray  # (L,) above the noise
    threshold_db: float
    position: np.ndarray | None
    los: bool | None
    ris_on: bool | None = None
    throughput: float = 0.0
    mean_throughput: float = 0.0  # of the episode so far
    pilots: int = 0

    def headline(self) -> str:
        path = {None: "", True: " | path clear", False: " | path BLOCKED"}[self.los]
        if self.ris_on is None:
            return f"Start{path}"
        return (
            f"Block {self.number}{path} | panel {'ON' if self.ris_on else 'OFF'} | "
            f"{self.pilots} pilots | {self.throughput:.2f} bit/s/Hz"
        )


_LEVELS = "_.:-=+*#"  # ASCII, which every terminal and log file can encode


def text_frame(blocks: list[Block]) -> str:
    now = blocks[-1]
    direct = {None: "- - ? - -", True: "---------", False: "--- X ---"}[now.los]
    via_panel = "== panel ==" if now.ris_on else ".. panel .."
    if now.ris_on is False:
        direct = direct.replace("-", "=")
    lines = [now.headline(), f"Links       BS {direct} UE    BS {via_panel} UE"]
    if now.position is not None:
        lines.append("UE at       ({:.2f}, {:.2f}, {:.2f}) m".format(*now.position))
    powers = " ".join(f"{db:.1f}{'*' * bool(db > now.threshold_db)}" for db in now.pilots_db)
    lines.append(f"Pilots      {powers} dB (* above the threshold, {now.threshold_db:.1f} dB)")
    if now.ris_on is not None:
        top = max(block.throughput for block in blocks) or 1.0
        bars = "".join(_LEVELS[round(7 * block.throughput / top)] for block in blocks)
        lines.append(f"Throughput  {bars} mean {now.mean_throughput:.2f}")
    return "\n".join(lines) + "\n"
