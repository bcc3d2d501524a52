import gymnasium as gym
import numpy as np
import pytest
import scipy.io
from helpers import SWITCH, TRACK, rollout

from bdris_gym import InputError, Scenario, load_scenario, toolbox
from bdris_gym.worlds import make_radio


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
        (np.ones((3, 36, 36)), r"shape \(3, 36, 36\)"),
        (np.ones((36, 5)), "is for 5 elements.*along the first axis"),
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
        (saved(tmp_path, np.ones((2, 36)), format_version=2), "Upgrade"),
    ):
        with pytest.raises(InputError, match=message):
            gym.make(SWITCH, ris_codebook=source)
