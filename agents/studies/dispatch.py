"""Trains whatever is unfinished of a study."""

import warnings
from pathlib import Path

import joblib

from bdris_gym import InputError, InputWarning
from bdris_gym.errors import count_of, whole_number
from bdris_gym.output.interrupts import deferred_interrupts
from bdris_gym.output.progress import Progress
from bdris_gym.output.terminal import say

from ..runs import replacing
from ..runs.folder import RunFolder
from .cluster import train_on_cluster
from .local import train_locally
from .plan import StudyRun, mark_of, settle_plan, write_plan
from .siblings import like_siblings


def run_study(
    out: Path, runs: list[StudyRun], overwrite: bool, workers: int | None, scheduler: str | None
) -> None:
    cores = joblib.cpu_count()
    workers = cores if workers is None else min(whole_number("--workers", workers, 1), cores)
    if RunFolder(out).files():
        raise InputError(f"{out} holds a single run, not a study. Choose another --out.")
    settle_plan(out)
    places, failures = _begin(out, runs, overwrite)
    names = {place: name for name, place in places.items()}

    def ended(place: RunFolder) -> None:
        """A draft replaces the older run only once it is finished, on a cluster as here."""
        folder = RunFolder(out / names[place])
        if place.path != folder.path and place.is_finished():
            try:
                with folder.locked():
                    replacing.take_over(folder)
            except (InputError, OSError) as error:
                failures[names[place]] = str(error)

    pending = [place for place in names if not place.is_finished()]
    for place in names.keys() - pending:
        ended(place)
    settle_plan(out)
    skipped = len(places) - len(pending)
    say(f"{count_of(len(runs), 'run')}: {skipped} finished already, {len(pending)} to train.")
    with deferred_interrupts() as stop, Progress() as progress:
        progress.begin("Training the runs", len(pending))
        for folder, failure, texts in (
            train_on_cluster(pending, scheduler, stop)
            if scheduler
            else train_locally(pending, workers, stop)
        ):
            progress.advance(folder.is_finished() or bool(failure))
            if failure:
                failures[names[folder]] = failure
            ended(folder)
            for text in texts:
                warnings.warn(text, InputWarning, stacklevel=1)
    settle_plan(out)
    again = "the same command" + " without --overwrite" * overwrite
    if stop.is_set():
        raise KeyboardInterrupt(f"Run {again} to go on with the study.")
    if failures:
        causes = " ".join(f"{name}: {cause}" for name, cause in failures.items())
        older = any(replacing.draft_of(RunFolder(out / name)).path.exists() for name in failures)
        rest = ", and the rest is saved" * (len(failures) < len(runs))
        kept = " The older runs that they were to replace are kept." * older
        raise InputError(
            f"{len(failures)} of {count_of(len(runs), 'run')} failed{rest}.{kept} Fix the "
            f"cause and run {again}. {causes}"
        )
    say(f"All runs are saved in {out}")


def _begin(
    out: Path, runs: list[StudyRun], overwrite: bool
) -> tuple[dict[str, RunFolder], dict[str, str]]:
    """Records the runs and the plan. Returns, by name, where each trains or why it cannot."""
    folders = {run.name: RunFolder(out / run.name) for run in runs}
    drafts, failures = {}, {}
    if not overwrite:
        drafts = {run.name: d for run in runs if (d := _own_draft(folders[run.name], run))}
        begun = {name: folder for name, folder in folders.items() if folder.manifest.exists()}
        runs = like_siblings(runs, out, begun | drafts)
    for run in runs:  # a refusal leaves every run as it was
        folder = drafts.get(run.name, folders[run.name])
        try:
            if overwrite or not folder.manifest.exists():
                run.settings.try_start()
            folder.check(run.settings, not overwrite, overwrite)
        except InputError as error:
            if folder.manifest.exists():  # the older run would pass for this one
                refusal = f"Cannot replace the run {run.name}: " * overwrite
                raise InputError(f"{refusal}{error}") from None
            failures[run.name] = str(error)

    places, listed = {}, []
    for run in runs:
        folder, place = folders[run.name], None
        try:
            if run.name not in failures:
                place = places[run.name] = _begin_run(drafts.get(run.name, folder), run, overwrite)
        except OSError as error:
            failures[run.name] = str(error)
        older = mark_of(folder)
        listed.append(run if place and mark_of(place) == older else run._replace(replaces=older))
    write_plan(out, listed)
    return places, failures


def _begin_run(folder: RunFolder, run: StudyRun, overwrite: bool) -> RunFolder:
    with folder.locked():
        folder.check(run.settings, not overwrite, overwrite)  # again, now that it cannot change
        return replacing.begin(folder, run.settings, overwrite)


def _own_draft(folder: RunFolder, run: StudyRun) -> RunFolder | None:
    """What an unfinished --overwrite of this very study left to go on from."""
    draft = replacing.draft_of(folder)
    try:
        draft.check(run.settings, resume=True, overwrite=False)
    except InputError:
        return None
    return draft if draft.manifest.exists() else None
