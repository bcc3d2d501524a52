import gymnasium as gym
import literal
import numpy as np
import pytest
from helpers import BEAM, SWITCH, TRACK, gaussian, rollout
from scipy.linalg import block_diag, polar

from bdris_gym import InputError, InputWarning, export_channels, protocols
from bdris_gym.envs import observed_links


def exported(tmp_path, blocks, **keys):
    """The channels of the episode with seed 3, with a user axis."""
    export_channels(
        tmp_path / "c.npz", "multi_user", episodes=1, seed=3, episode_blocks=blocks, **keys
    )
    file = np.load(tmp_path / "c.npz")
    h, H1, h2 = (file[name].astype(complex) for name in ("h", "H1", "h2"))
    return h.reshape(blocks, -1, h.shape[-1]), H1, h2.reshape(blocks, -1, h2.shape[-1])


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
    ],
)
def test_the_reward_is_that_of_the_literal_model(keys, tmp_path):
    env = gym.make(BEAM, **keys)
    scenario, actions = env.unwrapped.scenario, random_actions(env, 60)
    played, size = rollout(env, actions, seed=3), scenario.group_size
    scale = np.sqrt(scenario.tx_power_w / 10 ** (scenario.noise_dbw / 10))
    leak = 10 ** (-keys["off_leakage_db"] / 20) if "off_leakage_db" in keys else 0
    for t, (h, H1, h2) in enumerate(zip(*exported(tmp_path, 60, **keys), strict=True)):
        blocks = actions[t].astype(float).reshape(-1, size, size, 2) @ [1, 1j]
        theta = block_diag(*(polar(b + scenario.reciprocal * b.T)[0] for b in blocks))
        theta = literal.coarse(theta, 2, 0.4) if scenario.phase_bits else theta
        theta *= 10 ** (-scenario.insertion_loss_db / 20)
        on, off = (
            literal.user_rates(scale * (h2.conj() @ panel @ H1 + h.conj()))
            for panel in (theta, leak * np.eye(16))
        )
        np.testing.assert_allclose(played["user_rates"][t], on, rtol=1e-4, atol=1e-6)
        assert played["reward"][t] == pytest.approx(on.sum(), rel=1e-5)
        assert played["throughput_off"][t] == pytest.approx(off.sum(), rel=1e-4)


def test_the_observation_holds_the_links_as_its_spec_says(tmp_path):
    env = gym.make(BEAM, blocked_fraction=0.5)
    seen = rollout(env, random_actions(env, 30), seed=3)["observation"]
    h, H1, h2 = exported(tmp_path, 30, blocked_fraction=0.5)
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


@pytest.mark.parametrize("keys", [{"num_users": 2}, {"reciprocal": True}, {"csi_error_db": -9}])
def test_the_other_envs_and_the_protocols_refuse_its_keys(keys):
    for make in (
        lambda **k: gym.make(SWITCH, **k),
        lambda **k: gym.make(TRACK, **k),
        lambda **k: protocols.on_episodes("proposed", [0], **k),
    ):
        with pytest.raises(InputError, match=f"leave {next(iter(keys))} out, or use BDRIS-Beam-v0"):
            make(**keys)


def test_bad_settings_and_actions():
    with pytest.raises(InputError, match="Set group_size=1"):
        gym.make(BEAM, phase_bits=2)
    with pytest.raises(InputError, match="limit of each is 131,072"):
        gym.make(BEAM, num_elements=1024, group_size=256)
    with pytest.warns(InputWarning, match="ignores switch_cost"):
        gym.make(BEAM, scenario="imperfect")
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


def test_frames_show_every_user():
    env = gym.make(BEAM, num_users=3, render_mode="ansi")
    env.reset(seed=0)
    rates = env.step(np.zeros(128))[4]["user_rates"]
    assert env.render().count("UE at") == 3 and "3 of 3 paths blocked" in env.render()
    assert " ".join(f"{rate:.2f}" for rate in rates) in env.render()
