"""Panels that are not square, held to closed forms."""

import gymnasium as gym
import numpy as np
import pytest
from bdris_agents import evaluate, fit_codebook, load_agent, pretrained, train
from bdris_agents.envs.beam.estimators import Rays, fit_rays
from helpers import BEAM, SWITCH, TRACK, gaussian, sampled
from hypothesis import given
from hypothesis import strategies as st

from bdris_gym import (
    InputError,
    InputWarning,
    Scenario,
    channels,
    export_channels,
    protocols,
    toolbox,
)
from bdris_gym.physics import Streams
from bdris_gym.worlds import open_world, site_differences

UE = np.array([26.0, 23.5, 12.0])
RAYS = {"rician_k": 1e14, "region_min": UE, "region_max": UE, "step_m": 0.044, "group_size": 1}


def response(rows, columns, offset):
    ux, uy, _ = offset / np.linalg.norm(offset)
    phases = [np.pi * (a * ux + b * uy) for a in range(rows) for b in range(columns)]
    return np.exp(1j * np.array(phases))


@given(st.integers(1, 4096))
def test_the_default_shape_is_the_most_nearly_square(elements):
    rows, columns = Scenario(num_elements=elements, group_size=1).panel_shape
    assert rows * columns == elements
    assert columns - rows == min(abs(elements // n - n) for n in range(1, 65) if elements % n == 0)


@pytest.mark.parametrize(("rows", "columns"), [(4, 8), (8, 4), (1, 6), (5, 1), (3, 12)])
def test_both_links_follow_the_steering_vector(rows, columns):
    scenario = Scenario(
        num_elements=rows * columns, panel_columns=columns, bs_position=(22, 30, 0), **RAYS
    )
    links = open_world(scenario).episodes(Streams(0)).links(1)
    h2, fed = links.h2[0, 0], links.H1[0, :, 0]
    panel = np.array(scenario.ris_position)
    np.testing.assert_allclose(h2 / h2[0], response(rows, columns, UE - panel), atol=1e-4)
    arriving = response(rows, columns, panel - scenario.bs_position)
    np.testing.assert_allclose(fed / fed[0], arriving, atol=1e-4)


@pytest.mark.parametrize("elements", [8, 32, 128])
def test_the_best_snr_grows_as_the_square_of_the_elements(elements):
    def snr(count):
        keys = RAYS | {"num_elements": count, "blockage_loss_db": 300}
        rate = protocols.at_positions("perfect_csi", UE[None], los=False, **keys).throughput[0]
        return 2**rate - 1

    assert snr(elements) / snr(4) == pytest.approx((elements / 4) ** 2, rel=1e-3)


def test_the_steered_codebook_of_a_rectangle_comes_near_the_best_snr():
    keys = RAYS | {"num_elements": 128, "blockage_loss_db": 300, "ris_codebook": "steered"}
    keys |= {"coherence_symbols": 10**9, "normalized_pfa": 0.5}
    best, steered = (
        2 ** protocols.at_positions(name, UE[None], los=False, **keys).throughput[0] - 1
        for name in ("perfect_csi", "best_codeword")
    )
    # At worst a beam is a sixth of a beamwidth off on each axis, which costs sinc(1/6)⁴.
    assert np.sinc(1 / 6) ** 4 < steered / best <= 1.0001


def test_a_long_shape_warns_unless_it_was_chosen(recwarn):
    gym.make(BEAM, num_elements=12, panel_columns=12)
    gym.make(BEAM, num_elements=44)  # 4 × 11
    assert not recwarn.list
    with pytest.warns(InputWarning, match="2 × 13.*panel_columns=13"):
        gym.make(BEAM, num_elements=26, group_size=2)


def test_a_panel_that_is_longer_than_its_distance_to_the_ue_warns():
    length, distance = 128 * Scenario().wavelength_m / 2, np.linalg.norm(UE - (25, 25, 10))
    with pytest.warns(InputWarning, match=f"by {20 * np.log10(length / distance):.1f} dB"):
        open_world(Scenario(num_elements=128, panel_columns=1, **RAYS))


def test_on_a_line_the_estimator_follows_a_drifting_ray():
    rng, ux = np.random.default_rng(0), np.linspace(-0.4, 0.4, 60)
    true = toolbox.steering_vector(64, ux)[:, None, None] * np.ones((1, 20, 1, 1))
    seen = (true + 3**0.5 * gaussian(rng, *true.shape)) / 2

    def error(**keys):
        rays, evidence, total = Rays(0.75, (1, 64), 0.25, np.zeros((1, 512)), **keys), 0, 0
        for links, wanted in zip(seen, true / 2, strict=True):
            estimate, evidence = rays(links, evidence)
            total += np.mean(abs(estimate - wanted) ** 2)
        return total

    for shape in ((1, 64), (64, 1)):
        assert fit_rays(seen[:, :, 0], 0.75, [shape]).strength == pytest.approx(0.25, rel=0.15)
    assert error(memory=1, drift=0.012) < 0.95 * min(error(memory=each) for each in (0, 0.5, 0.8))


@pytest.mark.filterwarnings("ignore:.*was trained")
@pytest.mark.parametrize(
    ("env", "rule"),
    sampled(2, [(SWITCH, "power_threshold"), (TRACK, "tracker"), (BEAM, "optimiser")]),
)
def test_the_shipped_agents_play_and_render_a_rectangle(env, rule):
    keys = {"num_elements": 32, "episode_blocks": 3 if env == BEAM else 40}
    agent = pretrained(env, **keys)
    rows = evaluate({"agent": agent}, env, episodes=20, baselines=[rule], **keys).policies
    assert rows["agent"].throughput == pytest.approx(rows[rule].throughput, rel=0.04)
    drawn = gym.make(env, render_mode="rgb_array", **keys)
    drawn.reset(seed=0)
    assert drawn.render().shape == (400, 720, 3)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("shape", [(4, 16), (16, 4), (4, 8), (6, 6)])
def test_an_exported_panel_keeps_its_shape(shape, suffix, tmp_path):
    path, again = tmp_path / f"a{suffix}", tmp_path / f"b{suffix}"
    keys = {"num_elements": shape[0] * shape[1], "panel_columns": shape[1], "episode_blocks": 5}
    export_channels(path, episodes=1, **keys)
    export_channels(again, episodes=1, channels=path)
    for each in (path, again):
        assert Scenario(channels=each).panel_shape == shape
        assert Scenario(channels=each, panel_columns=shape[1]).panel_shape == shape
        with pytest.raises(InputError, match=f"panel is {shape[0]} × {shape[1]}. Leave"):
            Scenario(channels=each, panel_columns=2)


def test_an_exported_rectangle_is_steered_as_well_as_the_model(tmp_path):
    keys = {"ris_codebook": "steered", "normalized_pfa": 0.5, "episode_blocks": 5}
    model = RAYS | {"num_elements": 64, "panel_columns": 16, "bs_position": (22, 30, 0)}
    export_channels(tmp_path / "a.npz", episodes=1, episode_blocks=5, **model)
    snrs = [
        protocols.on_episodes("best_codeword", [0], **keys, **each).snr.mean()
        for each in (model, {"channels": tmp_path / "a.npz", "group_size": 1})
    ]
    assert snrs[1] == pytest.approx(snrs[0], rel=1e-3)


def test_a_converted_file_records_the_shape_that_it_is_given_or_finds(tmp_path):
    rng, out = np.random.default_rng(0), tmp_path / "out.npz"
    links = {"G": 1e-3 * gaussian(rng, 16, 2), "r": 1e-2 * gaussian(rng, 5, 16)}
    named = {"direct": None, "feed": "G:element,antenna", "access": "r:time,element"}
    cases = ({}, None, (4, 4)), ({}, 8, (2, 8)), ({"panel_columns": 2}, None, (8, 2))
    for saved, columns, shape in cases:
        np.savez(tmp_path / "in.npz", **links, **saved)
        channels.convert(tmp_path / "in.npz", out, **named, panel_columns=columns, overwrite=True)
        assert Scenario(channels=out).panel_shape == shape
    with pytest.raises(InputError, match="does not divide"):
        channels.convert(tmp_path / "in.npz", out, **named, panel_columns=3, overwrite=True)


def test_a_file_without_a_shape_that_makes_no_square_asks_for_it(tmp_path):
    export_channels(path := tmp_path / "a.npz", episodes=1, num_elements=32)
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {"panel_columns": 5})
    with pytest.raises(InputError, match="divides the file's 32 elements"):
        Scenario(channels=path)
    del arrays["panel_columns"]
    np.savez(path, **arrays)
    with pytest.raises(InputError, match="Set panel_columns"):
        gym.make(TRACK, channels=path, normalized_pfa=0.5)
    assert Scenario(channels=path, panel_columns=4).panel_shape == (8, 4)


def test_the_shape_is_part_of_a_site():
    stored = Scenario(num_elements=32).model_dump(mode="json")
    assert site_differences(stored, Scenario(num_elements=32, panel_columns=8)) == []
    assert site_differences(stored, Scenario(num_elements=32, panel_columns=4)) == ["panel_columns"]
    assert site_differences(stored, Scenario()) == ["num_elements"]


def test_the_toolbox_steers_a_rectangle():
    incoming, outgoing = (toolbox.steering_vector((2, 6), ux, 1 / 3) for ux in (0.4, -1 / 3))
    codewords = toolbox.steered_codebook(incoming, panel_columns=6)
    assert abs(codewords @ (outgoing.conj() * incoming)).max() == pytest.approx(12)
    with pytest.raises(InputError, match="panel_columns"):
        toolbox.steered_codebook(incoming)


def test_a_site_network_keeps_the_shape_that_it_learned(tmp_path):
    keys = {"num_elements": 8, "episode_blocks": 2}
    small = {"steps": 16, "stages": 1, "validation_episodes": 2, "show_progress": False}
    train("gradient", tmp_path, env=BEAM, policy="site", **small, **keys)
    agent = load_agent(tmp_path)
    assert agent.network.passed.shape == (6, 12)
    other = gym.make(BEAM, panel_columns=8, **keys).unwrapped.scenario
    assert agent.for_scenario(other).network.passed.shape == (6, 12)


@pytest.mark.slow
def test_a_fit_to_a_rectangle_is_compared_with_the_steered_codebook(tmp_path):
    keys = {"num_elements": 8, "noise_dbw": -85, "group_size": 1}
    fit = fit_codebook(tmp_path / "fit.npz", size=8, show_progress=False, **keys)
    assert fit.rows["steered"].throughput > fit.rows["off"].throughput
