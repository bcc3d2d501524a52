"""The keys of a real panel, against closed forms and the literal model."""

import itertools

import gymnasium as gym
import literal
import numpy as np
import pytest
from helpers import SWITCH, TRACK, rollout

from bdris_gym import InputError, Scenario, export_channels, protocols
from bdris_gym.physics.links.streams import Stream, Streams
from bdris_gym.physics.panel.faults import Panel
from bdris_gym.worlds import make_radio, open_world

LOSSY = {"off_leakage_db": 6, "insertion_loss_db": 2, "phase_error_deg": 40, "site_seed": 3}
COARSE = {"phase_bits": 2, "min_amplitude": 0.3, "group_size": 1, "num_elements": 25}
SITE = {"feed_scatter": "fixed", "feed_rician_k": 1, "fading_correlation": 0.5}


@pytest.mark.parametrize("keys", [LOSSY, LOSSY | COARSE, LOSSY | SITE | {"blockage_loss_db": 12}])
def test_the_env_plays_the_literal_model_of_a_real_panel(keys):
    scenario, blocks = Scenario(normalized_pfa=0.55, mean_blocked_blocks=3, **keys), 40
    played = rollout(gym.make(SWITCH, scenario=scenario), [4] * blocks, seed=5)

    world, streams, elements = open_world(scenario), Streams(5), scenario.num_elements
    channels = world.episodes(streams).take(blocks, with_h1=True)
    errors = np.radians(40) * Streams(3)[Stream.PHASE_ERROR].standard_normal(elements)
    thetas = literal.codewords(elements, scenario.group_size)
    if "phase_bits" in keys:
        thetas = [literal.coarse(theta, 2, 0.3) for theta in thetas]
    thetas = [10**-0.1 * theta @ np.diag(np.exp(1j * errors)) for theta in thetas]
    beam_noise = streams.normal(Stream.BEAM_NOISE, channels.h.shape)
    panel_noise = streams.normal(Stream.PANEL_NOISE, (blocks, len(thetas)))
    per_block = zip(channels.h, channels.H1, channels.h2, beam_noise, panel_noise, strict=True)
    expected = [
        literal.protocol(scenario, *b[:3], world.bs_beam, thetas, *b[3:], 0.55, off=10**-0.3)
        for b in per_block
    ]
    found = [played[key] for key in ("ris_on", "throughput_off", "throughput_on")]
    np.testing.assert_allclose(found, np.transpose(expected), atol=1e-4)


@pytest.mark.parametrize(("bits", "loss_db"), [(1, 3.92), (2, 0.91), (3, 0.22)])
def test_rounding_costs_its_closed_form(bits, loss_db):
    wanted = np.exp(2j * np.pi * np.random.default_rng(0).random((1, 100_000, 1, 1)))
    made = Panel(Scenario(phase_bits=bits)).realise(wanted)
    assert len(np.unique(made.round(6))) == 2**bits
    assert -20 * np.log10(abs(np.mean(made / wanted))) == pytest.approx(loss_db, abs=0.03)


def test_the_amplitude_runs_from_its_least_to_one():
    phases = 0.43 * np.pi + np.array([-0.5, 0, 0.5]) * np.pi
    made = Panel(Scenario(min_amplitude=0.2)).realise(np.exp(1j * phases).reshape(1, 3, 1, 1))
    np.testing.assert_allclose(made.ravel(), [0.2, 0.2 + 0.8 / 2**1.6, 1] * np.exp(1j * phases))


def test_phase_errors_cost_their_closed_form_and_belong_to_the_site():
    gains = [
        Panel(Scenario(num_elements=4096, phase_error_deg=40, site_seed=s)).gain for s in (0, 1)
    ]
    assert abs(gains[0].mean()) ** 2 == pytest.approx(np.exp(-(np.radians(40) ** 2)), rel=0.03)
    assert abs(np.corrcoef(np.angle(gains))[0, 1]) < 0.05


class Paper:
    def block(self, link):
        link.probe(link.beams)
        return link.bs_beam, link.codebook[abs(link.probe(link.bs_beam, link.codebook)).argmax()]


class Direct:
    def block(self, link):
        return link.beams[abs(link.probe(link.beams)).argmax()], None


@pytest.mark.parametrize("keys", [LOSSY, LOSSY | COARSE])
def test_envs_protocols_and_files_meet_the_same_panel(tmp_path, keys):
    keys = keys | {"episode_blocks": 30, "normalized_pfa": 0.5}
    export_channels(tmp_path / "c.npz", episodes=1, **keys, **SITE)
    file = keys | {"channels": tmp_path / "c.npz", "part": "all"}
    for action, names in enumerate([("without_ris", Direct()), ("always_on", Paper())]):
        expected = rollout(gym.make(SWITCH, **keys, **SITE), [action] * 30)["throughput"]
        for name, where in itertools.product(names, (keys | SITE, file)):
            found = protocols.on_episodes(name, [0], **where).throughput[0]
            np.testing.assert_allclose(found, expected, atol=1e-3)
    off = [rollout(gym.make(name, **file), [0] * 30)["reward"] for name in (SWITCH, TRACK)]
    np.testing.assert_allclose(*off, atol=1e-5)


def test_the_always_on_protocol_learns_the_phase_errors_but_not_the_leak():
    def share(**keys):
        keys |= {"noise_dbw": -140, "episode_blocks": 20, "blocked_fraction": 1}
        ours, bound = (
            protocols.on_episodes(n, [0], **keys) for n in ("always_on_protocol", "perfect_csi")
        )
        return (ours.snr / bound.snr).mean()

    assert share(phase_error_deg=90, insertion_loss_db=3) == pytest.approx(1, abs=0.01)
    assert share(phase_bits=1, group_size=1) < 0.7
    assert share(off_leakage_db=0, insertion_loss_db=30) < 0.7


@pytest.mark.parametrize(
    "keys", [LOSSY, LOSSY | COARSE, {"off_leakage_db": 0, "insertion_loss_db": 30}]
)
def test_bounds_stay_bounds(keys):
    keys = keys | {
        "switch_cost": 0.4,
        "on_cost": 0.1,
        "episode_blocks": 60,
        "ris_codebook": "steered",
    }

    def reward(name, seed):
        result = protocols.on_episodes(name, [seed], **keys)
        switches = np.diff(result.ris_on, prepend=False).sum()
        return (result.throughput - 0.1 * result.ris_on).sum() - 0.4 * switches

    for seed in range(3):
        played = [
            rollout(gym.make(TRACK, **keys), [a] * 60, seed)["reward"].sum() for a in (0, 4, 7)
        ]
        assert max(played) <= reward("best_codeword", seed) + 1e-4 <= reward("perfect_csi", seed)


@pytest.mark.parametrize("key", ["phase_bits", "min_amplitude"])
def test_a_phase_shifters_keys_need_diagonal_panels(key):
    keys = {key: {"phase_bits": 2, "min_amplitude": 0.5}[key]}
    with pytest.raises(InputError, match=f"{key} describes.*ris_codebook=steered"):
        gym.make(SWITCH, **keys)
    assert make_radio(gym.make(TRACK, **keys).unwrapped.scenario).codebook.size == 249

    class Connected:
        def block(self, link):
            return link.bs_beam, np.tile(np.eye(4)[::-1], (9, 1, 1))

    with pytest.raises(InputError, match=f"Connected: {key} describes"):
        protocols.on_episodes(Connected(), [0], ris_codebook="steered", **keys)
