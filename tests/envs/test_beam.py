import pickle

import gymnasium as gym
import literal
import numpy as np
import pytest
from helpers import BEAM, SWITCH, TRACK, gaussian, rollout
from scipy.linalg import block_diag, polar

from bdris_gym import InputError, InputWarning, protocols
from bdris_gym.envs import observed_links
from bdris_gym.physics import Panel, Streams, make_reward
from bdris_gym.worlds import open_world


def true_links(env, blocks):
    """The channels of the episode with seed 3."""
    links = open_world(env.unwrapped.scenario).episodes(Streams(3)).links(blocks)
    return [link.astype(complex, order="C") for link in links[:3]]


def random_actions(env, count):
    env.action_space.seed(0)
    return [env.action_space.sample() for _ in range(count)]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"group_size": 16, "reciprocal": True, "blocked_fraction": 0.5, "blockage_loss_db": 20},
        {"num_users": 5, "num_antennas": 2, "feed_scatter": "fresh", "csi_error_db": 0},
        {"num_users": 1, "insertion_loss_db": 3, "off_leakage_db": 10},
        {"group_size": 1, "phase_bits": 2, "min_amplitude": 0.4},
        {"phase_error_deg": 40},
        {"phase_error_deg": 40, "reciprocal": True},
        {"wiring": "band", "group_size": 16, "wiring_degree": 3, "phase_error_deg": 40},
        {"wiring": "stem", "group_size": 8, "wiring_degree": 2, "user_antennas": 3},
        {"wiring": "stem", "group_size": 1, "phase_bits": 2, "min_amplitude": 0.4},
        {"wiring": "band", "precoder": "wmmse", "noise_dbw": -85, "off_leakage_db": 3},
    ],
)
def test_the_reward_is_that_of_the_literal_model(keys):
    env, blocks = gym.make(BEAM, **keys), 5 if "precoder" in keys else 60
    scenario, actions = env.unwrapped.scenario, random_actions(env, blocks)
    played = rollout(env, actions, seed=3)
    scale = np.sqrt(scenario.tx_power_w / 10 ** (scenario.noise_dbw / 10))
    leak = 10 ** (-keys["off_leakage_db"] / 20) if "off_leakage_db" in keys else 0
    for t, (h, H1, h2) in enumerate(zip(*true_links(env, blocks), strict=True)):
        on, off = (
            literal_rates(scale * (h2.conj() @ panel @ H1 + h.conj()), scenario)
            for panel in (literal_panel(actions[t], scenario), leak * np.eye(16))
        )
        slack = 1e-3 if "precoder" in keys else 1e-6
        np.testing.assert_allclose(played["user_rates"][t], on, rtol=1e-4, atol=slack)
        assert played["reward"][t] == pytest.approx(on.sum(), rel=1e-5)
        assert played["throughput_off"][t] == pytest.approx(off.sum(), rel=1e-4)


def literal_panel(action, scenario):
    size = scenario.group_size
    if scenario.wiring == "full":
        blocks = action.astype(float).reshape(-1, size, size, 2) @ [1, 1j]
        theta = block_diag(*(polar(b + scenario.reciprocal * b.T)[0] for b in blocks))
    else:
        wired = (iter(action), size, scenario.wiring, scenario.wiring_degree)
        theta = block_diag(*(literal.wired_block(*wired) for _ in range(16 // size)))
    theta = literal.coarse(theta, 2, 0.4) if scenario.phase_bits else theta
    errors = Panel(scenario).phase_errors
    if scenario.reciprocal or scenario.wiring != "full":
        theta = np.diag(np.exp(0.5j * errors)) @ theta @ np.diag(np.exp(0.5j * errors))
        np.testing.assert_allclose(theta, theta.T, atol=1e-6)
    else:
        theta = theta @ np.diag(np.exp(1j * errors))
    return theta * 10 ** (-scenario.insertion_loss_db / 20)


def literal_rates(H, scenario):
    if scenario.user_antennas > 1:
        return np.array([literal.capacity(H)])
    return literal.wmmse_rates(H, 500) if scenario.precoder == "wmmse" else literal.user_rates(H)


def first_block(actions, **keys):
    """The rewards and gradients of several actions on one block."""
    envs = gym.make_vec(BEAM, len(actions), gradient=True, episode_blocks=1, **keys)
    envs.reset(seed=[3] * len(actions))
    _, rewards, _, _, info = envs.step(actions)
    return rewards, info["gradient"]


def gradients(action, directions, step=1e-5, **keys):
    """The reward's gradients along the directions: by central differences, and by the gradient."""
    nudged = [action, *(action + step * directions), *(action - step * directions)]
    rewards, gradients = first_block(np.array(nudged), **keys)
    above, below = rewards[1:].reshape(2, -1)
    return (above - below) / (2 * step), directions @ gradients[0]


WIRINGS = [
    {},
    {"reciprocal": True},
    {"group_size": 1, "min_amplitude": 0.3},
    {"wiring": "band", "group_size": 8, "wiring_degree": 2},
    {"wiring": "stem", "group_size": 16, "wiring_degree": 3},
    {"wiring": "band", "group_size": 1, "min_amplitude": 0.3},
]
PRECODERS = [{"num_users": 3}, {"num_users": 3, "precoder": "wmmse"}, {"user_antennas": 3}]
FAULTS = {"phase_error_deg": 30, "insertion_loss_db": 2, "csi_error_db": 0, "blockage_loss_db": 30}


@pytest.mark.parametrize("precoder", PRECODERS)
@pytest.mark.parametrize("wiring", WIRINGS)
def test_the_gradient_is_that_of_finite_differences(wiring, precoder):
    keys, rng = wiring | precoder | FAULTS, np.random.default_rng(0)
    (size,) = gym.make(BEAM, **keys).action_space.shape
    numerical, given = gradients(rng.uniform(-0.9, 0.9, size), np.eye(size), **keys)
    np.testing.assert_allclose(given, numerical, atol=3e-4 * abs(numerical).max())


@pytest.mark.parametrize("wiring", ["full", "band"])
def test_coarse_phases_pass_on_the_gradient_of_the_phases_that_they_round_to(wiring):
    rng, keys = np.random.default_rng(0), {"group_size": 1, "min_amplitude": 0.3, "wiring": wiring}
    levels = rng.integers(-3, 4, 16) * np.pi / 4
    phases = np.array([levels, levels + rng.uniform(-0.3, 0.3, 16)])
    actions = -phases / np.pi if wiring == "band" else np.exp(1j * phases).view(float)
    smooth = first_block(actions[:1], **keys)[1][0]
    coarse = first_block(actions[1:], phase_bits=3, **keys)[1][0]
    if wiring == "full":  # each lies along its own circle's tangent
        coarse = (coarse.view(np.complex64) * np.exp(1j * (phases[0] - phases[1]))).view(float)
    np.testing.assert_allclose(coarse, smooth, atol=1e-5)


@pytest.mark.parametrize("reciprocal", [False, True])
def test_blocks_of_low_rank_get_the_gradient_within_their_rank(reciprocal):
    """A network that sends the polar factor of h2·C·H1ᴴ in single precision can learn C."""
    keys, rng = {"group_size": 8, "reciprocal": reciprocal}, np.random.default_rng(0)
    env = gym.make(BEAM, **keys)
    links = observed_links(env.reset(seed=3)[0][None], env.unwrapped.scenario)
    towards, feed = links.h2[0].T.reshape(2, 8, 2), links.H1[0].reshape(2, 8, 6)

    def action(C):
        target = towards @ C @ feed.conj().swapaxes(1, 2)
        left, _, right = np.linalg.svd(target + reciprocal * target.swapaxes(1, 2))
        rank = 4 if reciprocal else 2
        return (left[..., :rank] @ right[:, :rank]).ravel().view(float)

    C, nudges = gaussian(rng, 2, 6), 1e-3 * gaussian(rng, 6, 2, 6)
    above, below = (np.array([action(C + sign * nudge) for nudge in nudges]) for sign in (1, -1))
    gradient = first_block(action(C)[None].astype(np.float32), **keys)[1][0]
    numerical = first_block(above, **keys)[0] - first_block(below, **keys)[0]
    np.testing.assert_allclose((above - below) @ gradient, numerical, rtol=1e-3)
    rank_one = 0.1 * gaussian(rng, 2, 8, 1) * gaussian(rng, 2, 1, 8)  # its rounding is no direction
    rounded = rank_one.astype(np.complex64).reshape(1, -1).view(np.float32)
    assert max(abs(gradient).max(), abs(first_block(rounded, **keys)[1]).max()) < 100


def test_a_step_along_the_gradient_leaves_the_zero_action_for_a_better_one():
    rewards, gradients = first_block(np.zeros((1, 128)))
    assert first_block(1e-3 * gradients)[0] > rewards + 1


@pytest.mark.parametrize("precoder", PRECODERS)
@pytest.mark.parametrize("wiring", WIRINGS)
def test_the_gradient_is_finite_for_every_action(wiring, precoder):
    (size,) = gym.make(BEAM, **wiring).action_space.shape
    signs = np.random.default_rng(0).choice([-1.0, 0, 1], (4, size))
    scales = np.array([0, 1, -1, 1e-30, 1e-320])[:, None] * np.ones(size)
    rewards, gradients = first_block(
        np.vstack([signs, 1e-40 * signs, scales]), **wiring, **precoder
    )
    assert np.isfinite(rewards).all() and np.isfinite(gradients).all()


@pytest.mark.parametrize("wiring", ["band", "stem"])
def test_a_sparse_panel_stays_lossless_at_the_ends_of_the_action_space(wiring):
    keys = {"wiring": wiring, "group_size": 16, "wiring_degree": 3}
    wired = make_reward(gym.make(BEAM, **keys).unwrapped.scenario).wiring
    actions = np.random.default_rng(0).choice([-1, 0, 0.3, 1], (300, wired.size))
    theta = wired.reflect(actions, np.tile(np.eye(16), (300, 1, 1)))[0]
    assert abs(theta @ theta.conj().swapaxes(1, 2) - np.eye(16)).max() < 1e-5


def test_the_single_env_gives_the_same_gradient_and_only_when_asked():
    actions = random_actions(gym.make(BEAM), 1)
    plain, played = (rollout(gym.make(BEAM, gradient=on), actions, seed=3) for on in (False, True))
    assert "gradient" not in plain and plain["reward"] == played["reward"]
    assert played["gradient"].dtype == np.float32
    np.testing.assert_allclose(played["gradient"], first_block(np.array(actions))[1], rtol=1e-5)
    with pytest.raises(InputError, match="gradient cannot be 'no'"):
        gym.make(BEAM, gradient="no")


def test_the_observation_holds_the_links_as_its_spec_says():
    env = gym.make(BEAM, blocked_fraction=0.5)
    seen = rollout(env, random_actions(env, 30), seed=3)["observation"]
    h, H1, h2 = true_links(env, 30)
    links = [h[:, 0], h[:, 1], H1.reshape(30, -1), h2[:, 0], h2[:, 1]]
    powers = [np.mean(abs(link) ** 2, axis=1, keepdims=True) for link in links]
    units = [(link / power**0.5).view(float) for link, power in zip(links, powers, strict=True)]
    levels = np.log10(np.hstack(powers) * [1e10, 1e10, 1e10, 1, 1])
    np.testing.assert_allclose(seen, np.hstack([*units, levels]), atol=1e-5)
    decoded = observed_links(seen, env.unwrapped.scenario)
    for found, true in zip(decoded[:3], (1e5 * h, 1e5 * H1, h2), strict=True):
        np.testing.assert_allclose(found, true, rtol=1e-4)


def test_csi_error_has_its_power_and_changes_only_the_observation():
    envs = [gym.make(BEAM, csi_error_db=error) for error in (None, -10)]
    exact, noisy = (rollout(env, random_actions(env, 200)) for env in envs)
    assert (exact["reward"] == noisy["reward"]).all()
    links = (
        observed_links(p["observation"], envs[0].unwrapped.scenario)[:3] for p in (exact, noisy)
    )
    for true, seen in zip(*links, strict=True):
        error = np.sum(abs(seen - true) ** 2, axis=-1) / np.sum(abs(true) ** 2, axis=-1)
        assert np.mean(abs(seen - true) ** 2) / np.mean(abs(true) ** 2) == pytest.approx(0.1, 0.15)
        assert error.min() > 0


def test_the_first_user_is_that_of_the_other_envs_and_the_rest_are_independent():
    keys = {"scenario": "near_surface", "mean_blocked_blocks": 2, "episode_blocks": 1500}
    env = gym.make(BEAM, num_users=3, group_size=1, **keys)
    several, one = rollout(env, np.zeros((1500, 72))), rollout(gym.make(SWITCH, **keys), [0] * 1500)
    assert (several["position"][:, 0] == one["position"]).all()
    assert (several["los"][:, 0] == one["los"]).all()
    assert abs(np.corrcoef(several["los"].T) - np.eye(3)).max() < 0.1
    assert len(np.unique(several["position"][0], axis=0)) == 3


def test_a_users_antennas_lie_along_x_and_fade_apart():
    far = {"region_min": (60, 0, 40), "region_max": (90, 50, 60), "blocked_fraction": 0.5}
    env = gym.make(BEAM, user_antennas=3, access_rician_k=1e12, direct_rician_k=0, **far)
    played, (h, _, h2) = rollout(env, np.zeros((200, 128)), seed=3), true_links(env, 200)
    assert played["user_rates"].shape == played["los"].shape == (200, 1)
    offset = played["position"][:, 0] - env.unwrapped.scenario.ris_position
    turn = np.exp(1j * np.pi * offset[:, 0] / np.linalg.norm(offset, axis=1))
    np.testing.assert_allclose(h2[:, 1:, 0] / h2[:, :-1, 0], np.c_[turn, turn], atol=0.01)
    clear = np.linalg.norm(h, axis=2) > 0.03 * np.linalg.norm(h, axis=2).max()
    assert (clear == played["los"]).all()
    first, second = h[clear[:, 0], :2].swapaxes(0, 1)
    assert abs(np.vdot(first, second)) < 0.2 * np.vdot(first, first).real


def test_a_zero_block_is_the_identity_and_any_scale_is_the_same():
    identity = np.tile(np.eye(4, dtype=complex).view(float).ravel(), 4)
    rewards = [rollout(gym.make(BEAM), [k * identity] * 3)["reward"] for k in (0, 1e-30, 1)]
    np.testing.assert_allclose(rewards, [rewards[2]] * 3)


@pytest.mark.filterwarnings("ignore::bdris_gym.InputWarning")
@pytest.mark.parametrize("power", [(1e-300, 300), (1e30, -300)])
@pytest.mark.parametrize("gain", [0, 1e-30, 50j])
def test_extremes_stay_finite_and_in_the_space(power, gain):
    def world(rng, blocks):
        return [gain * np.ones(shape) for shape in [(blocks, 3, 2), (4, 2), (blocks, 3, 4)]]

    env = gym.make(BEAM, world=world, tx_power_w=power[0], noise_dbw=power[1], csi_error_db=20)
    played = rollout(env, [np.ones(32), *random_actions(env, 3)])
    assert all(seen in env.observation_space for seen in played["observation"])
    assert np.isfinite(played["reward"]).all() and (played["user_rates"] >= 0).all()


@pytest.mark.parametrize("blocks", [1, 40])
def test_a_files_users_are_all_served_unless_some_are_picked(blocks, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "c.npz"
    h, H1, h2 = (
        1e-5 * gaussian(rng, blocks, 4, 3),
        1e-3 * gaussian(rng, 8, 3),
        1e-2 * gaussian(rng, blocks, 4, 8),
    )
    np.savez(path, h=h, H1=H1, h2=h2, format_version=2)
    for keys, users in (({}, slice(4)), ({"user": 1, "num_users": 2}, slice(1, 3))):
        env = gym.make(BEAM, channels=path, part="all", **keys)
        env.reset(options={"first_block": 0})
        expected = literal.user_rates(1e5 * (h2[0, users].conj() @ H1 + h[0, users].conj()))
        np.testing.assert_allclose(env.step(np.zeros(64))[4]["user_rates"], expected, rtol=1e-4)
    with pytest.raises(InputError, match="holds 2 from user 2 on"):
        gym.make(BEAM, channels=path, user=2, num_users=3)

    env = gym.make(BEAM, channels=path, part="all", user=1, user_antennas=3)
    env.reset(options={"first_block": 0})
    expected = literal.capacity(1e5 * (h2[0, 1:].conj() @ H1 + h[0, 1:].conj()))
    assert env.step(np.zeros(64))[1] == pytest.approx(expected, rel=1e-4)
    with pytest.raises(InputError, match="user_antennas is 5, but the channel file holds 4"):
        gym.make(BEAM, channels=path, user_antennas=5)


BEAM_ONLY = {"num_users": 2, "reciprocal": True, "csi_error_db": -9, "wiring": "band"}
BEAM_ONLY |= {"wiring_degree": 2, "precoder": "wmmse", "user_antennas": 2}


@pytest.mark.parametrize("keys", [{key: value} for key, value in BEAM_ONLY.items()])
def test_the_other_envs_and_the_protocols_refuse_its_keys(keys):
    for make in (
        lambda **k: gym.make(SWITCH, **k),
        lambda **k: gym.make(TRACK, **k),
        lambda **k: protocols.on_episodes("proposed", [0], **k),
    ):
        with pytest.raises(InputError, match=f"leave {next(iter(keys))} out, or use BDRIS-Beam-v0"):
            make(**keys)


def test_bad_settings_and_actions():
    with pytest.raises(InputError, match="only a user who is served alone"):
        gym.make(BEAM, num_users=2, user_antennas=2)
    with pytest.raises(InputError, match="Set group_size=1"):
        gym.make(BEAM, phase_bits=2)
    with pytest.raises(InputError, match="limit of each is 131,072"):
        gym.make(BEAM, num_elements=1024, group_size=256)
    with pytest.warns(InputWarning, match="switch_cost does nothing"):
        gym.make(BEAM, switch_cost=0.2)
    envs = gym.make_vec(BEAM, 2)
    envs.reset(seed=0)
    for actions in (
        np.zeros((128, 2)),
        np.full((2, 128), np.nan),
        np.full((2, 128), 1j),
        np.full((2, 128), 2),
    ):
        with pytest.raises(InputError, match="128 real numbers from -1 to 1 for each of the 2"):
            envs.step(actions)


@pytest.mark.parametrize("name", ["tree", "wmmse", "mimo"])
def test_the_named_scenarios_draw_and_survive_a_copy(name):
    env = gym.make(BEAM, scenario=name, render_mode="rgb_array", gradient=True)
    env.reset(seed=0)
    twin, action = pickle.loads(pickle.dumps(env)), env.action_space.sample()
    assert env.step(action)[1] == twin.step(action)[1]
    assert env.render().shape == (400, 720, 3)


def test_frames_show_every_user():
    env = gym.make(BEAM, num_users=3, render_mode="ansi")
    env.reset(seed=0)
    rates = env.step(np.zeros(128))[4]["user_rates"]
    assert env.render().count("UE at") == 3 and "3 of 3 paths blocked" in env.render()
    assert " ".join(f"{rate:.2f}" for rate in rates) in env.render()
