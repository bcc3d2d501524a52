"""Log-distance path loss, and users who stand in a disc."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import BEAM, PROBE, SWITCH, TRACK, rollout
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bdris_gym import InputError, InputWarning, load_scenario
from bdris_gym.physics import Streams
from bdris_gym.settings import parse_assignments
from bdris_gym.worlds import open_world

FLAT = {
    **{"bs_position": (0, 0, 0), "ris_position": (30, 40, 0), "ue_position": (33, 44, 0)},
    **{"element_pattern": "isotropic", "blocked_fraction": 0},
}
DISTANCES = (55, 50, 5)  # of the direct link, the feed and the access link


def links(blocks, episodes=1, base=None, **keys):
    world = open_world(load_scenario(base, **keys))
    return world.episodes(Streams(*range(episodes))).links(blocks)


def powers(found):
    return [np.mean(abs(link.astype(complex)) ** 2) for link in found[:3]]


@given(
    st.tuples(*[st.floats(0, 6)] * 3), st.tuples(*[st.floats(1, 80)] * 3), st.sampled_from([0, 3])
)
def test_each_link_has_the_mean_power_of_its_own_law(exponents, losses, rician_k):
    keys = {}
    for link, exponent, loss in zip(("direct", "feed", "access"), exponents, losses, strict=True):
        keys |= {f"{link}_path_loss_exponent": exponent, f"{link}_reference_loss_db": loss}
    wanted = 10 ** (-np.array(losses) / 10) * np.power(DISTANCES, -np.array(exponents))
    found = powers(links(1000, rician_k=rician_k, **FLAT, **keys))
    np.testing.assert_allclose(found, wanted, rtol=0.05)


def test_the_loss_at_1_m_is_that_of_free_space_unless_it_is_given():
    friis = (299_792_458 / 28e9 / 4 / np.pi) ** 2
    found = powers(links(1, rician_k=1e12, carrier_hz=28e9, path_loss_exponent=3, **FLAT))
    np.testing.assert_allclose(found, friis / np.power(DISTANCES, 3), rtol=1e-4)


def test_the_element_gain_multiplies_the_law():
    keys = FLAT | {"ris_position": (30, 0, 40), "ue_position": (34, 0, 43), "rician_k": 1e12}
    keys |= {"element_pattern": "cosine", "reference_loss_db": 30}
    wanted = [1e-3 / (34**2 + 43**2), 1e-3 / 50**2 * 4 * 0.8, 1e-3 / 5**2 * 4 * 0.6]
    np.testing.assert_allclose(powers(links(1, **keys)), wanted, rtol=1e-4)


def test_a_given_law_holds_beside_a_long_panel_but_never_amplifies(recwarn):
    keys = FLAT | {"num_elements": 200, "panel_columns": 200, "rician_k": 1e12}
    assert powers(links(1, reference_loss_db=30, **keys))[2] == pytest.approx(1e-3 / 25, rel=1e-4)
    gym.make(BEAM, reference_loss_db=30, **keys)
    assert not [each for each in recwarn if "far-field" in str(each.message)]
    on_it = keys | {"ue_position": keys["ris_position"], "path_loss_exponent": 10}
    assert powers(links(1, reference_loss_db=30, **on_it))[2] == pytest.approx(1, rel=1e-4)


def test_the_scenario_log_distance_has_its_published_powers():
    found = links(1, 2000, "log_distance")
    direct, feed, access = powers(found)
    assert (feed, access) == pytest.approx((1e-3 * 50**-2.2, 1e-3 * 2.5**-2.2), rel=0.01)
    assert direct < 1e-20 * feed * access
    for link in (found.H1, found.h2):  # Rayleigh, drawn afresh
        entry = abs(link[:, 0, 0].astype(complex)) ** 2
        assert stats.kstest(entry / entry.mean(), "expon").pvalue > 0.01


@pytest.mark.parametrize(("radius", "inner", "outer"), [(3, 0, 3), ([2, 5], 2, 5), ("[1,2]", 1, 2)])
def test_users_stand_still_and_apart_uniformly_in_the_ring(radius, inner, outer):
    found = links(3, 500, num_users=2, ue_radius_m=radius, **FLAT)
    offsets = found.position.reshape(500, 3, 2, 3) - FLAT["ue_position"]
    assert (offsets == offsets[:, :1]).all() and not offsets[..., 2].any()
    flat = offsets[:, 0, :, 0] + 1j * offsets[:, 0, :, 1]
    area = (abs(flat) ** 2 - inner**2) / (outer**2 - inner**2)
    for shares in (area, np.angle(flat) / (2 * np.pi) % 1):
        assert stats.kstest(shares.ravel(), "uniform").pvalue > 0.01
        assert abs(np.corrcoef(shares.T)[0, 1]) < 0.15


def test_the_sample_that_calibrates_the_test_is_of_the_disc():
    world = open_world(load_scenario(ue_radius_m=[2, 3], **FLAT))
    reach = np.linalg.norm(world.sample(Streams(0), 300).position - FLAT["ue_position"], axis=1)
    assert 2 <= reach.min() < 2.05 and 2.95 < reach.max() <= 3


@pytest.mark.parametrize("env_id", [SWITCH, TRACK, PROBE, BEAM])
def test_in_every_env_a_loss_on_all_paths_is_as_much_more_noise(env_id):
    def rewards(direct, noise_dbw):
        keys = {"reference_loss_db": 20, "path_loss_exponent": 2.3, "ue_radius_m": 2}
        keys |= {"direct_reference_loss_db": direct, "feed_reference_loss_db": direct - 30}
        keys |= {} if env_id in (PROBE, BEAM) else {"normalized_pfa": 0.5}
        env = gym.make(env_id, scenario=FLAT, noise_dbw=noise_dbw, **keys)
        env.action_space.seed(0)
        return rollout(env, [env.action_space.sample() for _ in range(20)])["reward"]

    np.testing.assert_allclose(rewards(50, -110), rewards(60, -120), rtol=2e-3, atol=1e-4)
    assert rewards(50, -110).mean() > 1.2 * rewards(60, -110).mean() > 0


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"reference_loss_db": -30}, "for a gain of -30 dB give 30"),
        ({"feed_reference_loss_db": 1e-3}, "for a gain of 0.001 give 30"),
        ({"path_loss_exponent": -2.2}, "path_loss_exponent cannot be -2.2"),
        *(({"rician_k": typed}, "ratio and not in dB") for typed in (-3, "-0.5", "10dB", np.inf)),
        ({"rician_k_db": 10}, "ratio and not in dB"),
        ({"path_loss_exponent": 22}, "less than or equal to 10"),
        ({"ue_radius_m": [3, 1]}, "inner and outer radius"),
        ({"ue_radius_m": "2,5"}, "as in 2.5"),
        ({"ue_radius_m": -1}, "radius in metres"),
        ({"ue_radius_m": 2, "ue_position": None}, "needs a centre"),
        ({"ue_position": [1, 2]}, "three coordinates"),
        ({"ue_position.x": "far"}, "ue_position.x cannot be 'far'"),
        ({"ris_position.y": 1e9}, "ris_position.y cannot be"),
        ({"ue_position.w": 1}, "Unknown key"),
        ({"ue_position": [25, 25, 12], "region_max": [30, 30, 14]}, "Keep one of the two"),
        ({"ue_position.x": 1, "region_min.x": 0}, "Keep one of the two"),
        ({"ue_position.z": 10}, "element_pattern=isotropic.*ue_position.z=12"),
        (FLAT | {"element_pattern": "cosine"}, "element_pattern=isotropic"),
        ({"base": "ray_traced", "ue_position.x": 1}, "brings its own"),
        ({"base": "ray_traced", "path_loss_exponent": 3}, "brings its own"),
    ],
)
def test_a_bad_value_or_a_contradiction_is_refused(keys, text):
    with pytest.raises(InputError, match=text):
        load_scenario(keys)


def test_keys_that_cannot_act_are_named():
    with pytest.warns(InputWarning, match="step_m does nothing.*stand still"):
        gym.make(BEAM, scenario="log_distance", step_m=1)
    with pytest.warns(InputWarning, match="direct_path_loss_exponent.*blocked_fraction=0"):
        gym.make(BEAM, scenario="log_distance", direct_path_loss_exponent=3.5)
    assert not gym.make(BEAM, scenario="log_distance", num_users=1).unwrapped.key_warnings
    theirs = FLAT | {"base": "log_distance", "num_users": 1, "num_elements": 8, "rician_k": 1}
    theirs |= {"reference_loss_db": 35, "noise_dbm": -90, "tx_power_dbm": 0, "num_antennas": 2}
    assert not gym.make(BEAM, scenario=theirs).unwrapped.key_warnings


def test_a_key_of_all_links_says_which_of_the_users_own_it_replaces(recwarn):
    load_scenario("multi_user", rician_k=1)
    own = {"direct_path_loss_exponent": 3.5}
    load_scenario(own, path_loss_exponent=2.5, direct_path_loss_exponent=3.5)
    assert not recwarn.list
    with pytest.warns(InputWarning, match="replaces your scenario's direct_path_loss_exponent"):
        load_scenario(own, path_loss_exponent=2.5)


def test_a_position_that_the_shell_has_cut_is_explained():
    with pytest.raises(InputError, match="Leave the spaces out, or quote it"):
        parse_assignments(["ris_position=[200,"])
