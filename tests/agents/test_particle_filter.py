"""`particle_filter`: its mathematics, what it learns, and that it uses only what it paid for."""

import functools
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from bdris_agents import evaluate, make_baseline
from bdris_agents.envs.probe import belief
from bdris_agents.envs.probe.doppler import Doppler
from bdris_agents.envs.probe.particle_filter import ParticleFilter, best_beams
from bdris_agents.envs.probe.probes import Effort, Outlook, next_probes
from bdris_agents.envs.probe.site import learn_site
from bdris_agents.play.loop import blocks
from helpers import PROBE, gaussian

from bdris_gym import InputError, observed_probes
from bdris_gym.envs import track_scenario


@functools.cache
def untuned(**keys):
    return ParticleFilter(learn_site(track_scenario(None, **{"episode_blocks": 20} | keys)))


def played(rule, count, seed=0, *keys):
    envs = gym.make_vec(PROBE, count, scenario=rule.site.scenario)
    steps = list(blocks(rule, envs, seed))
    return [np.array([step[key] for step in steps]) for key in keys]


def test_the_likelihood_is_the_gaussian_density_averaged_over_the_phase():
    rng = np.random.default_rng(0)
    pilots, responses, roots = gaussian(rng, 1, 3), gaussian(rng, 1, 3, 5), gaussian(rng, 2, 3, 6)
    noise, powers, foreseen = roots @ roots.conj().swapaxes(1, 2), np.array([0.5, 3]), 1 - 2j
    turns = np.exp(2j * np.pi * np.arange(200) / 200)
    wanted = np.empty((2, 5))
    for state, ray in np.ndindex(2, 5):
        a = np.sqrt(powers[state]) * responses[0, :, ray]
        covariance = noise[state] + belief._FADING * np.outer(a, a.conj())
        errors = pilots - np.sqrt(1 - belief._FADING) * turns[:, None] * a
        exponent = -np.einsum("tk,kl,tl->t", errors.conj(), np.linalg.inv(covariance), errors)
        density = np.exp((exponent + foreseen * turns.conj()).real)
        wanted[state, ray] = density.mean() / np.linalg.det(covariance).real
    found = belief.likelihood(pilots, noise[None], responses, powers, foreseen)[0][0]
    np.testing.assert_allclose(found, wanted / wanted.max(), rtol=0.08)


def test_each_particle_is_drawn_as_often_as_its_weight_says():
    weights = np.random.default_rng(0).dirichlet(np.ones(7), 3)
    users = np.broadcast_to(np.arange(7)[:, None], (3, 7, 1))
    found = belief.drawn(users, weights, 50, np.array([0, 0.5, 1 - 1e-16]))
    assert abs((found == np.arange(7)).sum(axis=1) - 50 * weights).max() <= 1


def test_a_steady_doppler_shift_is_foretold():
    doppler = Doppler.unknown(1)
    for block in range(12):
        doppler = doppler.updated(np.array([8 * np.exp(2j * block)])).predicted(0.99)
    assert abs(doppler.mean[0] - np.exp(2j * 12)) < 0.2


def test_on_a_known_channel_the_two_paths_add_in_phase():
    rng = np.random.default_rng(0)
    direct, gain, feed = gaussian(rng, 9, 4), gaussian(rng, 9, 1), gaussian(rng, 4)
    outer = direct[:, :, None] * direct[:, None].conj()
    known = belief.Estimate(None, abs(gain[:, 0]) ** 2, direct * gain.conj(), outer)
    (_, off), (beam, on), phase = best_beams(known, feed)
    got = abs(((direct + np.exp(1j * phase[:, None]) * gain * feed) * beam).sum(axis=1)) ** 2
    turns = np.exp(2j * np.pi * np.arange(720) / 720)[:, None, None]
    best = (abs(direct + turns * gain * feed) ** 2).sum(axis=2).max(axis=0)
    np.testing.assert_allclose([got, on], [best, best], rtol=1e-3)
    np.testing.assert_allclose(off, (abs(direct) ** 2).sum(axis=1))


def test_it_learns_the_blockage_and_the_directions_of_the_model():
    site = untuned(episode_blocks=60, mean_blocked_blocks=10, blocked_fraction=0.3).site
    ray, scatter, _, shares, transitions, _ = site.blockage
    assert shares[-1] == pytest.approx(0.7, abs=0.04)
    assert 1 - transitions[-1, -1] == pytest.approx(0.3 / 0.7 / 10, rel=0.2)
    assert ray[-1] / (6 * scatter[-1]) == pytest.approx(100, rel=0.25)  # the K factor
    assert ray[0] < 1e-3 * ray[-1]
    scenario = site.scenario
    points = np.random.default_rng(0).uniform(scenario.region_min, scenario.region_max, (9999, 3))
    rays = [points - end for end in (scenario.ris_position, scenario.bs_position)]
    cosines = np.hstack([each / np.linalg.norm(each, axis=1, keepdims=True) for each in rays])
    found, wanted = site.motion.users[:, :3], cosines[:, [0, 1, 3]]
    np.testing.assert_allclose(found.std(axis=0), wanted.std(axis=0), rtol=0.15)
    assert np.corrcoef(found[:, 0], found[:, 2])[0, 1] > 0.9


def test_it_finds_the_user():
    actions, positions = played(untuned(), 16, 0, "action", "position")
    rays = positions - untuned().site.scenario.ris_position
    wanted = rays[..., :2] / np.linalg.norm(rays, axis=-1, keepdims=True)
    assert np.median(abs(actions[10:, :, 1:3] - wanted[10:])) < 0.03  # a tenth of a beam


def test_an_episode_is_the_same_in_any_batch():
    (together,), (alone,) = played(untuned(), 5, 0, "action"), played(untuned(), 1, 3, "action")
    np.testing.assert_array_equal(together[:, 3], alone[:, 0])


def test_what_was_not_paid_for_changes_no_action():
    rule = untuned(coherence_symbols=100)
    seen, actions = played(rule, 3, 0, "seen", "action")
    unsent = rule.coding.observed(seen).repeats == 0
    assert unsent[1:].any()
    pilots = seen[..., rule.coding.layout["pilots"]]
    pilots[unsent.repeat(2, axis=-1)] = 2.0
    state = rule.start(seen[0], range(3))  # and there is no env to look into
    for observations, wanted in zip(seen, actions, strict=True):
        found, state = rule.act(observations, state)
        np.testing.assert_array_equal(found, wanted)


def test_a_resting_panel_plays_no_part():
    rules = (replace(untuned(), panel_effort=0.0), untuned())
    (resting, on), (_, usual) = (played(rule, 4, 0, "seen", "ris_on") for rule in rules)
    probes = untuned().coding.observed(resting)
    assert not on.any() and not (probes.settings.on * probes.repeats).any()
    assert usual.any()


def silent(rng, blocks):
    return np.zeros((blocks, 2)), np.ones((4, 2)) * 1e-3, np.zeros((blocks, 4))


def rayleigh(rng, blocks):
    return [1e-2 * gaussian(rng, blocks, *shape) for shape in ((3,), (9, 3), (9,))]


@pytest.mark.filterwarnings("ignore::bdris_gym.InputWarning")
@pytest.mark.parametrize(
    "keys",
    [
        {"noise_dbw": -300},
        {"noise_dbw": -300, "tx_power_w": 1e30},
        {"noise_dbw": 300},
        {"num_antennas": 1, "num_elements": 1, "group_size": 1, "num_probes": 1},
        {"num_probes": 64, "num_elements": 8},
        {"coherence_symbols": 1},
        {"blocked_fraction": 1, "step_m": 0, "rician_k": 1e12},
        {"episode_blocks": 1},
        {"world": silent},
        {"world": rayleigh, "group_size": 1},
    ],
)
def test_it_plays_at_the_limits(keys):
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        (rewards,) = played(untuned(**{"episode_blocks": 6} | keys), 3, 0, "reward")
    assert (rewards >= 0).all()


def test_it_plays_in_a_users_loop():
    env = gym.make(PROBE, episode_blocks=4)
    rule, (seen, _) = make_baseline("particle_filter", env), env.reset(seed=0)
    first = state = None
    for _ in range(4):
        action, state = rule.predict(seen, state)
        first = action if first is None else first
        assert action in env.action_space
        seen = env.step(action)[0]
    assert observed_probes(env, seen).repeats.any() and (action != first).any()
    with pytest.raises(InputError, match="shape"):
        rule.predict(seen[:-1])


@pytest.mark.slow
def test_tuning_rests_a_panel_that_costs_more_than_it_gives():
    env = gym.make(PROBE, episode_blocks=30, on_cost=20)
    assert make_baseline("particle_filter", env).panel_effort == 0


@pytest.mark.filterwarnings("ignore::bdris_gym.InputWarning")
def test_a_diagonal_panel_has_its_bound():
    found = evaluate(
        env=PROBE, baselines=["perfect_csi"], episodes=2, episode_blocks=3, phase_bits=1
    )
    assert found.policies["perfect_csi"].reward > 0


def test_a_files_few_walks_rule_out_no_direction():
    users = untuned(channels="bdris_gym:wall.npz").site.motion.users
    assert np.histogramdd(users[:, :3], 4, [(-1, 1)] * 3)[0].all()


def test_the_filter_is_not_told_in_which_direction_a_user_stands():
    site = untuned(ue_position=(26, 24, 11)).site
    users = site.motion.users[:256]
    assert (np.histogram2d(*users[:, :2].T, 3, [(-1, 1)] * 2)[0] > 15).all()
    assert np.ptp(users[:, 2]) > 1.8
    moved = users[None]
    for luck in np.linspace(0, 0.9, 30):  # nor does its model of motion lead there
        moved = site.motion.moved(moved, 0.0, np.array([luck]))
    assert np.median(abs(moved[0, :, :3] - users[:, :3])) < 0.05


@pytest.mark.slow
def test_the_filter_finds_a_user_in_a_flat_layout_with_a_log_distance_law():
    keys = {"bs_position": (0, 0, 0), "ris_position": (50, 5, 0), "ue_position": (48, 2, 0)}
    keys |= {"ue_radius_m": 2, "element_pattern": "isotropic", "noise_dbw": -100}
    keys |= {"reference_loss_db": 30, "path_loss_exponent": 2.2, "direct_path_loss_exponent": 4}
    rows = ["tracker", "particle_filter"]
    found = evaluate(env=PROBE, baselines=rows, episodes=30, episode_blocks=80, **keys)
    assert found.lead("particle_filter", "tracker").interval[0] > 0


def test_probes_scout_for_a_stronger_user_only_if_this_one_seems_weak():
    site = untuned(noise_dbw=-90).site
    newcomers = site.motion.newcomers(32, np.array([0.3]))

    def scouts(level):
        users = np.zeros((1, 64, 12), np.float32)
        users[..., 3] = level
        outlook = Outlook(users, site.blockage.shares[None], np.zeros((1, 1, 2)), newcomers, None)
        effort = Effort(np.full((1, 1), 8.0), 1, 2, 0.7)
        probes, repeats = next_probes(site, outlook, effort, np.full((4, 1, 1), 0.5))
        aims = np.dstack([probes.ux, probes.uy])[probes.on & (repeats > 0)]
        return np.isclose(aims[:, None], newcomers[..., :2]).all(axis=2).any(axis=1).sum()

    assert scouts(newcomers[..., 3].min() - 1.5) == 4 and scouts(newcomers[..., 3].max()) == 0


@pytest.mark.parametrize("correlation", [0, 0.7, 0.98])
def test_the_filter_learns_how_long_scattering_persists(correlation):
    site = untuned(rician_k=3, fading_correlation=correlation).site
    assert site.blockage.persistence == pytest.approx(correlation, abs=0.04)


def test_with_two_probes_it_gathers_a_persistent_channel_over_several_blocks():
    rule = untuned(rician_k=0, fading_correlation=0.99, num_probes=2, noise_dbw=-80)
    site = replace(rule.site, blockage=rule.site.blockage.without_ray())
    rule = replace(rule, site=site, panel_effort=0.0, particles=128)
    forgetful, remembering = (
        played(replace(rule, remembers=each), 20, 0, "reward")[0][5:].mean()
        for each in (False, True)
    )
    assert remembering > forgetful + 1  # six beams hold three times the power of two


def test_a_panel_with_wild_phase_errors_is_learned_by_its_strongest_lobe():
    ideal, wild = (untuned(phase_error_deg=error).site for error in (0, 120))
    loss = np.mean(ideal.motion.users[:, 3] - wild.motion.users[:, 3])
    assert 0.6 < loss < 1.3  # in nepers. The ideal direction would be down by 1.7 on average.
