import gymnasium as gym
import numpy as np
import pytest
from helpers import FIXTURES, ROOT, SWITCH, TRACK, rollout

from bdris_gym import InputError, export_channels, load_scenario, protocols
from bdris_gym.worlds.opening import open_world


def numbered(path, blocks=500, **extra):
    """A file whose positions count its blocks."""
    export_channels(path, episodes=1, episode_blocks=blocks)
    arrays = dict(np.load(path)) | {"position": np.outer(range(blocks), [1, 0, 0])} | extra
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})
    return path


def windows(path, part, episodes=300, **keys):
    envs = gym.make_vec(SWITCH, episodes, channels=path, part=part, normalized_pfa=0.5, **keys)
    envs.reset(seed=0)
    steps = [envs.step(np.zeros(episodes, int))[4] for _ in range(envs.episode_blocks)]
    return np.transpose([info["position"][:, 0] for info in steps])


def test_episodes_are_seeded_windows_of_disjoint_parts(tmp_path):
    path = numbered(tmp_path / "c.npz", 100)
    for part, blocks in {"train": (0, 60), "validation": (60, 80), "test": (80, 100)}.items():
        played = windows(path, part, episode_blocks=10)
        assert set(played.ravel()) == set(range(*blocks))
        assert (np.diff(played) == 1).all()
        assert (played == windows(path, part, episode_blocks=10)).all()
    assert windows(path, "test").shape == (300, 20)


def test_windows_and_parts_respect_episode_boundaries(tmp_path):
    labels = np.repeat(range(5), [30, 40, 50, 60, 20])
    path = numbered(tmp_path / "c.npz", 200, episode=labels)
    for part, episodes in {"train": {0, 1, 2}, "validation": {3}, "test": {4}}.items():
        played = labels[windows(path, part, episode_blocks=15).astype(int)]
        assert not np.diff(played).any()
        assert set(played.ravel()) == episodes


@pytest.mark.parametrize(("lengths", "blocks"), [([4, 96], 96), ([40, 60], 40)])
def test_episodes_shrink_to_fit_most_of_the_file(tmp_path, lengths, blocks):
    path = numbered(tmp_path / "c.npz", 100, episode=np.repeat([0, 1], lengths))
    assert windows(path, "all", episodes=2).shape == (2, blocks)


def test_calibration_and_beams_use_the_training_part_alone(tmp_path):
    path = numbered(tmp_path / "c.npz")
    arrays = dict(np.load(path))
    arrays["H1"][300:] *= 1j ** np.arange(6)
    arrays["los"][300:] = False
    np.savez(tmp_path / "other.npz", **arrays)
    first, second = (
        gym.make(SWITCH, channels=file, part="test").unwrapped
        for file in (path, tmp_path / "other.npz")
    )
    assert first.normalized_pfa == second.normalized_pfa
    assert (first._game.world.bs_beam == second._game.world.bs_beam).all()


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_round_trip_gives_the_same_throughput(tmp_path, suffix):
    keys = {"bs_position": (21, 30, 0), "ris_codebook": "steered", "episode_blocks": 3000}
    path = tmp_path / f"c{suffix}"
    export_channels(path, episodes=1, seed=3, **keys)
    model, file = (open_world(load_scenario(**keys, channels=c), "all") for c in (None, path))
    np.testing.assert_allclose(file.bs_beam, model.bs_beam, atol=0.002)
    np.testing.assert_allclose(file.incoming_ray, model.incoming_ray, atol=0.02)
    for name in ("without_ris", "proposed", "always_on", "best_codeword", "perfect_csi"):
        before, after = (
            protocols.on_episodes(name, [3], part="all", normalized_pfa=0.56, channels=c, **keys)
            for c in (None, path)
        )
        assert after.throughput.mean() == pytest.approx(before.throughput.mean(), rel=0.002)


def test_without_los_algorithm_1_learns_which_state_is_better(tmp_path):
    path = numbered(tmp_path / "c.npz", los=None, position=None)
    assert not {"los", "position"} & set(rollout(gym.make(TRACK, channels=path), [4]))
    free, costly = (
        rollout(gym.make(SWITCH, channels=path, on_cost=cost), [4] * 200)["ris_on"]
        for cost in (0, 99)
    )
    assert free.mean() > 0.1 and not costly.any()


def test_the_steered_codebook_needs_a_square_panel(tmp_path):
    rng = np.random.default_rng(0)
    np.savez(tmp_path / "c.npz", h=rng.random((9, 2)), H1=rng.random((8, 2)), h2=rng.random((9, 8)))
    assert rollout(gym.make(SWITCH, channels=tmp_path / "c.npz"), [1])["pilots"] == 2 + 32
    with pytest.raises(InputError, match="ris_codebook=orthogonal"):
        gym.make(TRACK, channels=tmp_path / "c.npz")


def test_a_scenario_file_finds_channels_beside_it(tmp_path):
    numbered(tmp_path / "c.npz", 50)
    (tmp_path / "s.yaml").write_text("channels: c.npz")
    assert load_scenario(tmp_path / "s.yaml").channels == str((tmp_path / "c.npz").resolve())


def test_the_traced_wall_blocks_part_of_each_part_and_the_panel_matters():
    assert (ROOT / "bdris_gym/data/wall.npz").stat().st_size < 2e6
    for part in ("train", "validation", "test"):
        played = rollout(gym.make(TRACK, scenario="ray_traced", part=part), [4] * 2000)
        blocked = ~played["los"]
        assert 0.2 < blocked.mean() < 0.8
        assert (played["position"][blocked, 0] < 0).all()
        assert played["reward"][blocked].mean() > 2 * played["throughput_off"][blocked].mean()


def test_a_channel_file_of_format_1_opens_whole():
    stored = np.load(FIXTURES / "channels_v1.npz")
    world = open_world(load_scenario(channels=FIXTURES / "channels_v1.npz"), "all")
    channels = world.read(np.arange(20), with_h1=True)
    assert world.episode_blocks == 4
    for name in ("h", "H1", "h2", "los", "position"):
        assert (getattr(channels, name) == stored[name]).all()


def test_the_key_user_picks_one_of_a_files_users(tmp_path):
    arrays = dict(np.load(numbered(tmp_path / "one.npz", 50)))
    both = {name: np.stack([arrays[name][::-1], arrays[name]], 1) for name in ("h", "h2", "los")}
    np.savez(tmp_path / "two.npz", H1=arrays["H1"], format_version=2, time_axis=0, **both)
    alone, first, second = (
        rollout(gym.make(SWITCH, channels=tmp_path / name, user=user), [1] * 9)["reward"]
        for name, user in (("one.npz", 0), ("two.npz", 0), ("two.npz", 1))
    )
    assert (second == alone).all() and (first != alone).all()
    with pytest.raises(InputError, match="holds 2, counted from 0"):
        gym.make(SWITCH, channels=tmp_path / "two.npz", user=2)
    with pytest.raises(InputError, match="Leave it out for the model"):
        gym.make(SWITCH, user=1)


def test_first_block_places_an_episode(tmp_path):
    env = gym.make(SWITCH, channels=numbered(tmp_path / "c.npz", 50), part="test")
    env.reset(options={"first_block": 47})
    assert [env.step(0)[4]["position"][0] for _ in range(4)] == [47, 48, 49, 49]
    with pytest.raises(InputError, match="blocks 40 to 49"):
        env.reset(options={"first_block": 39})
