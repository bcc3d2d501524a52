import gymnasium as gym
import numpy as np
import pytest
from bdris_agents import evaluate, make_baseline
from bdris_agents.envs.beam.panels import DesignedPanel, RandomPanel
from bdris_agents.envs.beam.site_model import fit_site_model
from helpers import BEAM, gaussian, sampled

from bdris_gym.envs import beam_scenario, observed_links
from bdris_gym.physics import Effort, Panel, make_reward, optimise

LARGE = "multi_user_large"


@pytest.fixture(autouse=True)
def small_fitting_set(monkeypatch):
    monkeypatch.setattr("bdris_agents.envs.beam.site_model._EPISODES", 2048)


class Blocks:
    """The first blocks of some episodes, on which any actions can be tried."""

    def __init__(self, count, **keys):
        self.envs = gym.make_vec(BEAM, count, episode_blocks=1, part="test", **keys)
        self.scenario = self.envs.unwrapped.scenario
        self.seen = self.envs.reset(seed=0, options={"keep": True})[0]

    def rewards(self, actions):
        self.envs.reset(seed=0, options={"keep": True})
        return self.envs.step(actions)[1]

    def optimised(self, **options):
        return self.rewards(
            DesignedPanel(self.scenario, True, **options).predict(self.seen)[0]
        ).mean()


def local_search(blocks, actions, moves):
    """Keeps each move that raises the env's own reward, block by block."""
    actions = actions.copy()
    best = blocks.rewards(actions)
    for move in moves:
        trial = move(actions.copy())
        rewards = blocks.rewards(trial)
        actions[rewards > best], best = trial[rewards > best], np.maximum(rewards, best)
    return best.mean()


def element_moves(elements, levels):
    def move(element, level):
        def setting(actions):
            actions.view(np.complex64)[:, element] = np.exp(2j * np.pi * level / levels)
            return actions.clip(-1, 1)

        return setting

    return [move(element, level) for element in range(elements) for level in range(levels)]


def coordinate_moves(size):
    nudges = [step * unit for step in (0.2, -0.2, 0.03, -0.03) for unit in np.eye(size)]
    return [lambda actions, nudge=nudge: (actions + nudge).clip(-1, 1) for nudge in nudges]


@pytest.mark.parametrize(
    "keys",
    sampled(
        7,
        [
            {"group_size": 1, "min_amplitude": 0.2},
            {"group_size": 1, "phase_bits": 1},
            {"group_size": 1, "phase_bits": 4, "min_amplitude": 0},
            {"group_size": 1, "phase_bits": 2, "phase_error_deg": 40},
            {"group_size": 1, "phase_bits": 2, "scenario": "wmmse"},
            {"group_size": 1, "min_amplitude": 0.2, "user_antennas": 2},
            {"insertion_loss_db": 10, "blockage_loss_db": 25},
            {"off_leakage_db": 0},
            {"phase_error_deg": 60},
            {"phase_error_deg": 150, "reciprocal": True},
            {"phase_error_deg": 60, "wiring": "band"},
            {"scenario": "tree"},
            {"scenario": "wmmse"},
            {"scenario": "mimo"},
        ],
    ),
    ids=str,
)
def test_no_local_search_improves_on_the_optimiser(keys):
    blocks = Blocks(32, **keys)
    scenario, found = blocks.scenario, blocks.optimised()
    for searches in (True, False):
        start = DesignedPanel(scenario, searches).predict(blocks.seen)[0]
        if scenario.group_size == 1:
            moves = 3 * element_moves(16, 2 ** (scenario.phase_bits or 4))
        else:
            moves = coordinate_moves(start.shape[1])
        assert local_search(blocks, start, moves) < 1.005 * found


@pytest.mark.parametrize("error_db", [-10, 0])
@pytest.mark.slow
def test_with_noisy_links_no_simple_fix_improves_on_the_optimiser(error_db):
    """A search may not see the true links here. It may try other estimates, and stop early."""
    noisy, exact = Blocks(400, csi_error_db=error_db), Blocks(400)
    found, feed = noisy.optimised(), [*range(24, 216), -3]
    known_feed = noisy.seen.copy()
    known_feed[:, feed] = exact.seen[:, feed]
    for seen in (noisy.seen, known_feed):
        assert (
            noisy.rewards(DesignedPanel(exact.scenario, True).predict(seen)[0]).mean()
            < 1.005 * found
        )
    assert max(noisy.optimised(effort=Effort(rounds)) for rounds in (0, 3, 10)) < 1.005 * found
    assert found < exact.optimised()


@pytest.mark.parametrize(
    ("keys", "least"),
    [
        ({"group_size": 1, "min_amplitude": 0.2}, 9.65),
        ({"group_size": 1, "phase_bits": 1, "scenario": LARGE}, 19.9),
        ({"csi_error_db": 0}, 10.8),
    ],
)
@pytest.mark.slow
def test_the_optimiser_reaches_what_plain_methods_reached(keys, least):
    """Element-by-element search gave the first two, and an averaged feed the third."""
    assert Blocks(600, **keys).optimised() > least


@pytest.mark.slow
def test_a_tree_gives_7_percent_more_than_a_diagonal_panel():
    tree = Blocks(100, scenario=LARGE, wiring="band", group_size=36)
    diagonal = Blocks(100, scenario=LARGE, group_size=1).optimised()
    assert tree.optimised() > 1.07 * diagonal
    assert tree.optimised(diagonal=True) == pytest.approx(diagonal, rel=1e-4)
    assert RandomPanel(tree.scenario).predict(tree.seen)[0].shape == (100, 71)


@pytest.mark.slow
def test_the_site_model_knows_a_fixed_feed_and_shrinks_a_fresh_one():
    def errors(**keys):
        noisy, exact = Blocks(200, csi_error_db=0, **keys), Blocks(200, **keys)
        true = observed_links(exact.seen, exact.scenario).H1
        found = fit_site_model(noisy.scenario).links(noisy.seen)[0].H1
        return np.mean(abs(found - true) ** 2) / np.mean(abs(true) ** 2)

    assert errors() < 0.01
    assert errors(feed_scatter="fresh") == pytest.approx(1 / 2, abs=0.02)  # e/(1 + e)


@pytest.mark.slow
def test_the_site_model_sees_only_the_training_part_and_copes_with_another(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "moved.npz"
    H1 = 1e-3 * gaussian(rng, 2, 16, 4).repeat([60, 40], axis=0)
    h, h2 = 1e-6 * gaussian(rng, 100, 2, 4), 1e-2 * gaussian(rng, 100, 2, 16)
    np.savez(path, h=h, H1=H1, h2=h2, format_version=2)
    blocks = Blocks(20, channels=path, csi_error_db=-20)
    found = fit_site_model(blocks.scenario)
    assert abs(np.corrcoef(found.estimators[1].mean, H1[0].ravel())[0, 1]) > 0.999
    np.testing.assert_allclose(found.links(blocks.seen)[0].H1.mean(axis=0), 1e5 * H1[-1], atol=12)

    np.savez(path, h=h, H1=H1[::-1], h2=h2, format_version=2)
    assert fit_site_model(blocks.scenario) is not found
    assert fit_site_model(blocks.scenario) is fit_site_model(blocks.scenario)


@pytest.mark.slow
def test_the_site_model_finds_the_phase_errors_from_rewards_alone():
    for keys, degrees in (
        ({}, 0.5),
        ({"precoder": "wmmse", "num_users": 4}, 0.5),
        ({"csi_error_db": 0}, 6),
    ):
        scenario = beam_scenario(None, phase_error_deg=60, **keys)
        missed = np.exp(1j * (fit_site_model(scenario).phase_errors - Panel(scenario).phase_errors))
        assert np.angle(missed / missed.mean(), deg=True).std() < degrees


def earnings(**keys):
    found = evaluate(env=BEAM, **{"episodes": 8, "episode_blocks": 30} | keys)
    return {name: score.reward for name, score in found.policies.items()}, str(found)


def periodogram_peak(scenario):
    """A rival of the optimiser's estimator: the ray at the peak of a smoothed 2-D periodogram."""
    reward, known = make_reward(scenario), fit_site_model(scenario)

    class Rival:
        def predict(self, seen, state, episode_start, deterministic):
            h2 = observed_links(seen, scenario).h2
            spectrum = np.fft.fft2(h2.reshape(*h2.shape[:2], 6, 6), (24, 24))
            state = abs(spectrum) ** 2 + (0 if state is None else 0.7 * state)
            peak = state == state.max(axis=(2, 3), keepdims=True)
            ray = 16 * np.fft.ifft2(spectrum * peak)[..., :6, :6].reshape(h2.shape)
            links = known.links(seen)[0]._replace(h2=0.9 * ray + 0.07 * (h2 - ray))
            return optimise(reward, links).clip(-1, 1), state

    return Rival()


@pytest.mark.slow
def test_on_poor_estimates_the_optimiser_beats_a_smoothed_periodogram():
    scenario = beam_scenario(LARGE, csi_error_db=5)
    rates, text = earnings(policies={"rival": periodogram_peak(scenario)}, scenario=scenario)
    assert rates["optimiser"] > rates["rival"] > 22
    assert "still precodes on the true H" in text


@pytest.mark.slow
def test_the_estimators_memory_ends_with_its_episode():
    envs = gym.make_vec(BEAM, 3, scenario=LARGE, csi_error_db=5)
    rule, first = make_baseline("closed_form", envs), envs.reset(seed=0)[0]
    actions, state = rule.predict(first)
    second = envs.step(actions)[0]
    afresh = rule.predict(second, episode_start=np.ones(3, bool))[0]
    mixed = rule.predict(second, state, np.array([True, False, True]))[0]
    assert abs(mixed[1] - afresh[1]).max() > 0.01
    np.testing.assert_allclose(mixed[::2], afresh[::2], atol=1e-5)


@pytest.mark.slow
def test_rays_and_memory_are_used_only_where_they_pay(tmp_path):
    """Each user of this file has a fixed link that is no ray, and a mean tells all of it."""
    rng, path = np.random.default_rng(0), tmp_path / "still.npz"
    links = {"h": (1, 2, 4), "H1": (1, 16, 4), "h2": (1, 2, 16)}
    gains = {"h": 1e-9, "H1": 1e-3, "h2": 1e-2}
    np.savez(path, format_version=2, **{k: gains[k] * gaussian(rng, *links[k]) for k in links})
    keys = {"channels": path, "reciprocal": True, "episodes": 2, "episode_blocks": 10}
    exact, faulty = (
        earnings(**keys, **faults)[0] for faults in ({}, {"csi_error_db": 0, "phase_error_deg": 90})
    )
    assert faulty["optimiser"] > 0.98 * exact["optimiser"] > faulty["diagonal_optimiser"]

    jumping = beam_scenario(None, csi_error_db=0, step_m=3.1, access_rician_k=100)
    assert fit_site_model(jumping).estimators[2].memory == 0
    assert fit_site_model(jumping.replace(step_m=0)).estimators[2].memory > 0.7


def test_a_phase_fit_that_earns_less_is_not_kept(monkeypatch):
    wrong = np.random.default_rng(0).uniform(-3, 3, 16)
    monkeypatch.setattr("bdris_agents.envs.beam.site_model.fit_phase_errors", lambda *_: [wrong])
    assert not fit_site_model(beam_scenario(None, phase_error_deg=11)).phase_errors.any()


@pytest.mark.slow
def test_near_a_cliff_of_wmmse_the_env_pays_what_the_optimiser_computed():
    blocks = Blocks(120, scenario="wmmse", num_users=6, blockage_loss_db=3)
    actions = DesignedPanel(blocks.scenario, True).predict(blocks.seen)[0]
    links = observed_links(blocks.seen, blocks.scenario)
    computed = make_reward(blocks.scenario)(links, actions).sum_rate
    assert (blocks.rewards(actions) > 0.999 * computed).all()


def test_the_closed_form_adds_to_strong_direct_links():
    for keys in ({"num_users": 1}, {}, {"user_antennas": 2}):
        rates, _ = earnings(blockage_loss_db=12, episode_blocks=1, episodes=60, **keys)
        assert rates["closed_form"] > max(rates["without_ris"], rates["random"]) + 0.2
