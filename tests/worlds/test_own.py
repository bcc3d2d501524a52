import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from helpers import SWITCH, TRACK, gaussian, rollout

from bdris_gym import InputError, InputWarning, export_channels, load_scenario, protocols
from bdris_gym.physics import Streams
from bdris_gym.worlds import open_world


class Counted:
    """Rayleigh links, whose position counts the episode's blocks."""

    played = 0

    def __init__(self, change=dict):
        self.change = change

    def links(self, rng, blocks):
        self.played += blocks
        arrays = {
            "h": 1e-3 * gaussian(rng, blocks, 2),
            "H1": 1e-2 * gaussian(rng, blocks, 4, 2),
            "h2": 1e-1 * gaussian(rng, blocks, 4),
            "position": np.outer(np.arange(self.played - blocks, self.played), [1, 0, 0]),
        }
        return self.change(arrays)


def test_envs_and_protocols_meet_the_same_channels_and_each_episode_starts_afresh(tmp_path):
    keys = {"world": Counted(), "episode_blocks": 230}
    switch, track = (rollout(gym.make(name, **keys), [0] * 240, 3) for name in (SWITCH, TRACK))
    assert switch["position"][:, 0].tolist() == [*range(230), *range(10)]
    np.testing.assert_allclose(switch["reward"], track["reward"], atol=1e-5)
    protocol = protocols.on_episodes("without_ris", [3], **keys).throughput[0]
    np.testing.assert_allclose(switch["reward"][:230], protocol, atol=1e-5)
    assert keys["world"].played == 0

    export_channels(tmp_path / "c.npz", episodes=1, seed=3, **keys)
    file = {"channels": tmp_path / "c.npz", "episode_blocks": 230, "part": "all"}
    assert (protocols.on_episodes("without_ris", [3], **file).throughput[0] == protocol).all()


class Late:
    """The direct ray appears, and the feed turns to the other antenna, after 100 blocks."""

    played = 0

    def links(self, rng, blocks):
        los = np.arange(self.played, self.played + blocks) >= 100
        self.played += blocks
        h = 1e-4 * gaussian(rng, blocks, 4) + 2e-3 * los[:, None]
        H1 = 1e-2 * np.eye(4)[los.astype(int), None].repeat(4, axis=1)
        return h, H1, 1e-1 * gaussian(rng, blocks, 4), los


@pytest.mark.parametrize("blocks", [50, 400, 5000])
def test_whole_episodes_are_sampled(blocks):
    world = open_world(load_scenario(world=Late(), episode_blocks=blocks))
    clear = world.sample(Streams(0), 10_000).los.mean()
    assert clear == pytest.approx(max(1 - 100 / blocks, 0), abs=0.015)
    assert abs(world.bs_beam).argmax() == (blocks > 200)


def test_the_threshold_test_is_calibrated_on_late_blocks_too():
    result = protocols.on_episodes("proposed", range(5), world=Late())
    assert result.ris_on[:, :100].mean() > 0.8 and result.ris_on[:, 100:].mean() < 0.05


def test_a_steady_world_keeps_the_episode_of_release_0_2_0():
    played = rollout(gym.make(SWITCH, world=Counted(), episode_blocks=150), [1] * 150)
    assert played["reward"].mean() == pytest.approx(6.60664, abs=1e-4)


def test_episodes_too_long_to_sample_are_warned_of(monkeypatch):
    for module in ("own", "plausibility"):
        monkeypatch.setattr(f"bdris_gym.worlds.{module}.LONGEST_SAMPLED", 100)
    with pytest.warns(InputWarning, match="calibrated on the first 100 blocks"):
        gym.make(SWITCH, world=Counted(), episode_blocks=10**9)


def test_a_function_with_a_fixed_feed_gives_the_closed_form():
    def still(rng, blocks):
        return np.zeros((blocks, 2)), np.full((4, 2), 1e-2j), np.full((blocks, 4), 1e-1)

    result = protocols.on_episodes("always_on", [0], world=still, group_size=1, noise_dbw=-100)
    np.testing.assert_allclose(result.snr, 1e10 * 2 * (4 * 1e-3) ** 2, rtol=1e-4)


def test_an_env_keeps_its_world_when_copied_or_made_from_its_spec():
    env = gym.make(SWITCH, scenario=load_scenario(world=Counted()), render_mode="rgb_array")
    expected = rollout(env, [1] * 5)["reward"]
    assert env.render().ndim == 3
    for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), gym.make(env.spec)):
        assert (rollout(twin, [1] * 5)["reward"] == expected).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: a["h"], r"returned array.*Return \(h, H1, h2\)"),
        (lambda a: a | {"h2": a["h2"].T}, r"h2 \(4, 2\). Return h as"),
        (lambda a: a | {"h": a["h"][:2]}, "for 67 blocks"),
        (lambda a: a | {"H1": a["H1"] * np.nan}, "NaN or infinity in H1"),
        (lambda a: a | {"h": np.full(a["h"].shape, -120)}, "not decibels"),
        (lambda a: a | {"h": None}, "None as h. Give zeros"),
        (lambda a: a | {"los": np.ones(1)}, "los of shape"),
        (lambda a: a | {"h": a["h"] * np.random.default_rng().random()}, "only from its argument"),
    ],
)
def test_a_fault_names_the_world_and_the_fix(change, message):
    with pytest.raises(InputError, match=f"(?s)The world Counted .*{message}"):
        gym.make(SWITCH, world=Counted(change))


def test_bad_requests():
    with pytest.raises(InputError, match="From Python, give an object"):
        gym.make(SWITCH, world="corridor")
    with pytest.raises(InputError, match="the world Counted has 2"):
        gym.make(SWITCH, world=Counted(), num_antennas=6)
