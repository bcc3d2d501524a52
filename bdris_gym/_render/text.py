"""The `ansi` frame."""

from .history import Block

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
