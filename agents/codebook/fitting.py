"""`fit_codebook`: from a scenario to a codebook file, its picture and its scores."""

import functools
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bdris_gym import InputError, InputWarning, Scenario, __version__, load_scenario
from bdris_gym.errors import name_of, whole_number
from bdris_gym.files import check_codebook_path, save_codebook_file
from bdris_gym.output.files import make_writable_folder, write_bytes
from bdris_gym.output.terminal import progress_bar
from bdris_gym.worlds import ScenarioSource, make_radio, warn_of_idle_keys

from ..episodes import MAX_SEED
from ..task import RECORDING_KEYS
from ..threads import one_thread
from .comparison import CodebookFit, compare, doubts
from .picture import picture
from .search import Search, largest_size
from .site import Site


def fit_codebook(
    out: str | os.PathLike[str],
    scenario: ScenarioSource = None,
    *,
    size: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
    show_progress: bool = True,
    **changes: Any,
) -> CodebookFit:
    """Fits codewords and a BS beam to a survey of a site, and saves them for `ris_codebook=out`.

    Args:
        out: a .npz or .mat file. The picture goes beside it, with .png added to the name.
        size: the number of codewords, C. By default, the best on the validation part.
        seed: the same one gives the same file.
        overwrite: whether to replace the file and the picture if they exist.
        changes: any scenario key, `world` included.

    Returns:
        The codewords, the beam, and their held-out throughput beside the designed codebooks'.
    """
    path, seed = Path(out).expanduser(), whole_number("seed", seed, 0, MAX_SEED)
    given = load_scenario(scenario, **changes)
    _check_out(path, given, overwrite)
    warn_of_idle_keys(given)
    site = Site(given)
    largest = largest_size(site.scenario)
    size = None if size is None else whole_number("size", size, 1, largest)
    make_writable_folder(path.parent)
    with (
        one_thread(),  # or the rounding, and so the file, would depend on the cores
        progress_bar(show_progress) as display,
    ):
        row = display.add_task("Surveying", total=None)

        def stage(description: str, steps: int) -> Callable[[], None]:
            display.update(row, description=description, total=steps + 1, completed=0)
            return functools.partial(display.advance, row)

        search = Search(site, seed, stage)
        best = search.fitted(size)
        save_codebook_file(
            path, best.blocks, best.radio.bs_beam, _record(site, given, seed), overwrite
        )
        stage("Comparing", 0)
        # It is scored as read from the file, just as its user will play it.
        saved = make_radio(site.scenario.replace(ris_codebook=path))
        fit = compare(site, saved, search.designed(), search.tried)
        write_bytes(picture_path(path), picture(fit))
        display.update(row, description="Fitted", total=1, completed=1)
    for doubt in doubts(site, fit):
        warnings.warn(doubt, InputWarning, stacklevel=2)
    return fit


def picture_path(out: Path) -> Path:
    return out.with_name(f"{out.name}.png")


def _check_out(path: Path, scenario: Scenario, overwrite: bool) -> None:
    if scenario.channels and path.resolve() == Path(scenario.channels):
        raise InputError(f"{path} is the channel file. Choose another --out.")
    check_codebook_path(path, overwrite)
    if picture_path(path).exists() and not overwrite:
        raise InputError(f"{picture_path(path)} exists. Add --overwrite, or choose another --out.")


def _record(site: Site, given: Scenario, seed: int) -> dict[str, Any]:
    """Files go by name and digest, so that the record does not depend on where they lay."""
    keys = given.model_dump(mode="json", exclude={"ris_codebook"})
    keys |= {key: Path(keys[key]).name for key in RECORDING_KEYS if keys[key]}
    if given.world is not None:
        keys["world"] = name_of(given.world)
    return {
        "scenario": keys,
        "sha256": dict(site.task.digests),
        "seed": seed,
        "version": __version__,
    }
