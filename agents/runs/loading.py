"""Loads trained policies, from a run folder or from those that ship."""

import os
import warnings
from pathlib import Path
from typing import Any

from bdris_gym import InputError, InputWarning, Scenario
from bdris_gym.worlds import ScenarioSource

from ..envs import record_of
from ..envs.record import EnvRecord
from ..policies.origin import Origin
from .folder import RunFolder
from .formats import load_tensors, read_versioned

SHIPPED = Path(__file__).parents[1] / "shipped"


def load_agent(run_folder: str | os.PathLike[str], **own: Any) -> Any:
    """The run's best policy on its validation seeds, with Stable-Baselines3's `predict`.

    Nothing is unpickled. If the run's `algo`, `policy` or `policy_kwargs` held classes of your
    own, give them again under those names. In `evaluate` the policy brings its env and its
    scenario, with the `world` too if you give that here.
    """
    folder = RunFolder(Path(run_folder))
    settings = folder.settings(**own)
    learner = settings.learner()
    weights, notes = load_tensors(folder.best_weights)
    try:
        # The other parts, such as a schedule or a world, play no role once it is trained.
        policy = learner.load(settings.learner_keys(only=learner.shaping_keys), (weights, notes))
    except (KeyError, RuntimeError):
        raise folder.misfit(folder.best_weights, settings) from None
    wrappers = None if notes.get("rewards_only", True) else settings.own["wrappers"]
    home = settings.scenario, {"world": own["world"]} if own.get("world") is not None else {}
    statistics = notes.get("statistics", {})
    given = read_versioned(folder.manifest)["settings"]["scenario"]
    trained = settings.flat() | {key: given[key] for key in given if key == "ris_codebook"}
    policy.origin = Origin(trained, folder.digests(), wrappers, statistics, home)
    return policy


def shipped_agent(record: EnvRecord, scenario: Scenario) -> Any:
    if not record.shipped:
        raise InputError(f"No agent ships for {record.id}. Train one with train.py.")
    return load_agent(SHIPPED / record.shipped(scenario))


def pretrained(env_id: str, scenario: ScenarioSource = None, **changes: Any) -> Any:
    """The trained policy that ships for an env, with Stable-Baselines3's `predict`.

    Those of BDRIS-Beam-v0 and BDRIS-Probe-v0 are each one network for any size: give it the
    `scenario` and the keys that you give the env. The first needs `full` wiring, and warns where it
    is weak. Those of BDRIS-Switch-v0 and BDRIS-Track-v0 fit any scenario with six antennas and
    their own observation, and Switch has a second for scenarios with `ue_memory`.
    `experiment.yaml`, beside each in the package, remakes it. In `evaluate` the policy brings the
    scenario that you give here.
    """
    record = record_of(env_id)
    asked = record.load_scenario(scenario, **changes)
    agent = shipped_agent(record, asked)
    agent.origin = agent.origin._replace(home=(scenario, changes), is_shipped=True)
    if hasattr(agent, "for_scenario"):
        agent = agent.for_scenario(asked)
        for text in getattr(agent, "weaknesses", list)():
            warnings.warn(text, InputWarning, stacklevel=2)
    return agent
