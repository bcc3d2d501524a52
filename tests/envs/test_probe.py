import copy

import gymnasium as gym
import literal
import numpy as np
import pytest
from helpers import FIXTURES, PROBE, SWITCH, TRACK, gaussian, rollout

from bdris_gym import (
    InputError,
    ProbeSetting,
    action_gradient,
    action_layout,
    observation_layout,
    observed_probes,
    probe_action,
    protocols,
)
from bdris_gym.physics import Panel, Streams, steered_panels
from bdris_gym.physics.links.streams import Stream
from bdris_gym.worlds import open_world

PARTS = ("on", "direction", "phase", "beam_shift", "beam_mix", "beam")
FAULTS = {"off_leakage_db": 6, "insertion_loss_db": 2, "phase_error_deg": 20, "min_amplitude": 0.3}


def world(rng, blocks):
    h, H1, h2 = (gaussian(rng, blocks, *shape) for shape in ((2,), (8, 2), (8,)))
    return 1e-3 * h, 1e-2 * H1, 1e-1 * h2


SITES = {
    "model": {},
    "faults": FAULTS | {"on_cost": 0.2, "switch_cost": 0.3},
    "bits": FAULTS | {"phase_bits": 2},
    "rectangle": {"num_elements": 12, "num_antennas": 3, "num_probes": 1, "feed_scatter": "fixed"},
    "file": {"channels": FIXTURES / "channels_v1.npz"},
    "world": {"world": world, "panel_columns": 2},
    "short blocks": {"coherence_symbols": 90},
}
sites = pytest.mark.parametrize("keys", SITES.values(), ids=SITES)


def some_actions(env, count):
    return np.random.default_rng(1).uniform(-0.99, 0.99, (count, *env.action_space.shape))


def some_settings(rng, antennas, *shape):
    beams, (ux, uy, turns) = gaussian(rng, *shape, antennas), rng.uniform(-1, 1, (3, *shape))
    beams /= np.linalg.norm(beams, axis=-1, keepdims=True)
    return ProbeSetting(beams, rng.random(shape) < 0.7, ux, uy, np.pi * turns)


@sites
def test_pilots_and_rewards_are_the_literal_ones(keys):
    env = gym.make(PROBE, **keys)
    scenario, layout, count = env.scenario, action_layout(env), env.scenario.num_probes
    actions = some_actions(env, min(8, env.episode_blocks))
    played = rollout(env, actions, seed=3)
    site = open_world(scenario)
    channels = site.episodes(Streams(3)).take(len(actions), with_h1=True)
    noise = Streams(3).normal(Stream.PROBE_NOISE, (len(actions), count))
    agreed = (site.bs_beam, site.incoming_ray, Panel(scenario).phase_errors)
    probes, repeats, was_on = [], np.zeros(count), False
    for block, action in enumerate(actions):
        link = (scenario, channels.h[block], channels.H1[block], channels.h2[block], *agreed)
        y = np.zeros(count, complex)
        for k in np.flatnonzero(repeats):
            y[k] = literal.steered_gain(*link, probes[k]) + noise[block, k] / np.sqrt(repeats[k])
        seen = played["observation"][block]
        compressed = np.arcsinh(abs(y)) * np.exp(1j * np.angle(y))
        np.testing.assert_allclose(seen[: 2 * count], compressed.view(float), atol=2e-5)
        np.testing.assert_allclose(observed_probes(env, seen).pilots, y, 2e-5, 2e-5)
        assert (observed_probes(env, seen).repeats == repeats).all()
        if scenario.switch_cost:
            assert seen[observation_layout(env)["was_on"]] == was_on

        data = np.hstack([action[layout[name]] for name in PARTS])
        share, on = max(1 - repeats.sum() / scenario.coherence_symbols, 0), data[0] >= 0
        rates = [
            share * np.log2(1 + abs(literal.steered_gain(*link, [state, *data[1:]])) ** 2)
            for state in (-1, 1)
        ]
        reward = rates[int(on)] - scenario.on_cost * on - scenario.switch_cost * (on != was_on)
        found = [played[key][block] for key in ("throughput_off", "throughput_on", "reward")]
        assert found == pytest.approx([*rates, reward], abs=2e-5)
        assert (played["pilots"][block], played["ris_on"][block]) == (repeats.sum(), on)
        probes = np.hstack([action[layout[f"probe_{name}"]].reshape(count, -1) for name in PARTS])
        repeats, was_on = np.round((31 ** (1 + action[layout["probe_repeats"]]) - 1) / 15), on


@pytest.mark.parametrize("site", ["model", "faults", "rectangle", "world", "short blocks"])
def test_the_gradient_matches_finite_differences(site, monkeypatch):
    monkeypatch.setattr(np, "rint", lambda repeats: repeats)
    keys = SITES[site] | {"episode_blocks": 3}
    keys["num_probes"] = min(keys.get("num_probes", 3), 3)
    env = gym.make(PROBE, gradient=True, **keys)
    first, action, last = some_actions(env, 3)
    layout, size, step = action_layout(env), len(action), 2e-4
    action[layout["on"]] = -0.5 if site == "world" else 0.5
    action[layout["probe_on"]] = [0.5, -0.5, 0.5][: keys["num_probes"]]
    if site == "short blocks":  # whose pilots fill the next one
        action[layout["probe_repeats"]] = 0.9
    weights = np.random.default_rng(2).normal(size=env.observation_space.shape)
    env.reset(seed=5)
    assert not env.step(first)[4]["previous_gradient"].any()
    info, next_info = env.step(action)[4], env.step(last)[4]

    envs = gym.make_vec(PROBE, 2 * size, **keys)
    envs.reset(seed=[5] * 2 * size)
    envs.step(np.tile(first, (2 * size, 1)))
    seen, reward, *_ = envs.step(action + step * np.vstack([np.eye(size), -np.eye(size)]))
    next_reward = envs.step(np.tile(last, (2 * size, 1)))[1]
    for values, found, tolerance in (
        (2 * reward, action_gradient(env, info, None, 0 * weights, 2), 2e-3),
        (3 * next_reward, action_gradient(env, info, next_info, 0 * weights, 0, 3), 1e-6),
        (seen @ weights, action_gradient(env, info, next_info, weights, 0, 0), 5e-3),
    ):
        np.testing.assert_allclose(
            found, (values[:size] - values[size:]) / (2 * step), 2e-3, tolerance
        )


def test_the_gradient_passes_through_rounding_and_chains_in_batches():
    infos = []
    for keys in ({}, {"phase_bits": 16}):
        envs = gym.make_vec(PROBE, 2, gradient=True, episode_blocks=2, **keys)
        envs.reset(seed=0)
        infos.append([envs.step(action)[4] for action in some_actions(envs, 2)])
    weights = np.random.default_rng(0).normal(size=envs.observation_space.shape)
    smooth, rounded = (action_gradient(envs, *each, weights, [1, 2], [3, 4]) for each in infos)
    np.testing.assert_allclose(rounded, smooth, 1e-2, 1e-2)
    alone = [{key: values[1] for key, values in info.items()} for info in infos[0]]
    assert (action_gradient(envs, *alone, weights[1], 2, 4) == smooth[1]).all()


def test_the_observation_holds_nothing_that_was_not_paid_for():
    env = gym.make(PROBE, switch_cost=0.1, episode_blocks=6)
    actions, repeats = some_actions(env, 6), action_layout(env)["probe_repeats"]
    actions[:, repeats] = -0.5  # under half a repeat
    actions[3, repeats.start + 2] = 0
    one, other = (rollout(env, actions, seed) for seed in (0, 1))
    differs = np.argwhere(one["observation"] != other["observation"])
    assert differs.tolist() == [[4, 4], [4, 5]]
    assert one["pilots"].tolist() == [0, 0, 0, 0, 2, 0]


def test_a_seed_gives_the_same_noise_whatever_the_actions():
    env = gym.make(PROBE, noise_dbw=100, episode_blocks=120)  # the pilots are noise alone
    heard = [
        observed_probes(env, rollout(env, actions)["observation"])
        for actions in (some_actions(env, 120), np.zeros((120, *env.action_space.shape)))
    ]
    busy, calm = (each.pilots * np.sqrt(each.repeats) for each in heard)
    np.testing.assert_allclose(busy, calm * (heard[0].repeats > 0), atol=1e-5)
    assert np.mean(abs(calm[1:]) ** 2) == pytest.approx(1, abs=0.1)
    assert len(np.unique(calm[1:])) == 119 * 8


def test_a_seed_gives_the_channels_of_track():
    env = gym.make(PROBE, episode_blocks=60, fading_correlation=0.5)
    track = gym.make(TRACK, episode_blocks=60, fading_correlation=0.5, normalized_pfa=0.5)
    assert env.scenario == track.scenario.replace(normalized_pfa=None)
    # Track's first codeword is the broadside one, and HOLD keeps it.
    ours = rollout(env, [probe_action(env, ProbeSetting(), ProbeSetting(), 0)] * 60)
    theirs = rollout(track, [1] * 60)
    np.testing.assert_allclose(ours["snr_db"], theirs["snr_db"], atol=0.01)
    np.testing.assert_equal([ours["los"], ours["position"]], [theirs["los"], theirs["position"]])


class Replay:
    def __init__(self, data, probes, repeats):
        self.data, self.probes, self.repeats, self.number = data, probes, repeats, 0

    def block(self, link):
        def setting(settings, *at):
            own = ProbeSetting(*(part[at] for part in settings))
            panel = steered_panels(own, link.incoming_ray, link.panel_shape)
            return own.beam, panel if own.on else None

        for probe, count in enumerate(self.repeats[self.number - 1] if self.number else []):
            for _ in range(count):
                link.probe(*setting(self.probes, self.number - 1, probe))
        self.number += 1
        return setting(self.data, self.number - 1)


@sites
def test_the_same_settings_earn_the_same_as_a_protocol(keys):
    keys = keys | {"episode_blocks": 4}
    env, rng = gym.make(PROBE, **keys), np.random.default_rng(0)
    antennas, shape = env.scenario.num_antennas, (4, env.scenario.num_probes)
    settings = some_settings(rng, antennas, 4), some_settings(rng, antennas, *shape)
    repeats = rng.integers(0, 4, shape)
    ours = rollout(env, probe_action(env, *settings, repeats), seed=2)
    theirs = protocols.on_episodes(
        Replay(*settings, repeats), [2], env.scenario, normalized_pfa=0.5
    )
    np.testing.assert_allclose(ours["throughput"], theirs.throughput[0], atol=2e-5)
    assert (ours["pilots"] == theirs.pilots[0]).all()


def test_an_observation_gives_back_the_settings_that_were_sent():
    envs, rng = gym.make_vec(PROBE, 9, "sync"), np.random.default_rng(0)
    probes, repeats = some_settings(rng, 6, 9, 8), np.arange(72).reshape(9, 8) % 65
    probes.beam[0, :2] = -envs.get_attr("bs_beam")[0], np.eye(6)[0]
    envs.reset(seed=0)
    seen = envs.step(probe_action(envs, ProbeSetting(), probes, repeats))[0]
    found = observed_probes(envs, seen)
    assert seen in envs.observation_space and (found.repeats == repeats).all()
    for ours, theirs in zip(found.settings, probes, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_zero_is_the_agreed_beam_and_a_shift_steers_it():
    env = gym.make(PROBE)
    action, layout = probe_action(env, ProbeSetting(), ProbeSetting(), 2), action_layout(env)
    action[layout["on"]] = action[layout["probe_on"]] = 0
    np.testing.assert_allclose(action, 0, atol=1e-6)
    action[layout["probe_beam_shift"]], action[layout["probe_beam_mix"]] = 0.4, 1
    env.reset(seed=0)
    beam = observed_probes(env, env.step(action)[0]).settings.beam[0]
    assert abs(literal.u(6, 0.4).conj() @ beam) == pytest.approx(1)  # the panel is at broadside


@pytest.mark.parametrize("keys", [{"noise_dbw": 300}, {"noise_dbw": -300, "tx_power_w": 1e30}])
def test_extreme_powers_and_vectors_of_no_length_stay_finite(keys):
    env = gym.make(PROBE, gradient=True, num_antennas=1, **keys)
    layout, action = action_layout(env), np.zeros(env.action_space.shape)
    plain = rollout(env, [action] * 3)
    for name in ("phase", "beam", "probe_phase", "probe_beam"):
        action[layout[name]][::2] = -0.5
    played = rollout(env, [action] * 3)
    assert all(np.isfinite(values).all() for values in played.values())
    assert played["observation"][2] in env.observation_space
    assert (played["reward"] == plain["reward"]).all()


def test_a_copy_goes_on_identically_and_results_stay_as_returned():
    envs = gym.make_vec(PROBE, 2, gradient=True, episode_blocks=3)
    envs.reset(seed=0)
    first = envs.step(some_actions(envs, 1)[0])
    kept, twin = copy.deepcopy((first, envs))
    for action in some_actions(envs, 6):
        np.testing.assert_equal(envs.step(action), twin.step(action))
    np.testing.assert_equal(first, kept)


def test_frames_show_the_probes_of_the_block_just_played():
    env = gym.make(PROBE, render_mode="ansi", num_probes=2, blocked_fraction=1)
    action = probe_action(env, ProbeSetting(), ProbeSetting(), [5, 0])
    played = rollout(env, [action] * 3)
    level = 20 * np.log10(abs(observed_probes(env, played["observation"][-1]).pilots[0]))
    assert "Block 3 | path BLOCKED | panel ON | 5 pilots" in env.render()
    assert f"Probes      {level:.1f}(5) - dB" in env.render()
    envs = gym.make_vec(PROBE, 2, render_mode="rgb_array", num_probes=2)
    envs.reset(seed=0)
    envs.step([action] * 2)
    assert [frame.shape for frame in envs.render()] == [(400, 720, 3)] * 2


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"num_probes": 0}, "num_probes"),
        ({"num_probes": 65}, "num_probes"),
        ({"num_users": 2}, "only BDRIS-Beam-v0"),
        ({"gradient": "yes"}, "True or False"),
        ({"world": world}, "Set panel_columns"),
    ],
)
def test_bad_keywords(keys, words):
    with pytest.raises(InputError, match=words):
        gym.make(PROBE, **keys)


def test_bad_calls():
    env, plain = gym.make(PROBE), ProbeSetting()
    seen = env.reset(seed=0)[0]
    for call, words in (
        (lambda: env.step(np.zeros(3)), "179 real numbers"),
        (lambda: env.step(np.full(179, np.nan)), "outside the action space"),
        (lambda: probe_action(env, plain, plain, 65), "from 0 to 64"),
        (lambda: probe_action(env, plain, plain, [1, 2]), "do not fit"),
        (lambda: probe_action(env, None, plain, 1), "Give a ProbeSetting"),
        (lambda: probe_action(env, ProbeSetting(ux=np.nan), plain, 1), "ux is out of range"),
        (lambda: probe_action(env, plain, ProbeSetting(np.zeros(6)), 1), "beam of the probes"),
        (lambda: probe_action(env, ProbeSetting(np.ones(5)), plain, 1), "beam of the data"),
        (lambda: observed_probes(env, seen[1:]), "has the shape"),
        (lambda: observed_probes(env, (seen, {})), "is a tuple"),
        (lambda: action_gradient(env, None, None, seen), "gradient=True"),
        (lambda: action_gradient(env, env.step(np.zeros(179))[4], None, seen), "gradient=True"),
        (
            lambda: observed_probes(gym.make(SWITCH, normalized_pfa=0.5), seen),
            "is not BDRIS-Probe-v0",
        ),
    ):
        with pytest.raises(InputError, match=words):
            call()
