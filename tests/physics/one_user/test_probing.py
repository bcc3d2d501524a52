import numpy as np
import pytest
from helpers import gaussian
from scipy.linalg import block_diag

from bdris_gym import load_scenario, toolbox
from bdris_gym.physics import Streams
from bdris_gym.physics.one_user.probing import Paths, gains, paths_of, send_pilots
from bdris_gym.worlds import make_radio, open_world

SMALL = {"num_antennas": 2, "num_elements": 4, "normalized_pfa": 0.5, "noise_dbw": -100}
BLOCKS, PROBES = 3, 5


def drawn(**keys):
    scenario, rng = load_scenario(**SMALL | keys), np.random.default_rng(0)
    channels = open_world(scenario, "train").episodes(Streams(0)).take(BLOCKS, with_h1=True)
    size, beams = scenario.group_size, gaussian(rng, BLOCKS, PROBES, 2)
    settings = toolbox.nearest_unitary(gaussian(rng, BLOCKS, PROBES, 4 // size, size, size))
    return (
        make_radio(scenario),
        channels,
        beams / np.linalg.norm(beams, axis=2)[..., None],
        settings,
    )


@pytest.mark.parametrize("keys", [{"group_size": 2}, {"group_size": 1, "phase_bits": 2}])
def test_many_blocks_and_probes_follow_the_signal_model_with_the_panels_faults(keys):
    radio, links, beams, settings = drawn(insertion_loss_db=20, off_leakage_db=40, **keys)
    rng = np.random.default_rng(1)
    on, noise = rng.random((BLOCKS, PROBES)) < 0.5, gaussian(rng, BLOCKS, PROBES)
    repeats = np.tile([0, 1, 4, 9, 64], (BLOCKS, 1))
    heard = send_pilots(radio.panel, paths_of(radio, links), beams, settings, noise, on, repeats)
    assert not heard[:, 0].any()
    for t, n in np.argwhere(repeats):
        theta = block_diag(*settings[t, n])
        if "phase_bits" in keys:
            theta = np.diag(1j ** np.round(np.angle(theta.diagonal()) / (np.pi / 2)))
        theta = 0.1 * theta if on[t, n] else 0.01 * np.eye(4)
        signal = 1e5 * (links.h2[t].conj() @ theta @ links.H1[t] + links.h[t].conj()) @ beams[t, n]
        assert heard[t, n] == pytest.approx(signal + noise[t, n] / repeats[t, n] ** 0.5, rel=1e-5)


@pytest.mark.parametrize("one_beam", [False, True])
def test_a_block_is_the_same_alone_and_probes_may_serve_all_blocks(one_beam):
    radio, channels, beams, settings = drawn(group_size=2)
    paths, probes = paths_of(radio, channels), (beams[0, : 1 if one_beam else None], settings[0])
    alone = [gains(radio.panel, Paths(*block), *probes) for block in zip(*paths, strict=True)]
    np.testing.assert_allclose(gains(radio.panel, paths, *probes), alone)
