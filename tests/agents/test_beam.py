import json
from dataclasses import asdict

import gymnasium as gym
import numpy as np
import pytest
from bdris_agents import Score, evaluate, load_agent, make_baseline, pretrained, train
from bdris_agents.commands import evaluate as evaluate_command
from bdris_agents.commands.train import main
from bdris_agents.envs.beam.panels import DesignedPanel
from bdris_agents.runs.settings import resolve
from helpers import BEAM, sets

from bdris_gym import InputError, protocols

ENDS = ("", "_low", "_high")
SMALL = {"episodes": 4, "episode_blocks": 15}


@pytest.mark.parametrize("keys", [{}, {"scenario": "near_surface", "rician_k": 1}])
def test_with_one_user_the_optimiser_reaches_perfect_csi(keys):
    keys = {"scenario": "multi_user", "num_users": 1, "episode_blocks": 15} | keys
    found = evaluate(env=BEAM, episodes=8, seed=0, **keys).policies["optimiser"].throughput
    bound = protocols.on_episodes("perfect_csi", range(8), **keys).throughput.mean()
    assert found == pytest.approx(bound, rel=0.005)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"reciprocal": True},
        {"num_users": 3, "num_antennas": 2},
        {"group_size": 1, "phase_bits": 1},
    ],
)
def test_the_optimiser_is_never_below_the_closed_form(keys):
    found = evaluate(env=BEAM, **SMALL, **keys)
    rates = {name: trace.throughput for name, trace in found.traces.items()}
    assert (rates["optimiser"] >= rates["closed_form"] - 1e-4).all()
    assert rates["optimiser"].mean() > rates["closed_form"].mean() > rates["random"].mean()
    assert not any(score.bound for score in found.policies.values())


def test_scores_are_what_the_env_gives():
    scores = evaluate(env=BEAM, seed=0, feed_scatter="fixed", **SMALL).policies
    env, infos = gym.make(BEAM, episode_blocks=15), []
    rule = make_baseline("diagonal_optimiser", env)
    for seed in range(4):
        observation, _ = env.reset(seed=seed)
        for _ in range(15):
            action = rule.predict(observation)[0]
            observation, *_, info = env.step(action)
            infos.append(info)
    assert not (action.reshape(4, 4, 4, 2) * (1 - np.eye(4))[:, :, None]).any()
    for name, key in (("diagonal_optimiser", "user_rates"), ("without_ris", "user_rates_off")):
        rates = np.array([info[key] for info in infos])
        assert scores[name].throughput == pytest.approx(rates.sum(axis=1).mean(), rel=1e-4)
        assert scores[name].worst_user == pytest.approx(rates.min(axis=1).mean(), rel=1e-3)
    assert (scores["random"].gap_closed, scores["optimiser"].gap_closed) == (0, 1)
    lead = scores["random"].reward - scores["optimiser"].reward
    low, high = scores["random"].optimiser_difference_interval
    assert low < scores["random"].optimiser_difference == pytest.approx(lead) and lead < high < 0
    assert Score.of(asdict(scores["random"])) == scores["random"]
    assert asdict(scores["random"])["on_share"] is None
    assert scores["closed_form"].ratio == 1 and scores["optimiser"].decision_ms > 0


@pytest.mark.slow
def test_baselines_see_only_the_estimate():
    exact, noisy = (evaluate(env=BEAM, csi_error_db=error, **SMALL).policies for error in (None, 0))
    assert noisy["optimiser"].throughput < 0.95 * exact["optimiser"].throughput
    assert noisy["random"].throughput == exact["random"].throughput


@pytest.mark.slow
def test_ppo_learns(tmp_path):
    keys = {"num_elements": 4, "num_users": 1, "episode_blocks": 10}
    agent = train("ppo", tmp_path, env=BEAM, steps=60_000, n_envs=128, learning_rate=0.01, **keys)
    assert evaluate({"ppo": agent}, BEAM, episodes=30, **keys).policies["ppo"].gap_closed > 0.5


def test_the_commands_train_and_report(tmp_path, refused):
    small = ["--env", BEAM, *sets(episode_blocks=5, n_envs=4, batch_size=8, validation_episodes=2)]
    run, out = str(tmp_path / "sac"), ["--out", str(tmp_path / "report")]
    assert (
        main(["--algo", "sac", *small, *sets(learning_starts=8), "--steps", "40", "--out", run])
        == 0
    )
    assert evaluate_command.main([run, "--episodes", "3", "--animate", "sac", "random", *out]) == 0
    results = json.loads((tmp_path / "report" / "results.json").read_text())
    assert results["reference"] == "closed_form" and "on_share" not in results["policies"]["sac"]
    page = (tmp_path / "report" / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("vs closed_form", "Worst user", "Decision (ms)"))
    columns = (tmp_path / "report" / "results.csv").read_text().splitlines()[0].split(",")
    leads = [f"{row}_difference{end}" for row in ("optimiser", "best_baseline") for end in ENDS]
    assert columns[-9:] == ["decision_ms", *leads, "best_baseline", "foresees"]
    assert "Use ppo or sac" in refused(main, "--algo", "dqn", *small, *out)
    assert "num_users = 2" in refused(evaluate_command.main, run, *sets(num_users=3), *out)
    assert "no references" in refused(evaluate_command.main, run, "--references", *out)


def test_wrappers_score_the_baselines_too():
    class Fairness(gym.Wrapper):
        def step(self, action):
            observation, _, *rest = self.env.step(action)
            return observation, rest[-1]["user_rates"].min(), *rest

    scores = evaluate(
        {"zero": lambda _: np.zeros(128)}, BEAM, wrappers=[Fairness], **SMALL
    ).policies
    for name in ("zero", "optimiser"):
        assert scores[name].wrapped_reward == pytest.approx(scores[name].worst_user)
    with pytest.raises(InputError, match="throughput_off"):
        make_baseline("without_ris", gym.make(BEAM))


def test_what_a_user_gives_overrides_the_default_network():
    tuned, own = (
        resolve({"algo": "sac", "env": BEAM, **keys}).hyperparameters["policy_kwargs"]
        for keys in ({}, {"net_arch": [8], "policy_kwargs": {"use_expln": True}})
    )
    assert "net_arch" in tuned and own == {"n_critics": 1, "use_expln": True}


@pytest.mark.slow
def test_a_large_panel_diverges_only_at_too_high_a_rate_and_then_says_so(tmp_path, refused):
    keys = sets(episode_blocks=4, validation_episodes=1, n_envs=64, batch_size=512)
    arguments = ["--algo", "ppo", "--env", BEAM, "--scenario", "multi_user_large", *keys]
    arguments += ["--steps", "4096", "--out"]
    assert main([*arguments, str(tmp_path / "default")]) == 0
    message = refused(main, *arguments, tmp_path / "fast", *sets(learning_rate=0.01))
    assert "diverged" in message and "lower learning_rate" in message
    assert load_agent(tmp_path / "fast").action_space.shape == (288,)


@pytest.mark.slow
def test_default_ppo_does_not_diverge_on_a_fully_connected_panel(tmp_path):
    keys = {"num_elements": 64, "group_size": 64, "episode_blocks": 2, "validation_episodes": 1}
    keys |= {"n_envs": 8, "n_steps": 256, "steps": 2048, "show_progress": False}
    agent = train("ppo", tmp_path, env=BEAM, **keys)
    assert all(weights.isfinite().all() for weights in agent.parameters())


@pytest.mark.slow
def test_blocks_are_decided_together_only_where_that_changes_nothing(monkeypatch):
    sizes, act = [], DesignedPanel.act

    def counted(self, observations, state):
        sizes.append(len(observations))
        return act(self, observations, state)

    monkeypatch.setattr(DesignedPanel, "act", counted)
    keys = {"env": BEAM, "episodes": 1, "episode_blocks": 260}
    together = evaluate(**keys).traces["optimiser"].reward
    assert [size for size in sizes if size > 1] == [250, 10] * 3  # single ones are timed
    monkeypatch.setattr(DesignedPanel, "is_memoryless", lambda self: False)
    np.testing.assert_allclose(evaluate(**keys).traces["optimiser"].reward, together, rtol=1e-6)
    monkeypatch.undo()
    noisy = gym.make(BEAM, csi_error_db=0).unwrapped
    assert not make_baseline("optimiser", noisy).is_memoryless()
    assert not pretrained(BEAM, noisy.scenario).is_memoryless()
