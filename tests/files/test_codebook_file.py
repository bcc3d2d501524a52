import gymnasium as gym
import numpy as np
import pytest
import scipy.io
import scipy.linalg
from helpers import BEAM, FIXTURES, SWITCH, TRACK, gaussian, rollout
from writers import cells, save_v73

from bdris_gym import InputError, InputWarning, Scenario, load_scenario, protocols, toolbox
from bdris_gym.worlds import make_radio, radio_warnings


def saved(tmp_path, codewords, name="book.npz", **more):
    if name.endswith(".mat"):
        scipy.io.savemat(tmp_path / name, {"codewords": codewords, **more})
    else:
        np.savez(tmp_path / name, codewords=codewords, **more)
    return tmp_path / name


def steered():
    return toolbox.steered_codebook(make_radio(Scenario()).incoming_ray)


@pytest.mark.parametrize("name", ["book.npz", "book.mat"])
@pytest.mark.parametrize("designed", ["orthogonal", "steered"])
def test_a_designed_codebook_in_a_file_plays_as_itself(tmp_path, name, designed):
    codewords = steered() if designed == "steered" else toolbox.orthogonal_codebook(36, 4)
    ours, theirs = (
        rollout(gym.make(SWITCH, ris_codebook=codebook), [1] * 100)
        for codebook in (saved(tmp_path, codewords, name), designed)
    )
    np.testing.assert_allclose(ours["reward"], theirs["reward"], atol=1e-4)


def test_neighbours_are_found_from_the_overlap_whatever_the_order(tmp_path):
    order = np.random.default_rng(0).permutation(249)
    path = saved(tmp_path, steered()[order])
    found, designed = (
        make_radio(Scenario(ris_codebook=codebook)).codebook.beam_map()
        for codebook in (path, "steered")
    )
    middle = list(order).index(124)
    for near, overlap in zip(designed.neighbours[124, :9], designed.overlap[124], strict=False):
        rank = list(order[found.neighbours[middle]]).index(near)
        assert rank < 9 and found.overlap[middle, rank] == pytest.approx(overlap, abs=0.01)
    assert sorted(found.sweeps[found.sweeps >= 0]) == list(range(249))
    ours, theirs = (
        rollout(gym.make(TRACK, ris_codebook=codebook), ([4] + [3] * 9) * 300)["reward"].mean()
        for codebook in (path, "steered")
    )
    assert ours == pytest.approx(theirs, rel=0.03)


def test_a_changed_file_is_read_again_and_a_settings_file_finds_it_beside_itself(tmp_path):
    (tmp_path / "s.yaml").write_text("ris_codebook: book.npz")
    for size in (1, 5):
        saved(tmp_path, np.ones((size, 36)))
        scenario = load_scenario(tmp_path / "s.yaml")
        assert rollout(gym.make(SWITCH, scenario=scenario), [1])["pilots"] == 6 + size
        assert np.isfinite(rollout(gym.make(TRACK, scenario=scenario), range(8))["reward"]).all()


@pytest.mark.parametrize(
    ("codewords", "message"),
    [
        (np.ones((3, 9, 4, 4)), "Block 0 of codeword 0.*not unitary.*nearest_unitary"),
        (np.r_[np.ones((2, 36)), np.full((1, 36), np.nan)], "codeword 2.*NaN"),
        (np.ones((3, 36, 36)), "Block 0 of codeword 0.*not unitary"),
        (np.ones((4, 16)), r"\(4, 16\) is no codebook for a panel of 36 elements. Save codewords"),
        (np.arange(72).reshape(36, 2) / 12, r"look like phases. Save exp\(1j \* phases\)"),
        (np.fft.fft(np.eye(36)) / 6, "the modulus 0.167.*Divide"),
        (toolbox.orthogonal_codebook(36, 6), "Set group_size=6"),
        (np.ones((5000, 36)), "over the limit"),
        (np.array(["a"]), "codewords is text"),
    ],
)
def test_bad_codebooks(tmp_path, codewords, message):
    with pytest.raises(InputError, match=f"book.npz.*{message}"):
        gym.make(SWITCH, ris_codebook=saved(tmp_path, codewords))


def test_bad_requests(tmp_path):
    for source, message in (
        ("stered", "Did you mean 'steered'"),
        (tmp_path / "gone.npz", "Cannot read the codebook file"),
        (np.ones((2, 36)), "np.savez"),
        (saved(tmp_path, np.ones((2, 36)), "a.npz", codeword_axis=1), "Use 0 for first or -1"),
        (saved(tmp_path, np.ones((2, 36)), "b.npz", codeword_axis=-1), "along the last axis"),
        (saved(tmp_path, np.ones((2, 36)), "c.npz", bs_beam=np.ones(6)), "the norm 2.45"),
        (saved(tmp_path, np.ones((2, 36)), "d.npz", bs_beam=[0, 1]), "for 2 antennas"),
        (saved(tmp_path, np.ones((2, 36)), "e.npz", bs_beam=np.eye(6)), "as a vector"),
        (saved(tmp_path, np.ones((2, 36)), format_version=3), "Upgrade"),
    ):
        with pytest.raises(InputError, match=message):
            gym.make(SWITCH, ris_codebook=source)


def read(path, elements, group_size):
    """The (C, M, M) matrices that an env plays, and its warnings."""
    keys = {"num_elements": elements, "group_size": group_size, "normalized_pfa": 0.5}
    scenario = Scenario(ris_codebook=path, **keys)
    return whole(make_radio(scenario).codebook.blocks()), radio_warnings(scenario)


def whole(blocks):
    return np.array([scipy.linalg.block_diag(*codeword) for codeword in blocks])


def random_blocks(count, elements, size):
    shape = (count, elements // size, size, size)
    return toolbox.nearest_unitary(gaussian(np.random.default_rng(0), *shape))


LAYOUTS = {
    "blocks": lambda blocks: blocks,
    "blocks, last": lambda blocks: np.moveaxis(blocks, 0, -1),
    "MATLAB's blocks": lambda blocks: blocks.transpose(2, 3, 1, 0),
    "matrices": whole,
    "matrices, last": lambda blocks: np.moveaxis(whole(blocks), 0, -1),
    "cells of matrices": lambda blocks: cells(whole(blocks)),
    "cells of blocks": lambda blocks: cells(blocks.transpose(0, 2, 3, 1)),
    "a cell for each block": lambda blocks: cells(blocks.reshape(-1, *blocks.shape[2:])).reshape(
        blocks.shape[:2]
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("count", "size"), [(3, 1), (3, 2), (4, 2), (1, 2), (4, 4), (16, 4)])
def test_every_layout_gives_the_same_codewords(tmp_path, layout, count, size):
    blocks = random_blocks(count, 4, size)
    found, warnings = read(saved(tmp_path, LAYOUTS[layout](blocks), "book.mat"), 4, size)
    np.testing.assert_allclose(found, whole(blocks), atol=1e-6)
    assert not warnings


@pytest.mark.parametrize("count", [1, 2, 16])
def test_diagonals_in_rows_columns_or_cells_and_under_any_lone_name(tmp_path, count):
    blocks = random_blocks(count, 4, 1)
    rows = blocks[:, :, 0, 0]
    np.save(tmp_path / "rows.npy", rows)
    scipy.io.savemat(tmp_path / "columns.mat", {"W": rows.T})
    save_v73(tmp_path / "cells.mat", {"book": cells(rows[:, :, None])})
    # A run folder keeps its copy under a name of its own.
    (tmp_path / "copy.npz").write_bytes((tmp_path / "rows.npy").read_bytes())
    for name in ("rows.npy", "columns.mat", "cells.mat", "copy.npz"):
        found, warnings = read(tmp_path / name, 4, 4)
        np.testing.assert_allclose(found, whole(blocks), atol=1e-6)
        assert not warnings


def test_as_many_codewords_as_elements_is_warned_of_until_it_is_settled(tmp_path):
    blocks = random_blocks(4, 4, 1)
    rows = blocks[:, :, 0, 0]
    with pytest.warns(InputWarning, match="read as codewords along the first.*codeword_axis = 0"):
        found, warnings = read(saved(tmp_path, rows), 4, 1)
    assert np.allclose(found, whole(blocks)) and len(warnings) == 1
    for path in (
        saved(tmp_path, rows, "rows.mat", codeword_axis=0),
        saved(tmp_path, rows.T, "columns.mat", codeword_axis=-1),
        saved(tmp_path, cells(rows[:, None]), "cells.mat"),
        saved(tmp_path, blocks, "blocks.npz"),
    ):
        found, warnings = read(path, 4, 1)
        assert np.allclose(found, whole(blocks)) and not warnings
    assert not read(saved(tmp_path, np.fft.fft(np.eye(4)), "either_way.npz"), 4, 1)[1]


@pytest.mark.parametrize("keys", [{}, {"scenario": "scattered"}, {"phase_error_deg": 40}])
def test_a_files_beam_is_what_the_bs_sends_in_both_envs_and_in_protocols(tmp_path, keys):
    beam = gaussian(np.random.default_rng(1), 6)
    beam /= np.linalg.norm(beam)
    keys = keys | {"noise_dbw": -100, "episode_blocks": 30, "normalized_pfa": 0.5}
    panel = random_blocks(1, 36, 4)

    class Fixed:
        def block(self, link):
            return beam, panel[0]

    class OwnBeam:
        def block(self, link):
            return link.bs_beam, link.codebook[0]

    # A protocol's gain is taken from the whole of H1, at a site that knows of no file.
    snr = protocols.on_episodes(Fixed(), [0], **keys).snr[0]
    keys["ris_codebook"] = saved(tmp_path, panel, bs_beam=beam)
    for protocol in ("always_on", OwnBeam()):
        np.testing.assert_allclose(protocols.on_episodes(protocol, [0], **keys).snr[0], snr, 2e-3)
    for env in (SWITCH, TRACK):
        played = rollout(gym.make(env, **keys), [1] * 30)
        np.testing.assert_allclose(played["snr_db"], 10 * np.log10(snr), atol=0.01)


# What release 0.2.0 gave with the files that it fitted.
@pytest.mark.parametrize(
    ("name", "rate"), [("codebook_v1.npz", 5.44825), ("codebook_v1.mat", 5.54714)]
)
def test_a_file_of_format_1_keeps_w0_and_knows_its_site(name, rate):
    sizes = {"num_elements": 4, "num_antennas": 3, "noise_dbw": -100}
    scenario = load_scenario("scattered", ris_codebook=FIXTURES / name, **sizes)
    assert rollout(gym.make(SWITCH, scenario=scenario), [1] * 50)["reward"].mean() == pytest.approx(
        rate, abs=1e-4
    )
    assert not radio_warnings(scenario)
    with pytest.warns(InputWarning, match="fitted at another site, which differs in site_seed"):
        gym.make(SWITCH, scenario=scenario, site_seed=1)


def test_the_env_that_plays_no_codebook_does_not_refuse_one(tmp_path):
    with pytest.warns(InputWarning, match="ris_codebook"):
        gym.make(BEAM, ris_codebook=tmp_path / "gone.npz")
