"""A folder for each env, with its record and its baselines. General code asks only the record."""

from dataclasses import replace
from typing import Any

from bdris_gym import InputError
from bdris_gym.envs import check_action_mode, env_attribute
from bdris_gym.errors import listed, unknown
from bdris_gym.worlds import ScenarioSource

from ..play.episodes import TUNING
from ..play.rule import Rule
from ..play.task import Task
from ..play.wrapped import try_wrappers
from .beam.record import RECORD as BEAM
from .probe.record import RECORD as PROBE
from .record import EnvRecord
from .switch.record import RECORD as SWITCH
from .track.record import RECORD as TRACK

ENVS = [SWITCH, TRACK, BEAM, PROBE]  # the first is the default


def record_of(env: object) -> EnvRecord:
    """The record of an env id, however it was typed."""
    refuse_env_object(env)
    for record in ENVS:
        if str(env).strip().lower().removeprefix("bdris_gym:") == record.id.lower():
            return record
    raise unknown("env", env, [record.id for record in ENVS])


def refuse_env_object(env: object) -> None:
    """Taking its scenario would drop its wrappers in silence."""
    if hasattr(env, "step") and (env_id := env_attribute(env, "bdris_id")):
        scenario = (
            "env.get_attr('scenario')[0]"
            if hasattr(env, "env_is_wrapped")
            else "env.unwrapped.scenario"
        )
        raise InputError(
            f"Give the env's id and scenario, not the env itself: env={env_id!r}, "
            f"scenario={scenario}. Give any wrappers as wrappers=[…]."
        )


def make_task(
    env: str,
    scenario: ScenarioSource,
    changes: dict[str, Any],
    action_mode: str = "combined",
    wrappers: Any = None,
) -> Task:
    record, action_mode = record_of(env), check_action_mode(action_mode)
    if not record.continuous_mode and action_mode != "combined":
        raise InputError(f"{record.id} has one set of actions. Leave action_mode out.")
    if not isinstance(wrappers, list | tuple | None):
        raise InputError(f"wrappers cannot be {wrappers!r}. From Python, give a list of them.")
    task = Task(record.id, record.load_scenario(scenario, **changes), action_mode)
    if not wrappers:
        return task
    return replace(task, wrapping=try_wrappers(task.single("train"), wrappers, TUNING))


def make_baseline(name: str, env: Any) -> Rule:
    """A baseline for `env`, tuned to its scenario, with Stable-Baselines3's `predict`.

    BDRIS-Switch-v0 has `neyman_pearson`, `always_off`, `always_on`, `power_threshold`,
    `hysteresis` and, under `ue_memory`, `memory_rule`. BDRIS-Track-v0 has `tracker` and
    `always_off`, and BDRIS-Probe-v0 has `particle_filter`. BDRIS-Beam-v0 has `closed_form`,
    `optimiser`, `diagonal_optimiser` and `random`.
    `env` is a single or vector env of Gymnasium, or a VecEnv of Stable-Baselines3. The baseline
    speaks the env's own observations and actions, so `evaluate` plays it beneath any wrappers.
    Some remember earlier blocks. If `predict` is not handed back its state, it goes on from its
    own for as long as `env` takes one step between two calls.
    """
    if (env_id := env_attribute(env, "bdris_id")) is None:
        raise InputError(f"{env!r} is not an env of bdris-gym. Give one from gym.make.")
    record = record_of(env_id)
    if name in record.baselines and record.baselines[name].compute:
        raise InputError(
            f"No policy of {record.id} can play {name}. Read its row of evaluate(…), or for the "
            "panel OFF read info['throughput_off']."
        )
    if name in record.baselines and (other := record.baselines[name].env):
        raise InputError(f"{name} is a policy of {other}. Give make_baseline that env.")
    mode = env_attribute(env, "action_mode") if record.continuous_mode else "combined"
    task = Task(record.id, env_attribute(env, "scenario"), mode)
    if name not in record.rules or not (tune := record.baselines[name].tune):
        raise unknown(f"baseline of {record.id}", name, record.rules)
    own = record.baselines[name].where(task)
    needed = [f"{k}={value}" for k, value in own.scenario if value != getattr(task.scenario, k)]
    if needed := needed + ["action_mode='combined'"] * (own.action_mode != mode):
        raise InputError(f"{name} cannot play in this env. Make it with {listed(needed)}.")
    return tune(task).following(env)
