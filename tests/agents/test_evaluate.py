import csv
import json
import pickle
import re
import shutil
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from bdris_agents import BDRISVecEnv, evaluate, make_baseline
from bdris_agents.commands.evaluate import main
from bdris_agents.commands.train import main as train
from bdris_agents.reports.table import score_rows, text_table, with_scores
from helpers import FIXTURES, SWITCH, TINY, TRACK, rollout, sampled, sets
from PIL import Image
from scipy import stats
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from bdris_gym import InputError

BASELINES = [
    "neyman_pearson",
    "always_off",
    "always_on",
    "power_threshold",
    "memory_rule",
    "oracle",
]


def report(out, *arguments):
    assert main([*map(str, arguments), "--episodes", "4", "--out", str(out)]) == 0
    return json.loads((out / "results.json").read_text())


def test_every_figure_equals_a_plain_loop_over_the_env():
    keys = {"on_cost": 0.2, "episode_blocks": 30}
    score = evaluate({"mine": lambda seen: 5}, episodes=260, seed=2, **keys).policies["mine"]
    env = gym.make(SWITCH, **keys)
    ours, paper = ([rollout(env, [a] * 30, 2_000_000 + i) for i in range(260)] for a in (5, 4))
    ours, paper = ({k: np.array([e[k] for e in each]) for k in each[0]} for each in (ours, paper))
    test = stats.ttest_rel(ours["reward"].mean(axis=1), paper["reward"].mean(axis=1))
    oracle = np.maximum(ours["throughput_off"], ours["throughput_on"] - 0.2).mean()
    difference = (ours["reward"] - paper["reward"]).mean()
    expected = {
        "throughput": ours["throughput"].mean(),
        "reward": ours["reward"].mean(),
        "ratio": ours["throughput"].mean() / paper["throughput"].mean(),
        "difference": difference,
        "difference_interval": tuple(test.confidence_interval()),
        "gap_closed": difference / (oracle - paper["reward"].mean()),
        "percentile_5": np.percentile(ours["throughput"], 5),
        "on_share": ours["ris_on"].mean(),
        "pilot_overhead": ours["pilots"].mean() / 1000,
        "los_accuracy": np.mean(ours["ris_on"] == ~ours["los"]),
    }
    for name, value in expected.items():
        assert getattr(score, name) == pytest.approx(value), name


def test_a_policy_with_state_is_told_where_episodes_start():
    class FirstBlockOnly:
        def predict(self, observation, state, episode_start, deterministic):
            assert (state is None) == episode_start.all()
            return episode_start.astype(int), "carried"

    scores = evaluate({"first": FirstBlockOnly()}, episodes=2, episode_blocks=20).policies
    assert scores["first"].on_share == 1 / 20


def test_undefined_figures_are_none_and_not_nan(tmp_path):
    evaluation = evaluate(episodes=1, episode_blocks=20, coherence_symbols=1)
    evaluation.save(tmp_path)
    score = json.loads((tmp_path / "results.json").read_text())["policies"]["oracle"]
    assert score["ratio"] is score["gap_closed"] is score["difference_interval"] is None


@pytest.mark.draws
def test_the_report_of_two_runs(runs, tmp_path, capsys):
    options = ["--references", "--animate", "ppo", "always_off", *sets(episode_blocks=5)]
    results = report(tmp_path, runs / "ppo", runs / "dqn", *options)
    names = ["ppo", "dqn", *BASELINES, "always_on_protocol", "perfect_csi"]
    assert list(results["policies"]) == names
    with (tmp_path / "results.csv").open() as file:
        rows = {row["policy"]: float(row["throughput"]) for row in csv.DictReader(file)}
    assert rows == {name: results["policies"][name]["throughput"] for name in names}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.findall(r'src="([^;]*)', page) == ["data:image/png"] * 3 + ["data:image/gif"]
    assert "http" not in re.sub(r"base64,[^\"]*", "", page)
    assert f"{rows['dqn']:.3f}" in page and f"{rows['dqn']:.3f}" in capsys.readouterr().out
    with Image.open(tmp_path / "animation.gif") as animation:
        assert animation.n_frames == 5


def test_the_runs_own_scenario_is_used_unless_another_is_asked_for(runs, tmp_path):
    assert report(tmp_path, runs / "ppo")["episode_blocks"] == 20
    asked = report(tmp_path, runs / "ppo", "--scenario", "slow", *sets(num_elements=16))["scenario"]
    assert (asked["coherence_symbols"], asked["num_elements"]) == (3500, 16)
    assert list(report(tmp_path)["policies"]) == BASELINES


def test_runs_of_different_action_modes_and_the_same_name(runs, tmp_path):
    other = tmp_path / "ppo"
    assert train([*TINY["ppo"], *sets(action_mode="threshold"), "--out", str(other)]) == 0
    oracle = shutil.copytree(other, tmp_path / "oracle")
    names = list(report(tmp_path / "out", runs / "ppo", other, oracle)["policies"])
    assert names == [f"{runs.name}/ppo", f"{tmp_path.name}/ppo", "./oracle", *BASELINES]


def test_a_channel_file_report_names_its_parts_and_drops_los_accuracy(runs, tmp_path):
    stored = np.load(FIXTURES / "channels_v1.npz")
    np.savez(tmp_path / "c.npz", **{name: stored[name] for name in ("h", "H1", "h2")})
    results = report(tmp_path, runs / "dqn", *sets(channels=tmp_path / "c.npz"))
    assert results["channel_parts"] == {"train": [0, 11], "validation": [12, 15], "test": [16, 19]}
    assert "los_accuracy" not in results["policies"]["dqn"]
    assert "evaluated on blocks 16 to 19" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", sampled(2, ["=1+1 <b>&[red]$\\frac$ é\x1b[2J", "_hidden 日本"]))
@pytest.mark.draws
def test_run_names_stay_text(runs, tmp_path, capsys, name):
    run = shutil.copytree(runs / "ppo", tmp_path / name)
    assert (
        name
        in report(tmp_path / "out", run, "--animate", name, "always_on", *sets(episode_blocks=2))[
            "policies"
        ]
    )
    shown = name.replace("\x1b", "\\x1b")
    assert shown in capsys.readouterr().out
    assert "<b>" not in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    with (tmp_path / "out/results.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.DictReader(file))["policy"] == "'" * name.startswith("=") + shown


def test_bad_input(runs, tmp_path, refused):
    def message(*arguments):
        return refused(main, *arguments, "--out", tmp_path / "out")

    slow = shutil.copytree(runs / "dqn", tmp_path / "slow")
    (slow / "run.json").write_text((slow / "run.json").read_text().replace('ols": 1000', 'ols": 9'))
    assert "coherence_symbols is 1000 for ppo and 9 for slow" in message(runs / "ppo", slow)
    assert "trained with num_antennas = 6" in message(runs / "ppo", *sets(num_antennas=8))
    assert "trained on BDRIS-Switch-v0" in message(runs / "ppo", "--env", TRACK)
    assert "no run folder" in message(tmp_path / "gone")
    assert "no run.json" in message(runs)
    assert "bdris_agents.evaluate(" in message(runs / "ppo" / "best_model.zip")
    assert "episodes" in message("--episodes", "0")
    assert "limit" in message(*sets(episode_blocks=10**6))
    assert "Did you mean 'always_on'" in message("--animate", "always_off", "alwayson")
    (slow / "best.safetensors").unlink()
    assert "best.safetensors is missing" in message(slow)


def test_a_gap_that_is_all_but_closed_gives_no_absurd_share():
    scores = evaluate(episodes=2, episode_blocks=20).policies
    scores = {name: replace(scores["oracle"], gap_closed=float(name)) for name in ("-2", "-482")}
    assert [row["Gap closed"] for row in score_rows(scores, SWITCH)] == ["-200.0%", "< -1000%"]


def test_a_narrow_terminal_gets_every_number_in_several_tables():
    rows = score_rows(evaluate(episodes=2, episode_blocks=20).policies, SWITCH)
    narrow = text_table(rows, 60)
    assert max(map(len, narrow.splitlines())) <= 60
    assert sorted(re.findall(r"\d+\.\d+", narrow)) == sorted(
        re.findall(r"\d+\.\d+", text_table(rows))
    )


def test_a_table_shows_the_columns_that_its_scores_have():
    score = {"throughput": 2, "reward": 1.5, "ratio": None, "gap_closed": 0.25, "on_share": 0.5}
    score |= {"gap_closed_interval": (0.2, 0.3), "on_share_interval": (0.4, 0.6)}
    score |= {"tracker_difference": -0.1, "tracker_difference_interval": (-0.3, 0.1)}
    score |= {"wrapped_reward": 3, "wrapped_difference": None, "los_accuracy": None}
    assert list(with_scores([{"Policy": "mine"}], TRACK, [score])[0].items()) == [
        ("Policy", "mine"),
        ("Throughput", "2.000"),
        ("Reward", "1.500"),
        ("× NP", "n/a"),
        ("vs tracker (95%)", "-0.100 ± 0.200"),
        ("Your reward", "3.000"),
        ("Yours vs tracker (95%)", "n/a"),
        ("Gap closed", "25.0% [20.0%, 30.0%]"),
        ("ON", "50.0%"),
    ]


def test_an_evaluation_of_lambdas_can_be_pickled_and_knows_which_blocks_had_los():
    halved = [lambda env: gym.wrappers.TransformReward(env, lambda reward: reward / 2)]
    found = evaluate({"mine": lambda seen: 0}, episodes=1, seed=0, wrappers=halved)
    copy = pickle.loads(pickle.dumps(found))
    assert copy.policies == found.policies and str(copy) == str(found)
    assert (copy.los[0] == rollout(gym.make(SWITCH), [0] * 200)["los"]).all()


def test_a_notebook_shows_the_table_with_names_as_text():
    found = evaluate({"<b>mine": lambda seen: 0}, episodes=2, episode_blocks=20)
    assert repr(found) == str(found) and "| <b>mine " in repr(found)
    assert "<td>&lt;b&gt;mine</td>" in found._repr_html_()


def test_bad_policies():
    with pytest.raises(InputError, match="belongs to a baseline"):
        evaluate({"oracle": lambda seen: 0})
    with pytest.raises(InputError, match="is not a policy"):
        evaluate({"mine": 3})
    with pytest.raises(InputError, match="no run folder"):
        evaluate({"mine": "runs/none"})


def test_a_model_of_other_spaces_is_refused():
    short = {"episodes": 2, "episode_blocks": 5}
    on_off = PPO("MlpPolicy", gym.make(SWITCH, action_mode="switch"), seed=0)
    rule = make_baseline("always_on", gym.make(SWITCH))
    for agent in (on_off, rule):
        for keys in ({"action_mode": "threshold"}, {"env": TRACK}):
            with pytest.raises(InputError, match=r"mine (acts in|observes)"):
                evaluate({"mine": agent}, **short, **keys)
        same = [evaluate({"mine": agent}, action_mode=m, **short) for m in ("switch", "combined")]
        assert same[0].policies["mine"] == same[1].policies["mine"]
    with pytest.raises(InputError, match="mine observes"):
        evaluate({"mine": on_off}, num_antennas=4, **short)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_model_under_vec_normalize_gets_its_normaliser(tmp_path, algorithm):
    envs = VecNormalize(BDRISVecEnv(SWITCH, 4))
    model = algorithm("MlpPolicy", envs, seed=0, **({"n_steps": 64} if algorithm is PPO else {}))
    model.learn(256).save(tmp_path / "model")
    before = envs.obs_rms.mean.copy()
    policies = {
        "model": model,
        "loaded": algorithm.load(tmp_path / "model", env=envs),
        "by hand": lambda seen: model.predict(envs.normalize_obs(seen), deterministic=True)[0],
        "raw": lambda seen: model.predict(seen, deterministic=True)[0],
    }
    scores = evaluate(policies, episodes=3, episode_blocks=40).policies
    assert scores["model"] == scores["loaded"] == scores["by hand"] != scores["raw"]
    assert (envs.obs_rms.mean == before).all()
    with pytest.raises(InputError, match=r"VecNormalize\.load"):
        evaluate({"bare": algorithm.load(tmp_path / "model")}, episodes=2)


def test_a_stale_animation_goes_but_a_users_own_stays(runs, tmp_path):
    short = sets(episode_blocks=2)
    report(tmp_path, "--animate", "always_on", "always_off", *short)
    assert main(["--out", str(tmp_path), str(runs / "ppo"), *short, str(runs / "dqn")]) == 0
    assert not (tmp_path / "animation.gif").exists()
    (tmp_path / "animation.gif").write_bytes(b"GIF89a mine")
    report(tmp_path, *short)
    assert (tmp_path / "animation.gif").exists()


def test_the_shipped_agent_joins_a_report(tmp_path, capsys):
    assert main(["--pretrained", "--episodes", "5", "--out", str(tmp_path)]) == 0
    scores = json.loads((tmp_path / "results.json").read_text())["policies"]
    assert scores["pretrained"]["difference"] > 0
