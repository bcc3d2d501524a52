"""The baselines that remember, agents with and without the memory, and the lead to quote."""

import csv
import shutil
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from bdris_agents import evaluate, load_agent, make_baseline, pretrained
from bdris_agents.commands.evaluate import main
from bdris_agents.commands.train import main as train
from bdris_agents.envs import make_task
from bdris_agents.envs.switch.memory_rule import _Replay
from bdris_agents.envs.switch.thresholds import both_states
from bdris_agents.play.episodes import TUNING, plan_episodes
from bdris_agents.play.loop import Player, play
from bdris_agents.runs.settings import resolve
from helpers import BEAM, SWITCH, TINY, TRACK, sampled, sets
from scipy import stats
from stable_baselines3 import PPO

from bdris_gym import InputError, observation_layout

SHORT = {"episodes": 6, "episode_blocks": 20}


def test_on_a_weak_link_the_memory_rule_beats_a_line_that_beats_the_others():
    at = observation_layout(gym.make(SWITCH))
    line = {"line": lambda o: int(o[at["pilots"]].argmax() != 0 and o[at["peak"]] < 0.8)}
    found = evaluate(line, noise_dbw=-60, episodes=200)
    assert found.lead("line", "power_threshold").interval[0] > 0
    assert found.policies["line"].best_baseline == "memory_rule"
    assert found.policies["line"].best_baseline_difference_interval[1] < 0


def test_tuning_replays_a_rule_as_the_env_plays_it():
    keys = {"on_cost": 0.1, "switch_cost": 0.05, "episode_blocks": 30}
    task = make_task(SWITCH, "weak_link", keys)
    tuned = make_baseline("memory_rule", task.single("train"))
    rule = replace(tuned, margin=0.03, curiosity=0.01)
    trace = play({"": Player(task, rule)}, plan_episodes(task, "train", TUNING, 1000))[""]
    states = both_states(task)
    replayed = _Replay(task, states).play(rule)[0] + states.off.mean()
    assert replayed == pytest.approx(trace.reward.mean(), rel=1e-4)


@pytest.mark.parametrize("mode", ["combined", "switch"])
def test_the_memory_rule_plays_alike_whatever_the_users_policy_sees(mode):
    keys = {"scenario": "weak_link", "episode_blocks": 20, "action_mode": mode}
    rule = make_baseline("memory_rule", gym.make(SWITCH, **keys))
    paper = make_baseline("neyman_pearson", gym.make(SWITCH, **keys, ue_memory=False))
    rows = [
        evaluate({"a": rule, "b": paper}, episodes=6, ue_memory=on, **keys).policies
        for on in (False, True)
    ]
    assert rows[0] == rows[1]
    assert rows[0]["a"] == rows[0]["memory_rule"] and rows[0]["b"] == rows[0]["neyman_pearson"]


def test_make_baseline_needs_the_key():
    with pytest.raises(InputError, match="ue_memory=True"):
        make_baseline("memory_rule", gym.make(SWITCH))
    with pytest.raises(InputError, match="Unknown baseline"):
        make_baseline("memory_rule", gym.make(TRACK))


def test_a_users_policy_keeps_the_name_memory_rule(runs, tmp_path, capsys):
    found = evaluate({"memory_rule": lambda seen: 0}, **SHORT)
    plain = evaluate(**SHORT).policies
    assert found.policies["memory_rule"].reward == plain["always_off"].reward
    assert found.policies["memory_rule (built in)"].reward == plain["memory_rule"].reward
    run = shutil.copytree(runs / "ppo", tmp_path / "memory_rule")
    assert main([str(run), "--episodes", "6", "--out", str(tmp_path)]) == 0
    assert "| memory_rule   " in capsys.readouterr().out


def test_runs_with_and_without_memory_share_a_report(runs, tmp_path):
    assert train([*TINY["ppo"], *sets(ue_memory="true"), "--out", str(tmp_path)]) == 0
    folders = {"with": tmp_path, "without": runs / "ppo"}
    together = evaluate(folders, episodes=6)
    assert not together.conditions["warnings"]
    for name, folder in folders.items():
        alone = evaluate({name: folder}, episodes=6).policies[name]
        others = {"agent": load_agent(folder), "zip": PPO.load(folder / "best_model.zip")}
        rows = evaluate(others, ue_memory=name == "without", **SHORT).policies
        assert together.policies[name] == alone == rows["agent"] == rows["zip"]


def test_the_members_of_a_mix_share_the_key_and_its_defaults_look_ahead():
    with pytest.raises(InputError, match="share one ue_memory"):
        resolve({"algo": "ppo", "mix": ["weak_link", "paper"]})
    for algo in ("ppo", "dqn"):
        mix = [{"switch_cost": 0.1}, {"noise_dbw": -70}]
        settings = resolve({"algo": algo, "scenario": "weak_link", "mix": mix})
        assert settings.hyperparameters["gamma"] > 0 == resolve({"algo": algo}).flat()["gamma"]


@pytest.mark.slow
def test_the_agent_that_ships_follows_the_key(tmp_path):
    assert pretrained(SWITCH).observation_space.shape == (9,)
    agent = pretrained(SWITCH, "weak_link")
    found = evaluate({"shipped": agent}, scenario="weak_link", episodes=200)
    assert found.policies["shipped"].reward > 0.985 * found.policies["memory_rule"].reward
    assert not found.conditions["warnings"]
    options = ["--scenario", "weak_link", "--episodes", "200", "--out", str(tmp_path)]
    assert main(["--pretrained", *options]) == 0
    with (tmp_path / "results.csv").open() as file:
        assert float(next(csv.DictReader(file))["reward"]) == found.policies["shipped"].reward


@pytest.mark.slow
def test_the_tracker_gains_from_its_state_and_keeps_it_for_a_caller_who_does_not():
    keys = {"scenario": "paper", "noise_dbw": -64, "episode_blocks": 50, "num_elements": 16}
    tracker = make_baseline("tracker", gym.make(TRACK, **keys))
    plain = replace(tracker, faint_below=-30, stray_below=-30, clear_above=30)
    policies = {"stateless": lambda seen: tracker.predict(seen)[0], "plain": plain}
    found = evaluate(policies, TRACK, episodes=100, baselines=["tracker"], **keys)
    assert found.policies["stateless"] == found.policies["tracker"]
    assert found.lead("tracker", "plain").interval[0] > 0.005 * found.policies["plain"].reward
    seen = gym.make_vec(TRACK, 50, **keys).reset(seed=0)[0]
    stale = (np.tile([1e6, 0, 0, 0, 0, 0], (50, 1)) + 1.0,)
    begun = tracker.predict(seen, stale, episode_start=np.ones(50, bool))
    np.testing.assert_equal(begun, tracker.predict(seen))


def test_a_lead_is_the_paired_t_test_over_episodes():
    found = evaluate(**SHORT)
    a, b = (found.traces[name].reward.mean(axis=1) for name in ("always_on", "always_off"))
    mean, interval = found.lead("always_on", "always_off")
    assert mean == pytest.approx((a - b).mean())
    assert interval == pytest.approx(tuple(stats.ttest_rel(a, b).confidence_interval()))
    with pytest.raises(InputError, match="Did you mean 'oracle'"):
        found.lead("always_on", "orcale")


@pytest.mark.slow
def test_a_lead_on_a_file_leaves_out_the_padding_as_the_table_does():
    found = evaluate(scenario="ray_traced", episodes=10)
    score = found.policies["always_on"]
    assert found.episodes.counted.min() < found.episodes.blocks
    assert found.lead("always_on", "neyman_pearson") == (
        score.difference,
        score.difference_interval,
    )


@pytest.mark.parametrize(
    ("env", "keys", "replaced"),
    sampled(
        2,
        [
            (SWITCH, {"switch_cost": 0.2, "references": True}, "hysteresis"),
            (TRACK, {"num_elements": 4}, "tracker"),
            (BEAM, {}, "optimiser"),
        ],
    ),
)
def test_the_lead_to_quote_is_over_the_best_row_that_a_receiver_could_play(env, keys, replaced):
    found = evaluate(env=env, **SHORT, **keys)
    fair = set(found.policies) - {"oracle", "best_codeword", "perfect_csi"}
    best = max(fair, key=lambda name: found.policies[name].reward)
    for name, score in found.policies.items():
        assert found.policies[score.best_baseline].reward == found.policies[best].reward
        lead = (score.best_baseline_difference, score.best_baseline_difference_interval)
        assert lead == found.lead(name, score.best_baseline)
        assert getattr(score, f"{replaced}_difference") == found.lead(name, replaced).mean
    assert f"The best baseline here is {score.best_baseline}" in str(found)
    assert "vs best (95%)" in str(found) and f"vs {replaced}" not in str(found)

    fewer = evaluate(env=env, baselines=[replaced], **SHORT, **keys)
    assert fewer.policies[replaced].best_baseline_difference is None
    assert f"vs {replaced}" in str(fewer) and "vs best" not in str(fewer)
    no_bounds = evaluate(env=env, baselines=sorted(fair), **SHORT, **keys)
    assert no_bounds.conditions["best_baseline"] == score.best_baseline
