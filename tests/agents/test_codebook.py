"""Fitted codebooks, against closed forms, exhaustive search and quadrature."""

import hashlib
import itertools
import json
import time
import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from bdris_agents import fit_codebook
from bdris_agents.codebook import comparison, fitting
from bdris_agents.codebook.__main__ import main
from bdris_agents.codebook.ascent import (
    beam_gradient,
    improve_codebook,
    matched_beam,
    matched_codewords,
    signal_gradient,
    turn_gradient,
)
from bdris_agents.codebook.site import SiteSampler
from bdris_agents.play.episodes import HELD_OUT
from helpers import gaussian, sets
from PIL import Image
from scipy.stats import rice

from bdris_gym import InputWarning, load_scenario, protocols, toolbox
from bdris_gym.physics import ArrayCodebook, Streams
from bdris_gym.worlds import make_radio, radio_warnings

pytestmark = pytest.mark.filterwarnings("ignore::bdris_gym.InputWarning")

# With these, a pilot's amplitude is the channel's own gain.
UNIT = {"noise_dbw": 0, "episode_blocks": 20}
SMALL = {"num_elements": 16, "episode_blocks": 20}


@pytest.fixture(autouse=True)
def quick(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fitting, "SHORT", (40, 64))
    monkeypatch.setattr(fitting, "FULL", (100, 128))
    monkeypatch.setattr(fitting, "_VALIDATION_EPISODES", 40)
    monkeypatch.setattr(comparison, "_TEST_EPISODES", 100)
    monkeypatch.setattr(comparison, "_SURVEY_BATCHES", 4)


def fit(scenario=None, out="book.npz", **keys):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "picture", lambda fit: b"")  # drawing takes longer than these fits
        return fit_codebook(out, scenario, overwrite=True, show_progress=False, **keys)


def texts(**keys):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        fit(**keys)
    return " ".join(str(warning.message) for warning in caught)


def saved(name="site.npz", **arrays):
    """The keys of a channel file whose BS has one antenna, so that w0 is 1."""
    np.savez(name, time_axis=0, **arrays)
    return {"channels": name, **UNIT}


def best_amplitude(feed, h2, group_size):
    norms = (np.linalg.norm(x.reshape(*x.shape[:-1], -1, group_size), axis=-1) for x in (feed, h2))
    return (next(norms) * next(norms)).sum(axis=-1)


@pytest.mark.parametrize(
    "panel", [{"group_size": 2, "insertion_loss_db": 2}, {"group_size": 1, "min_amplitude": 0.3}]
)
def test_the_gradient_is_that_of_the_expected_rate_of_a_noisy_pick(panel):
    rng = np.random.default_rng(0)
    h, H1, h2 = 0.3 * gaussian(rng, 1, 2), gaussian(rng, 4, 2), gaussian(rng, 1, 4)
    beam = np.array([0.6, 0.8j])
    site = SiteSampler(load_scenario(**saved(h=h, H1=H1, h2=h2), phase_error_deg=50, **panel))
    size, real = panel["group_size"], site.radio.panel
    blocks = toolbox.nearest_unitary(gaussian(rng, 5, 4 // size, size, size))

    def expected_rate(codewords, beam=beam):
        panels = [scipy.linalg.block_diag(*each) for each in real.realise(codewords)]
        signal = abs(h2.conj() @ panels @ (real.gain * (H1 @ beam)) + h.conj()[0] @ beam)
        level, step = np.linspace(1e-3, 12, 1500, retstep=True)
        pilot = rice(np.sqrt(2) * signal, scale=np.sqrt(0.5))
        below = pilot.cdf(level)
        picked = (pilot.pdf(level) / below * below.prod(axis=0)).sum(axis=1) * step
        return picked @ np.log1p(signal[:, 0] ** 2)

    streams = Streams(0)
    radio = site.playing(ArrayCodebook(blocks), beam.astype(np.complex64))
    channels = site.survey(streams, 20_000)
    weights = signal_gradient(radio.phase_2(channels, streams))
    found = turn_gradient(site, radio, channels, weights, blocks)
    turns = gaussian(rng, 12, *blocks.shape)
    turns = 1e-4 * (turns - turns.conj().swapaxes(-1, -2))
    here = expected_rate(blocks)
    true = np.array([expected_rate(blocks @ scipy.linalg.expm(turn)) - here for turn in turns])
    predicted = [np.vdot(found, turn).real for turn in turns]
    assert np.linalg.norm(predicted - true) < 0.1 * np.linalg.norm(true)

    nudges = 1e-4 * gaussian(rng, 6, 2)
    true = np.array([expected_rate(blocks, beam + nudge) - here for nudge in nudges])
    predicted = (nudges @ beam_gradient(radio, channels, weights).conj()).real
    assert np.linalg.norm(predicted - true) < 0.1 * np.linalg.norm(true)


@pytest.mark.parametrize("group_size", [1, 2])
def test_the_beam_is_as_good_as_the_best_of_a_fine_grid(group_size):
    rng = np.random.default_rng(8)
    h, H1, h2 = gaussian(rng, 1, 2), gaussian(rng, 4, 2), 3 * gaussian(rng, 1, 4)
    tilt, turn = np.meshgrid(np.linspace(0, np.pi / 2, 200), np.linspace(0, 2 * np.pi, 400))
    grid = np.column_stack([np.cos(tilt).ravel(), (np.sin(tilt) * np.exp(1j * turn)).ravel()])
    keys = saved(h=h, H1=H1, h2=h2) | {"group_size": group_size}

    def amplitude(beams):
        return best_amplitude(beams @ H1.T, h2[0], group_size) + abs(beams @ h[0].conj())

    site, best = SiteSampler(load_scenario(**keys)), amplitude(grid).max()
    assert amplitude(site.radio.bs_beam) < 0.98 * best
    assert amplitude(matched_beam(site, group_size)) == pytest.approx(best, 1e-4)
    rows = fit(size=1, **keys).rows
    assert rows["fitted"].throughput == pytest.approx(0.997 * np.log2(1 + best**2), 1e-3)

    # The paper's codewords get their best beam too. At this SNR the UE picks the best of them.
    panels = [scipy.linalg.block_diag(*each) for each in toolbox.orthogonal_codebook(4, group_size)]
    best = np.linalg.norm(h2[0].conj() @ panels @ H1 + h[0].conj(), axis=1).max()
    rate = (0.998 - len(panels) / 1000) * np.log2(1 + 1e4 * best**2)
    rows = fit(size=1, **keys | {"noise_dbw": -40}).rows
    assert rows["orthogonal"].throughput < rate - 0.02
    assert rows["orthogonal_fitted_beam"].throughput == pytest.approx(rate, abs=0.005)


def test_a_feed_of_one_ray_keeps_w0_and_so_its_speed():
    fit(size=4, **SMALL)
    assert not make_radio(load_scenario(ris_codebook="book.npz", **SMALL)).needs_h1


def test_a_codebook_is_warned_of_only_away_from_its_site():
    keys = SMALL | {"site_seed": 100}
    fit("scattered", "book.mat", size=2, **keys)
    here = load_scenario("scattered", ris_codebook="book.mat", **keys)
    assert not radio_warnings(here.replace(noise_dbw=-90, blocked_fraction=0.1))
    (text,) = radio_warnings(here.replace(site_seed=1))
    assert "book.mat: This codebook was fitted at another site, which differs in site_seed." in text


@pytest.mark.parametrize("group_size", [1, 3, 6])
def test_a_static_channel_gets_its_closed_form_through_the_panels_faults(group_size):
    rng = np.random.default_rng(1)
    h, H1, h2 = 5 * gaussian(rng, 1, 1), gaussian(rng, 6, 1), 3 * gaussian(rng, 1, 6)
    keys = saved(h=h, H1=H1, h2=h2) | {"phase_error_deg": 90, "insertion_loss_db": 6}
    with pytest.warns(InputWarning, match="too short to hold blocks out"):
        found = fit(**keys, group_size=group_size, coherence_symbols=50)
    amplitude = abs(h.item()) + 10 ** (-6 / 20) * best_amplitude(H1[:, 0], h2[0], group_size)
    assert len(found.codewords) == 1
    assert found.rows["fitted"].throughput == pytest.approx(0.96 * np.log2(1 + amplitude**2), 1e-3)
    assert "held-out" not in str(found)


def test_the_size_is_the_number_of_places_in_a_world_of_ones_own():
    rng = np.random.default_rng(2)
    feed, places = gaussian(rng, 16, 1), 2 * np.fft.fft(np.eye(16))[:4] * gaussian(rng, 16)

    def four_places(rng, blocks):
        return np.zeros((blocks, 1)), feed, places[rng.integers(4, size=blocks)]

    found = fit(world=four_places, coherence_symbols=100, **UNIT)
    rate = np.log2(1 + best_amplitude(feed[:, 0], places, 4) ** 2).mean()
    size = len(found.codewords)
    assert 4 <= size <= 6 and {1, 2, 4, 8, 16} < set(found.tried)
    assert found.rows["fitted"].throughput == pytest.approx((0.99 - size / 100) * rate, rel=0.01)
    assert json.loads(np.load("book.npz")["fitted_to"].item())["scenario"]["world"] == "four_places"


def test_phases_are_on_the_grid_and_as_good_as_an_exhaustive_search():
    rng = np.random.default_rng(3)
    h, H1, h2 = gaussian(rng, 1, 1), gaussian(rng, 4, 1), 3 * gaussian(rng, 1, 4)
    found = fit(**saved(h=h, H1=H1, h2=h2), phase_bits=2, size=1)
    every = np.array(list(itertools.product([1, 1j, -1, -1j], repeat=4)))
    best = abs(every @ (h2[0].conj() * H1[:, 0]) + h.conj().item()).max()
    assert found.rows["fitted"].throughput == pytest.approx(0.998 * np.log2(1 + best**2), 1e-4)
    np.testing.assert_allclose(np.load("book.npz")["codewords"] ** 4, np.ones((1, 4)), atol=1e-5)


@pytest.mark.slow
def test_fitting_through_one_bit_beats_rounding_afterwards():
    keys = {"group_size": 1, "blocked_fraction": 1, "normalized_pfa": 0.5, "episode_blocks": 20}
    keys |= {"phase_error_deg": 30, "site_seed": 100}
    fit(out="ideal.npz", size=48, **keys)
    fit(out="rounded.npz", size=48, phase_bits=1, **keys)
    after, through = (
        protocols.on_episodes("always_on", range(1000), ris_codebook=book, phase_bits=1, **keys)
        for book in ("ideal.npz", "rounded.npz")
    )
    assert through.throughput.mean() > 1.03 * after.throughput.mean()


def test_connections_pay_where_the_feed_is_scattered_and_the_table_is_what_a_user_gets():
    keys = SMALL | {"site_seed": 100, "noise_dbw": -80}
    star = fit("scattered", "star.npz", size=32, group_size=1, **keys).rows
    rows = fit("scattered", size=32, **keys).rows
    assert rows["fitted"].throughput > 1.05 * star["fitted"].throughput

    def played(**codebook):
        seeds, blocked = range(HELD_OUT, HELD_OUT + 100), keys | {"blocked_fraction": 1}
        result = protocols.on_episodes(
            "always_on", seeds, "scattered", normalized_pfa=0.5, **blocked, **codebook
        )
        return result.throughput.mean(axis=1)

    ours, papers = played(ris_codebook="book.npz"), played()
    steered = [played(ris_codebook="steered", steered_oversampling=n).mean() for n in (1, 2, 3, 4)]
    assert rows["fitted"].throughput == pytest.approx(ours.mean())
    assert rows["orthogonal"].throughput == pytest.approx(papers.mean())
    assert rows["steered"].throughput == pytest.approx(max(steered))
    assert rows["steered_fitted_beam"].throughput > rows["steered"].throughput
    assert rows["orthogonal"].margin == pytest.approx(
        1.984 * (ours - papers).std(ddof=1) / 10, 1e-3
    )


def test_only_blocked_blocks_are_fitted_and_scored():
    rng = np.random.default_rng(4)
    feed, places, los = gaussian(rng, 8, 1), 3 * gaussian(rng, 2, 8), np.arange(200) % 4 > 0
    keys = saved(h=np.zeros((200, 1), complex), H1=feed, h2=places[los.astype(int)], los=los)
    rate = 0.998 * np.log2(1 + best_amplitude(feed[:, 0], places[0], 4) ** 2)
    assert fit(size=1, **keys).rows["fitted"].throughput == pytest.approx(rate, 1e-3)
    los[160:] = True
    keys = saved(h=np.zeros((200, 1), complex), H1=feed, h2=places[los.astype(int)], los=los)
    assert "The test part has no blocked block" in texts(size=1, **keys)


def test_the_test_part_shapes_nothing():
    rng = np.random.default_rng(5)
    links = {"h": gaussian(rng, 100, 1), "H1": gaussian(rng, 4, 1), "h2": gaussian(rng, 100, 4)}
    first = fit(**saved(**links), coherence_symbols=20)
    links["h2"][80:] = 3 * gaussian(rng, 20, 4)
    second = fit(**saved(**links), coherence_symbols=20)
    np.testing.assert_array_equal(first.codewords, second.codewords)
    assert first.tried == second.tried
    assert second.rows["fitted"].throughput > first.rows["fitted"].throughput + 1


@pytest.mark.parametrize(("blocks", "overfits"), [(40, True), (20_000, False)])
def test_a_short_file_does_not_overfit_in_silence(blocks, overfits):
    rng = np.random.default_rng(6)
    h, H1, h2 = gaussian(rng, blocks, 1), gaussian(rng, 16, 1), gaussian(rng, blocks, 16)
    h2[int(0.8 * blocks) :] *= 0.7  # a weaker test part is no overfitting
    assert ("overfitted" in texts(size=16, **saved(h=0.1 * h, H1=H1, h2=h2))) == overfits


def test_a_codebook_that_does_not_pay_is_said_not_to():
    assert "not clearly better than 'steered" in texts(size=1, **SMALL)
    assert not texts(scenario="scattered", size=48, site_seed=100, noise_dbw=-80, **SMALL)


@pytest.mark.parametrize(("suffix", "group_size"), [("npz", 4), ("mat", 4), ("mat", 1)])
def test_a_seed_gives_the_same_bytes_and_the_file_says_what_it_is_for(
    suffix, group_size, tmp_path, monkeypatch
):
    rng = np.random.default_rng(7)
    keys = saved(h=gaussian(rng, 50, 1), H1=gaussian(rng, 8, 1), h2=gaussian(rng, 50, 8))
    keys |= {"size": 3, "group_size": group_size}
    paths = [tmp_path / f"{name}.{suffix}" for name in "abc"]
    found = fit(out=paths[0], seed=1, **keys)
    monkeypatch.setattr(time, "asctime", lambda: "another day")
    fit(out=paths[1], seed=1, **keys)
    assert paths[0].read_bytes() == paths[1].read_bytes()
    assert not np.allclose(fit(out=paths[2], seed=2, **keys).codewords, found.codewords)

    arrays = np.load(paths[0]) if suffix == "npz" else scipy.io.loadmat(paths[0])
    assert arrays["codewords"].shape == ((3, 8) if group_size == 1 else (3, 2, 4, 4))
    record = json.loads(arrays["fitted_to"].item())
    assert (arrays["format_version"].item(), record["seed"]) == (2, 1)
    assert (record["scenario"]["channels"], record["scenario"]["noise_dbw"]) == ("site.npz", 0)
    digest = hashlib.sha256((tmp_path / "site.npz").read_bytes()).hexdigest()
    assert record["sha256"] == {"channels": digest}
    radio = make_radio(
        load_scenario(channels="site.npz", ris_codebook=paths[0], normalized_pfa=0.5)
    )
    np.testing.assert_array_equal(radio.codebook.blocks(), found.codewords)


def test_a_large_panel_is_fitted_in_bounded_memory():
    site, streams = SiteSampler(load_scenario(num_elements=4096, group_size=16)), Streams(0)
    tracemalloc.start()
    beam = matched_beam(site, 16)
    improve_codebook(
        site, streams, matched_codewords(site, streams, 2, beam), beam, (1, 1024), lambda: None
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6  # the cascade of 1,024 blocks alone would take 537 MB


@pytest.mark.draws
def test_the_command_prints_draws_and_overwrites_only_when_told(tmp_path, capsys, refused):
    # The scenario may already name the file that is to be made.
    arguments = [
        "--out",
        "new/book.mat",
        "--size",
        "8",
        *sets(ris_codebook="new/book.mat", **SMALL),
    ]
    assert main(arguments) == 0
    printed = capsys.readouterr().out
    assert all(word in printed for word in ("fitted, groups of 4", "steered", "needs a survey"))
    assert np.array(Image.open("new/book.mat.png")).std() > 30
    book = tmp_path / "new" / "book.mat"
    book.write_bytes(b"mine")
    assert "book.mat exists. Add --overwrite" in refused(main, *arguments)
    assert book.read_bytes() == b"mine"
    assert main([*arguments, "--overwrite"]) == 0
    assert scipy.io.loadmat(book)["codewords"].shape == (8, 4, 4, 4)
    book.unlink()
    assert "book.mat.png exists" in refused(main, *arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "book.txt"], "End it in .npz or .mat"),
        (["--out", "site.npz", "--overwrite", *sets(channels="site.npz")], "is the channel file"),
        (["--out", "site.npz/book.npz"], "Cannot write to the folder"),
        (["--size", "0"], "size cannot be 0"),
        (["--size", "994"], "from 1 to 993"),
        (["--seed", "-1"], "seed cannot be -1"),
        (sets(coherence_symbols=7), "no symbol for data"),
        (sets(size=3), "Unknown key 'size'"),
        (["--scenario", "scatered"], "Did you mean 'scattered'"),
    ],
)
def test_bad_input(arguments, message, refused, tmp_path):
    saved(h=np.full((9, 1), 1e-4j), H1=np.full((4, 1), 1e-2j), h2=np.full((9, 4), 1e-2j))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert message in refused(main, "--out", "book.npz", *arguments)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
