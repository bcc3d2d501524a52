"""Where a benchmark's picture goes."""

from pathlib import Path

from matplotlib.figure import Figure

from bdris_gym import InputError
from bdris_gym.output.files import make_writable_folder, write_bytes
from bdris_gym.output.style import figure_bytes
from bdris_gym.output.terminal import say

DOCS = Path(__file__).parents[1] / "docs"


def check_picture(path: Path) -> None:
    """Call it before the minutes of measuring."""
    if path.suffix.lower() not in (".png", ".pdf"):
        raise InputError(f"--out cannot be {path}. Give a .png or a .pdf file.")
    make_writable_folder(path.parent)


def save_picture(path: Path, figure: Figure) -> None:
    write_bytes(path, figure_bytes(figure, path.suffix.lower().removeprefix(".")))
    say(f"Wrote {path}")
