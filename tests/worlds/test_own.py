import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from helpers import SWITCH, TRACK, gaussian, rollout

from bdris_gym import InputError, export_channels, load_scenario, protocols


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
        (lambda a: a | {"los": np.ones(1)}, "los of shape"),
        (lambda a: a | {"h": a["h"] * np.random.default_rng().random()}, "only from its argument"),
    ],
)
def test_a_fault_names_the_world_and_the_mend(change, message):
    with pytest.raises(InputError, match=f"(?s)The world Counted .*{message}"):
        gym.make(SWITCH, world=Counted(change))


def test_bad_requests():
    with pytest.raises(InputError, match="From Python, give an object"):
        gym.make(SWITCH, world="corridor")
    with pytest.raises(InputError, match="the world Counted has 2"):
        gym.make(SWITCH, world=Counted(), num_antennas=6)
