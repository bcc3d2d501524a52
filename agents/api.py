"""What the commands do, from Python."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from bdris_gym import InputError
from bdris_gym.worlds import ScenarioSource

from .evaluation.points import resolve_points
from .evaluation.resolve import resolve
from .evaluation.result import Evaluation
from .evaluation.steps import evaluate_jobs
from .evaluation.swept import Sweep, sweep_of
from .play.wrapped import Wrapper
from .policies.take import named_policies
from .runs.folder import RunFolder
from .runs.loading import load_agent
from .runs.settings import read_experiment
from .studies.plan import is_study


def evaluate(
    policies: Any = None,
    env: str | None = None,
    scenario: ScenarioSource = None,
    *,
    action_mode: str = "combined",
    episodes: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    part: str | None = None,
    baselines: Sequence[str] | None = None,
    references: bool = False,
    wrappers: Sequence[Wrapper] = (),
    workers: int | None = 1,
    cache: str | os.PathLike[str] | None = None,
    show_progress: bool = True,
    **changes: Any,
) -> Evaluation:
    """Plays `policies`, the baselines and the bounds on the same held-out episodes.

    `policies` maps names to policies, or is one policy. Each is one of these:

    - A function from one observation to one action. It meets one episode after another, as in
      a loop of your own, so it may keep a state.
    - An object with `predict`, which gets a batch. That of Stable-Baselines3 may keep a state, and
      a model that trains under `VecNormalize` is given normalised observations.
    - A `torch.nn.Module` from a batch to actions, or to a score for each discrete action.
    - A protocol, which is an object with `block(link)`. It meets the same channels outside the env.
    - The path of a run folder, which stands for the run's best policy.

    Args:
        env: by default that of the runs or loaded agents, or BDRIS-Probe-v0 for protocols alone,
            or else BDRIS-Switch-v0.
        scenario: by default that of the runs or loaded agents, or else the env's own. Any scenario
            key is also a keyword, `world` included. In BDRIS-Beam-v0 the feed is drawn afresh,
            unless you set `feed_scatter` or `site_seed`, or a policy may have learned the site.
        episodes: 1,000 by default. It is 200 in BDRIS-Probe-v0, and in BDRIS-Beam-v0 where draws
            are not the default.
        draws: in BDRIS-Beam-v0, so many episodes of one block, in place of `episodes`. The default
            is 1,000, with the model's channels and no `csi_error_db` or `episode_blocks`.
        seed: with none, the episodes are ones that no ordinary seed reaches. With one, episode i
            is that of `reset(seed=1_000_000 * seed + i)`.
        part: the share of a channel file or a trace to score. By default it is `test` or, with a
            `seed`, `validation`, so that tuning never meets the blocks that you report.
        baselines: the names of those to play, beside the reference and what they need.
        references: adds the always-ON protocol and the perfect-CSI bound.
        wrappers: your policies play under these. If they change the reward, they score the
            baselines too.
        workers: the processes that play the baselines. None takes every core for a long job.
        cache: a folder that keeps the baselines' tunings and results, for later calls to use.
        show_progress: shows the share done and the time left, after the first few seconds.
    """
    job = resolve(
        named_policies(policies),
        env,
        scenario,
        changes,
        action_mode=action_mode,
        episodes=episodes,
        draws=draws,
        seed=seed,
        part=part,
        baselines=baselines,
        references=references,
        wrappers=wrappers,
    )
    found: list[Evaluation] = []
    evaluate_jobs([job], lambda each, _: found.append(each), workers, cache, show_progress)
    return found[0]


def sweep(
    policies: Any = None,
    env: str | None = None,
    scenario: ScenarioSource = None,
    *,
    over: Mapping[str, Iterable[Any]] | None = None,
    action_mode: str = "combined",
    episodes: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    part: str | None = None,
    baselines: Sequence[str] | None = None,
    references: bool = False,
    wrappers: Sequence[Wrapper] = (),
    workers: int | None = 1,
    cache: str | os.PathLike[str] | None = None,
    show_progress: bool = True,
    **changes: Any,
) -> Sweep:
    """Calls `evaluate` at each value of one or two scenario keys, with the same seeds.

    The baselines are tuned at each point. A policy with a method `for_scenario(scenario)` is asked
    there for the policy to play. The other arguments are those of `evaluate`.

    Args:
        over: the values of each key, as in `{"tx_power_dbm": [10, 20, 30]}`. The first key is the x
            axis, and a second gives each policy a curve for each of its values. A key may also be
            `scenario`.
    """
    options = {
        **{"action_mode": action_mode, "episodes": episodes, "draws": draws, "seed": seed},
        **{"part": part, "baselines": baselines, "references": references, "wrappers": wrappers},
    }
    points = resolve_points(named_policies(policies), env, scenario, changes, over, options)
    found: list[Evaluation] = []
    evaluate_jobs(
        [point.job for point in points],
        lambda each, _: found.append(each),
        workers,
        cache,
        show_progress,
    )
    return sweep_of(points, found)


def train(
    algo: str | type | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    config: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    show_progress: bool = True,
    callback: Any = None,
    **keys: Any,
) -> Any:
    """Trains one run in the folder `out`, as train.py does, and returns its best policy.

    Args:
        algo: `ppo`, `dqn`, `sac`, `td3`, `gradient`, or any class of Stable-Baselines3's kind.
        config: an experiment file, which `keys` override.
        resume, overwrite: go on with the run in `out`, or replace it.
        callback: what Stable-Baselines3's `learn` takes. If it returns False, the run is saved
            after its next update and ends there, and can be resumed.
        keys: `env`, `scenario`, `steps`, `seed`, `action_mode`, `mix`, `wrappers`, any scenario
            key, `world` included, and any of the algorithm's hyperparameters.

    The folder keeps only the names of your own classes, functions and objects, so give them again
    to resume. Ctrl-C saves, and then raises KeyboardInterrupt.
    """
    from .runs import trainer  # torch is slow to import

    keys |= {"algo": algo} if algo else {}
    keys = read_experiment(Path(config), keys) if config else keys
    if out is None or (resume and overwrite):
        raise InputError("Give the run's folder as out, and at most one of resume and overwrite.")
    if is_study(keys):
        raise InputError("train makes one run. Call it in a loop, or give the study to train.py.")
    folder = RunFolder(Path(out))
    settings = folder.settings_for(keys, resume)
    trainer.train(folder, settings, resume, overwrite, show_progress, callback)
    return load_agent(out, **settings.objects)
