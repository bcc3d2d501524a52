"""Replaces the run in a folder, so that a kill or a failure at any step leaves one whole run.

The new run trains as a *draft*, in a hidden folder inside the old one. One rename then makes it
the folder's *successor*, which `RunFolder` reads in place of the old files. Only after that are
those deleted, and the successor's copied over. The folder itself cannot be swapped, since it may
be a mount point, or hold files of the user's.

Call all of these under the folder's lock.
"""

import contextlib
import shutil
from pathlib import Path

from bdris_gym.output.files import atomic_write

from .folder import RunFolder
from .settings import RunSettings

_DRAFT, _DISCARDED = ".draft", ".discarded"


def draft_of(folder: RunFolder) -> RunFolder:
    return RunFolder(folder.path / _DRAFT)


def name_of_run(folder: RunFolder) -> str:
    """What the user calls the run in this folder, which may be a draft."""
    path = folder.path.absolute()
    return (path.parent if path.name == _DRAFT else path).name


def begin(folder: RunFolder, settings: RunSettings, overwrite: bool) -> RunFolder:
    """Records the settings, and returns where to train: in the folder, or in a new draft."""
    _move_in(folder)
    draft = draft_of(folder)
    if draft.path.exists():
        with draft.locked():  # the process of a killed study may still be saving there
            pass
        _discard(draft.path)
    place = draft if overwrite and folder.files() else folder
    place.record(settings)
    return place


def take_over(folder: RunFolder) -> None:
    """Makes the draft the folder's run."""
    draft_of(folder).path.rename(folder.successor)
    _move_in(folder)


def abandon(folder: RunFolder) -> None:
    """Frees the space of a draft that will not go on. The next `begin` clears what this cannot."""
    with contextlib.suppress(OSError):
        _discard(draft_of(folder).path)


def _move_in(folder: RunFolder) -> None:
    """Copies a successor's files to their usual places. Cut short, it can be done again."""
    shutil.rmtree(folder.path / _DISCARDED, ignore_errors=True)
    if not folder.successor.exists():
        return
    for path in reversed(RunFolder(folder.path, superseded=True).files()):
        path.unlink()
    for path in folder.files():
        target = folder.path / path.relative_to(folder.successor)
        with path.open("rb") as source, atomic_write(target) as copy:
            shutil.copyfileobj(source, copy)
    _discard(folder.successor)


def _discard(path: Path) -> None:
    """Renames it first, so that half a run is never taken for a whole one."""
    shutil.rmtree(path.rename(path.with_name(_DISCARDED)), ignore_errors=True)
