"""What a frame shows, and the `ansi` frame."""

from typing import NamedTuple

import numpy as np

from ..errors import count_of

RECENT_BLOCKS = 60
NEAR, FAR = "BS's side", "far side"


class Block(NamedTuple):
    """One block of one env. Before the first step, `ris_on` is None."""

    number: int
    position: np.ndarray | None  # (U, 3)
    los: list[bool] | None  # for each user
    pilots_db: np.ndarray | None = None  # above the noise, in the envs that send pilots
    threshold_db: float = 0.0
    repeats: list[int] | None = None  # of each probe, in the env that has no threshold
    user_rates: list[float] | None = None  # in the env that sends none
    ris_on: bool | None = None
    throughput: float = 0.0
    mean_throughput: float = 0.0  # of the episode so far
    pilots: int = 0
    sides: list[str] | None = None  # of the panel, for each user, where they matter

    def headline(self) -> str:
        path = ""
        if self.los and len(self.los) > 1:
            path = f" | {self.los.count(False)} of {len(self.los)} paths blocked"
        elif self.los:
            path = " | path clear" if self.los[0] else " | path BLOCKED"
        if self.ris_on is None:
            return f"Start{path}"
        state = f"panel {'ON' if self.ris_on else 'OFF'} | {count_of(self.pilots, 'pilot')} | "
        return (
            f"Block {self.number}{path} | {'sum rate ' if self.user_rates else state}"
            f"{self.throughput:.2f} bit/s/Hz"
        )


_LEVELS = "_.:-=+*#"  # ASCII, which every terminal and log file can encode


def text_frame(blocks: list[Block]) -> str:
    now = blocks[-1]
    lines = [now.headline()]
    for user in range(len(now.user_rates or [0])):
        los = now.los[user] if now.los else None
        direct = {None: "- - ? - -", True: "---------", False: "--- X ---"}[los]
        via_panel = "== panel ==" if now.ris_on else ".. panel .."
        if now.ris_on is False:
            direct = direct.replace("-", "=")
        side = f" ({now.sides[user]})" if now.sides else ""
        lines.append(f"Links       BS {direct} UE    BS {via_panel} UE{side}")
        if now.position is not None:
            lines.append("UE at       ({:.2f}, {:.2f}, {:.2f}) m".format(*now.position[user]))
    if now.pilots_db is not None and now.repeats:
        probes = zip(now.pilots_db, now.repeats, strict=True)
        powers = " ".join(f"{db:.1f}({count})" if count else "-" for db, count in probes)
        lines.append(f"Probes      {powers} dB (repeats)")
    elif now.pilots_db is not None:
        powers = " ".join(f"{db:.1f}{'*' * bool(db > now.threshold_db)}" for db in now.pilots_db)
        lines.append(f"Pilots      {powers} dB (* above the threshold, {now.threshold_db:.1f} dB)")
    if now.ris_on is not None:
        if now.user_rates:
            lines.append("User rates  " + " ".join(f"{rate:.2f}" for rate in now.user_rates))
        top = max(block.throughput for block in blocks) or 1.0
        bars = "".join(_LEVELS[round(7 * block.throughput / top)] for block in blocks)
        lines.append(f"Throughput  {bars} mean {now.mean_throughput:.2f}")
    return "\n".join(lines) + "\n"
