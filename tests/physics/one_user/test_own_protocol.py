import numpy as np
import pytest
from helpers import gaussian
from scipy.linalg import block_diag

from bdris_gym import InputError, export_channels, protocols, toolbox

SMALL = {"num_antennas": 2, "num_elements": 4, "group_size": 2, "normalized_pfa": 0.5}


class Doing:
    def __init__(self, block):
        self.block = block


def play(block, seeds=(0,), **keys):
    return protocols.on_episodes(Doing(block), seeds, **SMALL | {"episode_blocks": 6} | keys)


def test_pilots_and_data_follow_the_signal_model_and_every_pilot_is_charged(tmp_path):
    rng, heard = np.random.default_rng(0), []
    beams = gaussian(rng, 3, 2)
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    panels = toolbox.nearest_unitary(gaussian(rng, 3, 2, 2, 2))
    diagonal = np.exp(1j * np.arange(4))

    def block(link):
        sent = [(beams,), (beams, panels), (beams[0], panels), (beams, diagonal)]
        heard.append(np.concatenate([link.probe(*arguments) for arguments in sent]))
        return beams[1], panels[1]

    result = play(block, noise_dbw=-200)
    export_channels(tmp_path / "c.npz", episodes=1, episode_blocks=6, **SMALL)
    links = np.load(tmp_path / "c.npz")
    thetas = [block_diag(*each) for each in panels]
    sent = [(w, np.zeros((4, 4))) for w in beams] + list(zip(beams, thetas, strict=True))
    sent += [(beams[0], theta) for theta in thetas] + [(w, np.diag(diagonal)) for w in beams]
    expected = 1e10 * np.array(
        [
            [(h2.conj() @ theta @ H1 + h.conj()) @ w for w, theta in sent]
            for h, H1, h2 in zip(links["h"], links["H1"], links["h2"], strict=True)
        ]
    )
    assert 0.6 < np.std(heard - expected) < 1.4  # unit noise, on signals of 10⁶
    np.testing.assert_allclose(result.throughput[0], 0.988 * np.log2(1 + abs(expected[:, 4]) ** 2))
    assert result.ris_on.all()


def test_each_episode_and_each_position_gets_a_fresh_copy():
    class Counting:
        blocks = 0

        def block(self, link):
            self.blocks += 1
            link.probe(link.beams[[0] * self.blocks])
            return link.bs_beam, None

    protocol = Counting()
    result = protocols.on_episodes(protocol, [0, 1], episode_blocks=3, **SMALL)
    assert result.pilots.tolist() == [[1, 2, 3]] * 2 and not protocol.blocks
    result = protocols.at_positions(protocol, [[25, 24, 11]] * 3, los=False, **SMALL)
    assert result.pilots.tolist() == [1, 1, 1] and not protocol.blocks


def test_a_protocol_that_cannot_be_copied():
    protocol = Doing(lambda link: (link.bs_beam, None))
    protocol.beams = (beam for beam in range(3))
    with pytest.raises(InputError, match="The protocol Doing cannot be copied"):
        protocols.on_episodes(protocol, [0], **SMALL)


def test_the_link_shows_nothing_that_depends_on_the_channel():
    shown = []

    def block(link):
        shown.append({name: repr(getattr(link, name)) for name in dir(link) if name[0] != "_"})
        with pytest.raises(ValueError, match="read-only"):
            link.codebook[0] *= 9
        with pytest.raises(AttributeError):
            link.pilots = 0
        return link.bs_beam, None

    play(block, [0, 1])
    assert all(each | {"probe": ""} == shown[0] | {"probe": ""} for each in shown)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (lambda link: None, r"returned None. Return \(beam, panel\)"),
        (lambda link: (2 * link.bs_beam, None), "norm 2. Divide"),
        (lambda link: (np.nan * link.bs_beam, None), "norm nan"),
        (lambda link: (np.ones(3), None), r"shape \(1, 3\)"),
        (lambda link: ("left", None), "not numbers"),
        (lambda link: (link.bs_beam, 1.1 * link.codebook[0]), "not unitary.*nearest_unitary"),
        (lambda link: (link.bs_beam, np.full(4, np.nan)), "holds NaN"),
        (lambda link: (link.bs_beam, np.eye(4)[None]), r"Give \(2, 2, 2\) blocks"),
        (lambda link: (link.bs_beam, link.codebook), "8 beams or panels"),
        (lambda link: link.probe(link.beams, link.codebook), "2 beams do not pair with 8"),
    ],
)
def test_a_fault_names_the_protocol_and_the_fix(block, message):
    with pytest.raises(InputError, match=f"The protocol Doing: .*{message}"):
        play(block)


def test_a_class_is_no_protocol():
    with pytest.raises(InputError, match="not its class"):
        protocols.on_episodes(Doing, [0])
