import gymnasium as gym
import literal
import numpy as np
import pytest
from helpers import SWITCH, rollout

from bdris_gym import Scenario
from bdris_gym.physics.links.streams import Stream, Streams
from bdris_gym.physics.one_user.beam_training import phase_1
from bdris_gym.physics.one_user.detection import threshold
from bdris_gym.worlds.modelled import ModelledWorld


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"num_antennas": 4, "num_elements": 9, "group_size": 3, "rician_k": 2, "tx_power_w": 5},
        {"num_antennas": 9, "num_elements": 16, "group_size": 1, "bs_position": (20, 28, 1)},
        {"coherence_symbols": 100},
    ],
)
def test_the_env_plays_the_papers_equations(keys):
    scenario, blocks = Scenario(normalized_pfa=0.55, mean_blocked_blocks=3, **keys), 40
    played = rollout(gym.make(SWITCH, scenario=scenario), [4] * blocks, seed=5)

    streams = Streams(5)
    channels = ModelledWorld(scenario).episodes(streams).take(blocks, with_h1=True)
    thetas = literal.codewords(scenario.num_elements, scenario.group_size)
    w0 = literal.los_channels(scenario, channels.position[0])[3]
    beam_noise = streams.normal(Stream.BEAM_NOISE, channels.h.shape)
    panel_noise = streams.normal(Stream.PANEL_NOISE, (blocks, len(thetas)))
    per_block = zip(channels.h, channels.H1, channels.h2, beam_noise, panel_noise, strict=True)
    on, off_rate, on_rate = np.transpose(
        [literal.protocol(scenario, *b[:3], w0, thetas, *b[3:], 0.55) for b in per_block]
    )
    assert 0 < on.mean() < 1
    assert (played["ris_on"] == on).all()
    np.testing.assert_allclose(played["throughput_off"], off_rate, atol=1e-4)
    np.testing.assert_allclose(played["throughput_on"], on_rate, atol=1e-4)
    np.testing.assert_allclose(played["reward"], np.where(on, on_rate, off_rate), atol=1e-4)


@pytest.mark.parametrize("normalized_pfa", [0.4, 0.6, 0.8])
def test_false_alarms_meet_their_closed_form(normalized_pfa):
    scenario = Scenario(variance_estimator="known", blocked_fraction=1, rician_k=5)
    streams, count = Streams(0), 200_000
    sample = ModelledWorld(scenario).sample_direct(streams, count)
    direct = phase_1(scenario, sample, streams)
    bar = threshold(direct.variance, normalized_pfa, 6)
    per_beam = normalized_pfa**6  # exp(−T/ε)
    for alarms, chance in (
        (abs(direct.pilots) ** 2 > bar[:, None], per_beam),
        (direct.peak > bar, 1 - (1 - per_beam) ** 6),
    ):
        assert alarms.mean() == pytest.approx(chance, abs=4 * np.sqrt(chance / alarms.size))
