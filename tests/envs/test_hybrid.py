"""Users on both sides of the panel."""

import warnings

import gymnasium as gym
import literal
import numpy as np
import pytest
from bdris_agents import evaluate, make_baseline, pretrained, train
from helpers import BEAM, SWITCH, TRACK, gaussian, sampled
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, polar

from bdris_gym import InputError, InputWarning, toolbox
from bdris_gym.envs import observed_links
from bdris_gym.physics import Panel

SMALL = {"scenario": "hybrid", "num_elements": 4, "group_size": 2, "num_users": 3}
SMALL |= {"num_antennas": 3, "reflect_users": 1, "blockage_loss_db": 30}
WIRINGS = [{}, {"reciprocal": True}, {"wiring": "band"}, {"wiring": "stem", "wiring_degree": 2}]


def network(action, keys, ports, size):
    """The matrix of all the ports, as the env's spec defines it."""
    if "wiring" in keys:
        numbers, shape = iter(action), (size, keys["wiring"], keys.get("wiring_degree", 1))
        return block_diag(*(literal.wired_block(numbers, *shape) for _ in range(ports // size)))
    blocks = (action.reshape(-1, size, size, 2) @ [1, 1j]).astype(complex)
    return block_diag(*(polar(b + b.T if keys.get("reciprocal") else b)[0] for b in blocks))


@pytest.mark.parametrize("wired", WIRINGS, ids=str)
@pytest.mark.parametrize("mode", ["hybrid", "transmit", "reflect"])
@pytest.mark.filterwarnings("ignore:Setting wiring_degree")
def test_the_reward_is_that_of_the_literal_formula(mode, wired):
    faults = {"phase_error_deg": 50, "insertion_loss_db": 2, "off_leakage_db": 6}
    env = gym.make(BEAM, panel_mode=mode, **SMALL, **wired, **faults)
    scenario, faces = env.unwrapped.scenario, 1 + (mode == "hybrid")
    h, H1, h2 = (link[0] for link in observed_links(env.reset(seed=1)[0][None], scenario)[:3])
    action = np.random.default_rng(0).uniform(-1, 1, env.action_space.shape)
    _, reward, _, _, info = env.step(action)

    theta = network(action, wired, 4 * faces, 2 * faces)
    errors = np.exp(1j * Panel(scenario).phase_errors.repeat(faces) / (2 if wired else 1))
    theta = (errors[:, None] if wired else 1) * theta * errors
    reflecting, transmitting = {
        "hybrid": (theta[0::2, 0::2], theta[1::2, 0::2]),
        "transmit": (0 * theta, theta),
        "reflect": (theta, 0 * theta),
    }[mode]
    power = reflecting.conj().T @ reflecting + transmitting.conj().T @ transmitting
    np.testing.assert_allclose(power, np.eye(4), atol=1e-9)
    met = 10 ** (-2 / 20) * np.array([reflecting, transmitting, transmitting])
    H = np.einsum("um,umk,kn->un", h2.conj(), met, H1) + h.conj()
    np.testing.assert_allclose(info["user_rates"], literal.user_rates(H), rtol=1e-3)
    assert reward == pytest.approx(info["user_rates"].sum())
    off = 10 ** (-6 / 20) * np.array([[0], [1], [1]]) * h2.conj() @ H1 + h.conj()
    np.testing.assert_allclose(info["user_rates_off"], literal.user_rates(off), rtol=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        *WIRINGS,
        {"precoder": "wmmse", "phase_error_deg": 30},
        {"group_size": 1},
        {"panel_mode": "reflect"},
        {"num_users": 1, "user_antennas": 2},
    ],
    ids=str,
)
def test_the_gradient_is_that_of_finite_differences(keys):
    env, rng = gym.make(BEAM, gradient=True, **SMALL | keys), np.random.default_rng(0)

    def step(action):
        env.reset(seed=0)
        return env.step(action)

    action, *ways = rng.uniform(-0.8, 0.8, (4, *env.action_space.shape))
    for way in ways:
        rise = (step(action + 1e-5 * way)[1] - step(action - 1e-5 * way)[1]) / 2e-5
        assert step(action)[4]["gradient"] @ way == pytest.approx(rise, rel=1e-3)


@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 2, 4]),
    st.integers(0, 3),
    st.sampled_from(["rzf", "wmmse"]),
    st.sampled_from([0.01, 1, 100]),
)
def test_splitting_never_loses_and_gains_nothing_for_one_side(seed, size, near, precoder, snr):
    rng = np.random.default_rng(seed)
    links = 0.3 * gaussian(rng, 2, 3, 2), gaussian(rng, 4, 2), gaussian(rng, 2, 3, 4)
    keys = {"snr": snr, "precoder": precoder, "reflect_users": near}
    both, far, back = (
        toolbox.optimise_panel(*links, size, panel_mode=mode, **keys)[1].rates.sum(axis=1)
        for mode in ("hybrid", "transmit", "reflect")
    )
    assert (both > np.maximum(far, back) * (1 - 1e-5)).all()
    if near in (0, 3):
        np.testing.assert_allclose(both, back if near else far, rtol=1e-5)


@pytest.mark.parametrize("wired", WIRINGS, ids=str)
def test_both_matrices_can_be_read_from_the_toolboxs_answer(wired):
    rng = np.random.default_rng(0)
    H1, h2 = gaussian(rng, 6, 3), gaussian(rng, 3, 6)
    keys = {"panel_mode": "hybrid", "reflect_users": 2, "snr": 10}
    blocks, sent = toolbox.optimise_panel(None, H1, h2, 3, **keys, **wired)
    back, on = block_diag(*blocks[:, 0::2, 0::2]), block_diag(*blocks[:, 1::2, 0::2])
    np.testing.assert_allclose(back.conj().T @ back + on.conj().T @ on, np.eye(6), atol=1e-9)
    H = 10**0.5 * np.vstack([h2[:2].conj() @ back, h2[2:].conj() @ on]) @ H1
    np.testing.assert_allclose(sent.rates, literal.user_rates(H), rtol=1e-6)
    assert sent.rates.min() > 1


def rates(name, **keys):
    envs = gym.make_vec(BEAM, 16, **keys)
    actions = make_baseline(name, envs).predict(envs.reset(seed=0)[0])[0]
    return envs.step(actions)[1]


@pytest.mark.parametrize("wired", [*WIRINGS[:3], {"wiring": "stem", "wiring_degree": 3}], ids=str)
def test_the_diagonal_optimiser_sets_a_star_ris(wired):
    star = rates("optimiser", **SMALL | {"group_size": 1})
    np.testing.assert_allclose(rates("diagonal_optimiser", **SMALL, **wired), star, rtol=2e-3)


@pytest.mark.parametrize(
    "wired", sampled(3, [{}, {"reciprocal": True}, {"wiring": "stem"}]), ids=str
)
def test_the_site_model_finds_phase_errors_through_both_faces(wired):
    keys = SMALL | wired | {"reflect_users": 0 if "wiring" in wired else 1}
    found = rates("optimiser", phase_error_deg=60, **keys).mean()
    assert found == pytest.approx(rates("optimiser", **keys).mean(), rel=0.02)


def test_users_on_the_bs_side_walk_in_the_mirror_image_of_the_box():
    def places(**keys):
        env = gym.make(BEAM, **SMALL | keys)
        seen = env.reset(seed=3)[0]
        return seen, np.array([env.step(env.action_space.high)[4]["position"] for _ in range(5)])

    (seen, mirrored), (before, usual) = places(reflect_users=2), places(reflect_users=0)
    np.testing.assert_allclose(mirrored[:, :2], usual[:, :2] * [1, 1, -1] + [0, 0, 20])
    np.testing.assert_array_equal(mirrored[:, 2], usual[:, 2])
    assert seen.shape == before.shape


def world(rng, blocks):
    h, H1, h2 = (gaussian(rng, blocks, *shape) for shape in ((3, 2), (6, 2), (3, 6)))
    return 1e-9 * h, 1e-2 * H1, 1e-2 * h2


def test_of_a_file_or_a_world_the_first_users_are_on_the_bs_side(tmp_path):
    links = dict(zip(("h", "H1", "h2"), world(np.random.default_rng(0), 50), strict=True))
    np.savez(tmp_path / "c.npz", format_version=2, **links)
    for source in ({"channels": tmp_path / "c.npz"}, {"world": world}):
        for mode, heard in (("reflect", [1, 0, 0]), ("transmit", [0, 1, 1]), ("hybrid", [1, 1, 1])):
            env = gym.make(BEAM, panel_mode=mode, reflect_users=1, group_size=2, **source)
            env.reset(seed=0)
            env.action_space.seed(0)
            assert list(env.step(env.action_space.sample())[4]["user_rates"] > 1e-3) == heard


@pytest.mark.slow
def test_a_network_trains_in_it_and_the_shipped_one_ties_with_the_optimiser(tmp_path):
    keys = SMALL | {"episode_blocks": 4}
    short = {"steps": 64, "validation_episodes": 2, "show_progress": False}
    agents = {"mine": train("gradient", tmp_path, env=BEAM, policy="site", **short, **keys)}
    assert evaluate(agents, BEAM, episodes=8, **keys).policies["mine"].gap_closed > 0.5
    envs = gym.make_vec(BEAM, 16, scenario="hybrid")
    actions = pretrained(BEAM, "hybrid").predict(envs.reset(seed=0)[0])[0]
    assert envs.step(actions)[1].mean() > 0.99 * rates("optimiser", scenario="hybrid").mean()


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"group_size": 1, "phase_bits": 2}, "splits its wave"),
        ({"group_size": 1, "min_amplitude": 0.5}, "splits its wave"),
        ({"reflect_users": 5}, "num_users is 4"),
        ({"user_antennas": 2}, "num_users is 1"),
    ],
)
def test_what_has_no_meaning_is_refused(keys, reason):
    with pytest.raises(InputError, match=reason):
        gym.make(BEAM, scenario="hybrid", **keys)


def test_the_toolbox_refuses_it_too():
    links = (None, np.ones((4, 2)), np.ones((2, 4)), 1)
    with pytest.raises(InputError, match="splits its wave"):
        toolbox.optimise_panel(*links, panel_mode="hybrid", phase_bits=1)
    with pytest.raises(InputError, match="reflect_users cannot be 3"):
        toolbox.optimise_panel(*links, reflect_users=3)


def test_one_user_may_cross_the_panels_plane():
    crossing = {"region_min": (22, 23, 7)}
    with warnings.catch_warnings(action="error", category=InputWarning):
        gym.make(BEAM, num_users=1, **crossing)
        gym.make(BEAM, region_min=(22, 23, 10))
        for env in (SWITCH, TRACK):
            gym.make(env, normalized_pfa=0.5, **crossing)


def test_a_frame_shows_each_users_side():
    def frame(mode, **keys):
        env = gym.make(BEAM, render_mode=mode, **SMALL | keys)
        env.reset(seed=0)
        return env.render()

    sides = [line.partition("(")[2] for line in frame("ansi").splitlines() if "Links" in line]
    assert sides == ["BS's side)", "far side)", "far side)"]
    colours = [set(map(bytes, frame("rgb_array", reflect_users=n).reshape(-1, 3))) for n in (0, 1)]
    assert bytes.fromhex("cc79a7") in colours[1] - colours[0]
