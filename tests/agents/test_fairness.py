"""A report flatters no policy, and says so when it means nothing."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from bdris_agents import evaluate, load_agent, make_baseline, pretrained, train
from bdris_agents.envs import ENVS
from gymnasium import wrappers as stock
from helpers import BEAM, SWITCH, gaussian, rollout, sampled
from stable_baselines3 import PPO

from bdris_gym import InputError

SMALL = {"num_elements": 4, "num_antennas": 2, "episode_blocks": 6, "noise_dbw": -85}


class PayForAction(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward - 0.3 * float(np.mean(action)), *rest


WRAPPERS = {
    "none": [],
    "pay for the action": [PayForAction],
    "normalise": [stock.NormalizeObservation, stock.NormalizeReward],
    "stack": [lambda env: stock.FrameStackObservation(env, 2), stock.FlattenObservation],
    "rescale": [lambda env: stock.RescaleAction(env, np.float32(0.1), np.float32(1))],
}
MODES = ("combined", "switch", "threshold")


def cases():
    for record in ENVS:
        for mode in MODES if record.continuous_mode else MODES[:1]:
            boxed = mode == "threshold" or record.has_draws
            for name in WRAPPERS if boxed else list(WRAPPERS)[:-1]:
                yield pytest.param(record, mode, WRAPPERS[name], id=f"{record.id}-{mode}-{name}")


@pytest.mark.parametrize(("record", "mode", "wrappers"), list(cases()))
def test_a_baseline_handed_in_scores_exactly_its_own_row(record, mode, wrappers):
    keys = SMALL | ({"action_mode": mode, "switch_cost": 0.1} if record.continuous_mode else {})
    env = gym.make(record.id, **keys)
    for wrapper in wrappers:
        env = wrapper(env)
    names = [name for name in record.rules if name != "memory_rule"]
    names = names[:1] if mode == "threshold" else names
    mine = {f"my {name}": make_baseline(name, env) for name in names}
    scores = evaluate(mine, record.id, episodes=5, wrappers=wrappers, **keys).policies
    for name in names:
        handed_in, own = (vars(scores[row]) | {"decision_ms": 0} for row in (f"my {name}", name))
        assert handed_in == own, name


@pytest.mark.parametrize("mode", MODES)
def test_a_wrapper_scores_the_baselines_by_the_actions_of_the_users_mode(mode):
    env = gym.make(SWITCH, action_mode=mode, episode_blocks=40)
    seen = rollout(gym.make(SWITCH), [0] * 40)["observation"]
    actions = make_baseline("neyman_pearson", env).predict(seen)[0]
    keys = {"episodes": 1, "seed": 0, "episode_blocks": 40}
    scores = evaluate(action_mode=mode, wrappers=[PayForAction], **keys).policies
    expected = rollout(PayForAction(env), actions)["reward"].mean()
    assert scores["neyman_pearson"].wrapped_reward == pytest.approx(expected)
    assert scores["oracle"].reward == evaluate(**keys).policies["oracle"].reward


@pytest.mark.parametrize("wrappers", [[], [PayForAction]])
def test_built_in_rows_earn_the_same_in_every_action_mode(wrappers):
    keys = SMALL | {"num_antennas": 1, "switch_cost": 0.1, "ue_memory": True, "episodes": 5}
    found = {mode: evaluate(action_mode=mode, wrappers=wrappers, **keys) for mode in MODES}
    rewards = [{name: row.reward for name, row in each.policies.items()} for each in found.values()]
    assert rewards[0] == rewards[1] == rewards[2]
    rows = found["threshold"].policies
    assert rows["always_on"].on_share == 1 and rows["always_off"].on_share == 0
    if wrappers:  # which are shown the ends of the Box
        assert rows["always_on"].wrapped_reward == pytest.approx(rows["always_on"].reward - 0.3)
        assert rows["always_off"].wrapped_reward == pytest.approx(rows["always_off"].reward + 0.3)
    with pytest.raises(InputError, match="Make it with action_mode='combined'"):
        make_baseline("always_on", gym.make(SWITCH, action_mode="threshold", **SMALL))


@pytest.mark.slow
def test_normalised_observations_keep_the_statistics_of_training(tmp_path):
    keys = {"wrappers": [stock.NormalizeObservation], "episode_blocks": 20}
    small = {"n_envs": 16, "n_steps": 20, "batch_size": 80, "validation_episodes": 20}
    train("ppo", tmp_path, steps=4000, validate_every=2000, show_progress=False, **small, **keys)
    agent = load_agent(tmp_path)
    assert evaluate({"ppo": agent}, episodes=100, **keys).policies["ppo"].gap_closed > 0.65

    ((mean, variance),) = np.array(agent.origin.statistics["obs_rms"])
    elsewhere = {"episodes": 5, "episode_blocks": 20, "noise_dbw": -78}
    by_hand = lambda seen: agent.predict((seen - mean) / variance**0.5, deterministic=True)[0]  # noqa: E731
    expected = evaluate({"ppo": by_hand}, **elsewhere).policies["ppo"]
    assert evaluate({"ppo": agent}, **keys | elsewhere).policies["ppo"] == expected
    with pytest.raises(InputError, match="mine brings no statistics"):
        evaluate({"mine": lambda seen: 0}, episodes=1, **keys)


def test_a_normalised_reward_is_one_multiple_of_the_reward_for_all():
    scores = evaluate(env=BEAM, wrappers=[stock.NormalizeReward], episodes=3, **SMALL).policies
    scales = [scores[name].wrapped_reward / scores[name].reward for name in ("random", "optimiser")]
    assert scales[0] == pytest.approx(scales[1]) and scales[0] != pytest.approx(1)


@pytest.mark.slow
def test_baselines_are_tuned_on_the_whole_of_a_users_long_episodes():
    class BlockedLate:
        done = 0

        def links(self, rng, blocks):
            clear = self.done + np.arange(blocks) < 600
            self.done += blocks
            h = np.where(clear[:, None], 1, 1e-6 * gaussian(rng, blocks, 2))
            return h, np.full((4, 2), 1e-2), 0.1 * gaussian(rng, blocks, 4)

    found = evaluate(world=BlockedLate(), episode_blocks=1200, episodes=2, group_size=1)
    assert found.policies["power_threshold"].on_share == pytest.approx(0.5, abs=0.02)
    assert found.policies["power_threshold"].reward > 0.99 * found.policies["oracle"].reward


def warned(policies=None, **keys):
    """The warnings of a report, each of which must also be raised once, and pointed to."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("default")
        found = evaluate(policies, **{"episodes": 20, "episode_blocks": 10} | keys)
    listed = found.conditions["warnings"]
    assert sorted(listed) == sorted(str(each.message) for each in raised)
    assert ("conditions['warnings']" in str(found)) == bool(listed)
    return " ".join(listed)


@pytest.mark.parametrize(
    ("blocked", "text"),
    sampled(
        3,
        [
            (slice(5, 25), "No block that was played is blocked"),
            (slice(85, 95), "no block of the training part is blocked"),
            (slice(0, 100, 4), ""),
        ],
    ),
)
def test_a_part_with_no_blockage_is_warned_of(tmp_path, blocked, text):
    power = np.full(100, -50)
    power[blocked] = -75
    (tmp_path / "t.csv").write_text("Prx\n" + "\n".join(map(str, power)))
    found = warned(blockage_trace=tmp_path / "t.csv")
    assert text in found and ("several recordings" in found) == bool(text)
    assert "with 'Prx' as received power" in str(evaluate(blockage_trace=tmp_path, episodes=1))


def test_pilots_that_fill_the_block_and_idle_keys_are_warned_of():
    assert "pilots of neyman_pearson, always_on" in warned(coherence_symbols=150)
    assert not warned(coherence_symbols=151)
    assert "rician_k does nothing" in warned(scenario="ray_traced", rician_k=3)


def test_an_agent_of_another_site_is_warned_of(runs):
    mine = {"mine": load_agent(runs / "ppo")}
    assert "another site" not in warned(mine, noise_dbw=-75)
    assert "mine was trained at another site" in warned(mine, scenario="ray_traced")
    assert "values of region_min, region_max" in warned(mine, scenario="paper")
    origin = mine["mine"].origin
    mine["mine"].origin = origin._replace(scenario=origin.scenario | {"mix": [{}, {"rician_k": 1}]})
    assert not warned(mine, rician_k=10)


@pytest.mark.slow
def test_a_reward_wrapper_does_not_pass_for_one_that_changed_the_observations(tmp_path):
    small = {"n_envs": 4, "n_steps": 8, "batch_size": 32, "steps": 32, "validation_episodes": 2}
    normalising = [lambda env: stock.NormalizeObservation(env)]
    agent = train("ppo", tmp_path, wrappers=normalising, show_progress=False, **small)
    paying = [lambda env: PayForAction(env)]
    with pytest.raises(InputError, match="Give them again"):
        evaluate({"mine": agent}, wrappers=paying)
    assert not warned({"mine": agent}, wrappers=normalising)

    model = PPO("MlpPolicy", normalising[0](gym.make(SWITCH)), n_steps=64, seed=0).learn(64)
    with pytest.raises(InputError, match="trained on changed observations"):
        evaluate({"mine": model}, wrappers=paying, episodes=1)


def test_episodes_that_a_seed_reaches_are_not_called_held_out():
    chosen, default = (evaluate(episodes=2, episode_blocks=5, seed=seed) for seed in (0, None))
    assert "held-out" not in str(chosen) and "reset(seed=0)" in str(chosen)
    assert "held-out" in str(default) and "reset(" not in str(default)


def test_a_trained_network_meets_the_wrappers_that_a_baseline_plays_beneath():
    blind = [lambda env: stock.TransformObservation(env, lambda seen: seen.round(), None)]
    plain, wrapped = (
        evaluate(
            {"net": pretrained(BEAM)}, BEAM, episodes=2, episode_blocks=5, wrappers=each
        ).policies
        for each in ([], blind)
    )
    assert wrapped["net"].reward < 0.99 * plain["net"].reward
    assert wrapped["optimiser"].reward == plain["optimiser"].reward
