import literal
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bdris_gym import Scenario
from bdris_gym.physics.links.rician import RicianModel, Scattering
from bdris_gym.physics.links.streams import Streams

points = st.tuples(*[st.integers(-400, 400).map(lambda n: n / 10)] * 3)


def draw(scenario, ue, count, los=True):
    position = np.tile(np.array(ue, float), (count, 1))
    return RicianModel(scenario).draw(
        position, np.full(count, los), Scattering(Streams(0)), with_h1=True
    )


@given(
    points,
    points,
    st.integers(1, 9),
    st.integers(1, 7),
    st.sampled_from(["cosine", "horizontal", "vertical"]),
)
def test_rays_match_the_papers_equations(bs, ue, antennas, side, pattern):
    scenario = Scenario(
        bs_position=bs,
        num_antennas=antennas,
        num_elements=side**2,
        group_size=1,
        element_pattern=pattern,
        rician_k=1e20,
    )
    channels = draw(scenario, ue, 1)
    h, H1, h2, w0, _ = literal.los_channels(scenario, ue)
    for got, want in (
        (channels.h, h),
        (channels.H1, H1),
        (channels.h2, h2),
        (channels.h1e, H1 @ w0),
    ):
        np.testing.assert_allclose(got[0], want, rtol=1e-4, atol=1e-12)


@pytest.mark.parametrize("los", [True, False])
def test_moments_follow_k_and_blocking_removes_only_the_direct_ray(los):
    scenario, ue = Scenario(rician_k=3, bs_position=(21, 30, 0)), (26, 24, 12)
    channels = draw(scenario, ue, 8000, los)
    h, H1, h2, w0, alphas = literal.los_channels(scenario, ue)
    links = zip((channels.h, channels.H1, channels.h2), (h * los, H1, h2), alphas, strict=True)
    for got, ray, alpha in links:
        assert abs(got.mean(axis=0) - np.sqrt(3 / 4) * ray).max() < 0.025 * alpha
        scatter = (got - got.mean(axis=0)).reshape(len(got), -1) / alpha
        covariance = scatter.conj().T @ scatter / len(got)
        assert abs(covariance - np.eye(len(covariance)) / 4).max() < 0.015
    np.testing.assert_allclose(channels.H1 @ w0, channels.h1e, atol=1e-8)


def test_a_ue_on_the_panel_gets_nothing_from_it():
    assert not draw(Scenario(), Scenario().ris_position, 3).h2.any()
