"""`precoder=action`: the agent sets the BS's precoder too."""

import gymnasium as gym
import literal
import numpy as np
import pytest
from bdris_agents import evaluate, make_baseline, panel_policy, pretrained, train
from bdris_agents.envs.beam.site_model import fit_site_model
from bdris_agents.runs.settings import resolve
from gymnasium.utils.env_checker import check_env
from helpers import BEAM, gaussian, rollout, sampled
from scipy.linalg import block_diag
from scipy.stats import unitary_group

from bdris_gym import InputError, action_layout, load_scenario, toolbox
from bdris_gym.physics import Links, Streams, closed_form, make_reward
from bdris_gym.physics.multi_user import robust
from bdris_gym.worlds import open_world

SMALL = {"scenario": "log_distance", "precoder": "action", "num_elements": 8, "num_users": 2}
THREE = {"precoder": "action", "num_users": 3, "num_antennas": 4, "num_elements": 8}
KINDS = [
    {},
    {"num_users": 5, "num_antennas": 3, "blocked_fraction": 0, "csi_error_db": 0},
    {"num_users": 1},
    {"num_users": 1, "user_antennas": 3, "num_antennas": 2},
]


@pytest.mark.parametrize("keys", KINDS)
def test_a_users_panel_and_precoder_earn_the_literal_sum_rate(keys):
    env, rng = gym.make(BEAM, **SMALL | keys), np.random.default_rng(0)
    scenario = env.unwrapped.scenario
    theta = block_diag(*unitary_group.rvs(4, 2, rng))
    W = 7 * gaussian(rng, scenario.num_antennas, scenario.num_receivers)
    policy = panel_policy(lambda h, H1, h2, scenario: (theta, W)).for_scenario(scenario)
    played = rollout(env, [policy.predict(env.reset(seed=3)[0])[0]] * 5, seed=3)
    links = open_world(scenario).episodes(Streams(3)).links(5)
    for t, (h, H1, h2) in enumerate(zip(*links[:3], strict=True)):
        H = 10 ** (85 / 20) * (h2.conj() @ theta @ H1 + h.conj())
        sent = H @ W / np.linalg.norm(W)
        rates = literal.rates_under(H, W / np.linalg.norm(W))
        if scenario.user_antennas > 1:
            rates = [np.log2(np.linalg.det(np.eye(3) + sent @ sent.conj().T).real)]
        np.testing.assert_allclose(played["user_rates"][t], rates, rtol=1e-4)


@pytest.mark.parametrize("keys", [*KINDS, {"wiring": "band"}, {"panel_mode": "hybrid"}])
def test_the_gradient_is_that_of_finite_differences(keys):
    env, rng = gym.make(BEAM, gradient=True, **SMALL | keys), np.random.default_rng(1)
    action = rng.uniform(-0.8, 0.8, env.action_space.shape)
    gradient = rollout(env, [action])["gradient"][0]
    for part in action_layout(env).values():
        way = np.zeros_like(action)
        way[part] = 1e-5 * rng.standard_normal(len(way[part]))
        above, below = (rollout(env, [action + sign * way])["reward"][0] for sign in (1, -1))
        assert gradient @ way == pytest.approx((above - below) / 2, rel=1e-3)


def test_the_spaces_pass_gymnasiums_checker_and_a_zero_precoder_is_the_identity():
    env = gym.make(BEAM, **SMALL)
    check_env(env.unwrapped, skip_render_check=True)
    assert action_layout(env) == {"panel": slice(0, 64), "precoder": slice(64, 80)}
    zero, identity = np.zeros((2, 80))
    identity[64:] = 0.3 * np.eye(4, 2, dtype=complex).view(float).ravel()
    assert rollout(env, [zero])["reward"] == pytest.approx(rollout(env, [identity])["reward"])


@pytest.mark.parametrize(
    "keys", sampled(4, [{}, KINDS[3], {"group_size": 1, "phase_bits": 2}, {"wiring": "band"}])
)
def test_on_exact_links_every_baseline_earns_what_it_does_under_wmmse(keys):
    keys = SMALL | keys | {"draws": 6, "blocked_fraction": 0, "direct_reference_loss_db": 60}
    sent, chosen = evaluate(env=BEAM, **keys), evaluate(env=BEAM, **keys | {"precoder": "wmmse"})
    for name in sent.policies:
        assert sent.policies[name].reward == pytest.approx(chosen.policies[name].reward, rel=1e-4)


def test_a_panel_that_is_off_precodes_on_what_was_observed():
    keys = SMALL | {"blocked_fraction": 0, "csi_error_db": 0, "episode_blocks": 30}
    rates = [
        rollout(env, np.zeros((30, *env.action_space.shape)))["throughput_off"].mean()
        for env in (gym.make(BEAM, **keys), gym.make(BEAM, **keys | {"precoder": "wmmse"}))
    ]
    assert 0 < rates[0] < 0.7 * rates[1]


@pytest.mark.slow
def test_under_errors_the_optimiser_beats_a_design_that_trusts_its_links():
    def trusting(h, H1, h2, scenario):
        snr = scenario.pilot_amplitude**2
        blocks, sent = toolbox.optimise_panel(h, H1, h2, 4, snr=snr, precoder="wmmse")
        return blocks, sent.W

    def lone(h, H1, h2, scenario):
        return np.ones(8), np.outer((h2[0].conj() @ H1).conj(), np.eye(4)[0])

    keys = SMALL | {"num_users": 4, "csi_error_db": -10, "tx_power_dbm": 65, "episode_blocks": 2}
    mine = {"trusting": panel_policy(trusting), "lone": panel_policy(lone)}
    found = evaluate(mine, episodes=30, baselines=["optimiser"], **keys)
    assert all(found.lead("optimiser", name).interval[0] > 0 for name in mine)


@pytest.mark.slow
def test_phase_errors_are_fitted_from_rewards_under_ones_own_precoder():
    keys = SMALL | {"group_size": 1, "phase_error_deg": 30, "tx_power_dbm": 25}
    rates = []
    for precoder in ("action", "wmmse"):
        env = gym.make(BEAM, **keys | {"precoder": precoder})
        policy = make_baseline("optimiser", env)
        rates.append(env.step(policy.predict(env.reset(seed=0)[0])[0])[1])
        assert fit_site_model(env.unwrapped.scenario).phase_errors.any()
    assert rates[0] == pytest.approx(rates[1], rel=0.02)


@pytest.mark.slow
def test_the_built_in_networks_append_wmmse(tmp_path):
    small = {"steps": 32, "validation_episodes": 1, "episode_blocks": 2, "stages": 2}
    trained = train("gradient", tmp_path, env=BEAM, **SMALL, **small)
    for agent in (trained, pretrained(BEAM, **SMALL)):
        rates = []
        for precoder in ("action", "wmmse"):
            env = gym.make(BEAM, **SMALL | {"precoder": precoder})
            policy = agent.for_scenario(env.unwrapped.scenario)
            rates.append(env.step(policy.predict(env.reset(seed=0)[0])[0])[1])
        assert rates[0] == pytest.approx(rates[1], rel=1e-4)


@pytest.mark.parametrize(
    ("precoder", "design", "text"),
    [
        ("action", np.ones(8), r"must return the pair \(Θ, W\), with the \(4, 2\)"),
        ("action", (np.ones(8), np.ones((2, 4))), r"The W of .* shape \(2, 4\). Return \(4, 2\)"),
        ("action", (np.ones(8), np.zeros((4, 2))), "The W of .* is zero"),
        ("action", (np.ones(8), np.full((4, 2), np.nan)), "The W of .* holds NaN"),
        ("action", (2 * np.ones(8), np.ones((4, 2))), "The Θ of .* is not unitary"),
        ("wmmse", (np.ones(8), np.ones((4, 2))), "set precoder=action"),
    ],
)
def test_a_wrong_design_is_refused(precoder, design, text):
    with pytest.raises(InputError, match=text):
        evaluate(panel_policy(lambda h, H1, h2, s: design), **SMALL | {"precoder": precoder})


def test_a_mix_cannot_change_the_length_of_the_action():
    with pytest.raises(InputError, match="Set it outside the mix"):
        resolve({"algo": "ppo", "env": BEAM, "mix": [{}, {"precoder": "action"}]})


@pytest.mark.slow
def test_a_report_says_when_the_bs_knows_more_than_the_policy():
    keys = SMALL | {"csi_error_db": -10, "episodes": 2, "episode_blocks": 1, "baselines": []}
    keys |= {"num_elements": 4, "num_antennas": 2}
    for precoder, knows in (("action", False), ("rzf", True)):
        text = str(evaluate(env=BEAM, **keys | {"precoder": precoder}))
        assert ("precodes on the true H" in text) == knows and "episode_blocks" not in text


def test_the_error_that_a_design_allows_for_is_that_of_the_three_links():
    rng, missed = np.random.default_rng(0), (0.3, 0.02, 0.1)
    links = Links(
        gaussian(rng, 1, 2, 3), gaussian(rng, 1, 8, 1) * [1, 2, 0], gaussian(rng, 1, 2, 8)
    )
    h, H1, h2 = (link[0] for link in links[:3])
    theta, sizes = unitary_group.rvs(8, random_state=rng), [abs(link) ** 2 for link in (h, H1, h2)]
    spreads = sizes[0].mean(1, keepdims=True), sizes[1].mean(), sizes[2].mean(1, keepdims=True)
    e, E1, e2 = (
        np.sqrt(share * spread) * gaussian(rng, 20_000, *link.shape)
        for share, spread, link in zip(missed, spreads, (h, H1, h2), strict=True)
    )
    literal_errors = e + h2.conj() @ theta @ E1 + e2 @ theta @ H1
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(robust, "_DRAWS", 20_000)
        drawn = robust._errors(links, missed)[0]
    found, wanted = (
        np.einsum("sun,sum->unm", x, x.conj()) / len(x) for x in (drawn, literal_errors)
    )
    np.testing.assert_allclose(found, wanted, atol=0.05 * abs(wanted).max())


@pytest.mark.parametrize(("snr_db", "served"), [(20, 3), (90, 1)])
def test_a_robust_design_serves_fewer_users_as_leaks_outgrow_the_noise(snr_db, served):
    rng, reward = np.random.default_rng(0), make_reward(load_scenario(**THREE))
    h = 10 ** (snr_db / 20) * np.eye(3, 4, dtype=complex)[None]
    links = Links(h, 1e-3 * gaussian(rng, 1, 8, 4), 1e-3 * gaussian(rng, 1, 3, 8))
    actions = robust.robust(reward, links, (0.03,) * 3, lambda some, _: closed_form(reward, some))
    assert (reward.paid(links, actions).served.rates > 1).sum() == served
