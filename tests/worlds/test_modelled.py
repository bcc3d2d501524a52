import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bdris_gym import Scenario
from bdris_gym.physics.links.motion import draw_los, draw_walks
from bdris_gym.physics.links.streams import Streams
from bdris_gym.worlds.modelled import ModelledWorld


@given(st.integers(0, 10**6), st.floats(0.01, 2))
def test_the_walk_is_a_straight_line_that_bounces(seed, step_m):
    scenario = Scenario(step_m=step_m)
    walk = draw_walks(scenario, [np.random.default_rng(seed)])
    low, high = np.array(scenario.region_min), np.array(scenario.region_max)
    at, velocity, expected = low + walk.start[0], walk.step[0], []
    for _ in range(300):
        expected.append(at)
        at = at + velocity
        velocity = np.where((at < low) | (at > high), -velocity, velocity)
        at = np.where(at < low, 2 * low - at, np.where(at > high, 2 * high - at, at))
    assert np.linalg.norm(walk.step) == pytest.approx(step_m)
    np.testing.assert_allclose(walk.positions(0, 300), expected, atol=1e-8)


def test_a_flat_region_holds_the_ue_in_its_plane():
    scenario = Scenario(region_min=(22, 23, 12), region_max=(28, 27, 12))
    assert (ModelledWorld(scenario).episodes(Streams(0)).take(99).position[:, 2] == 12).all()


@pytest.mark.parametrize(("fraction", "spell"), [(0.5, 20), (0.2, 3), (0.75, 3), (0.5, 1)])
def test_blockage_has_its_share_and_its_mean_spell(fraction, spell):
    scenario = Scenario(blocked_fraction=fraction, mean_blocked_blocks=spell)
    rng = np.random.default_rng(0)
    los = draw_los(scenario, [rng], 1_000_000, None)[0]
    assert 1 - los.mean() == pytest.approx(fraction, abs=0.01)
    assert (~los).sum() / (los[:-1] & ~los[1:]).sum() == pytest.approx(spell, rel=0.03)
    firsts = draw_los(scenario, [rng] * 4000, 1, None)
    assert 1 - np.mean(firsts) == pytest.approx(fraction, abs=0.03)


@given(st.integers(0, 999), st.integers(1, 29))
def test_chunks_do_not_change_an_episode(seed, cut):
    world = ModelledWorld(Scenario(mean_blocked_blocks=4))
    whole, episode = world.episodes(Streams(seed)).take(30), world.episodes(Streams(seed))
    parts = [episode.take(cut, with_h1=True), episode.take(30 - cut)]
    for name in ("h", "h1e", "h2", "los", "position"):
        assert (
            np.concatenate([getattr(part, name) for part in parts]) == getattr(whole, name)
        ).all()
