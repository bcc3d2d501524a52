import gymnasium as gym
import numpy as np
import pytest
from helpers import FIXTURES, SWITCH, TRACK, rollout

from bdris_gym import InputError

BLOCKER_RGB, PANEL_RGB = (0xD5, 0x5E, 0x00), (0x00, 0x9E, 0x73)


def frame(env_id, action, mode="rgb_array", **keys):
    env = gym.make(env_id, render_mode=mode, **keys)
    played = rollout(env, [action] * 3)
    return env.render(), played


def pixels(image, colour):
    return (image[:, :350] == colour).all(axis=2).sum()  # on the map


@pytest.mark.parametrize("env_id", [SWITCH, TRACK])
def test_the_picture_shows_blockage_and_the_active_link(env_id):
    blocked_on, _ = frame(env_id, 1, blocked_fraction=1)
    clear_off, _ = frame(env_id, 0, blocked_fraction=0)
    assert blocked_on.shape == (400, 720, 3) and blocked_on.dtype == np.uint8
    assert pixels(blocked_on, BLOCKER_RGB) > 50 and pixels(clear_off, BLOCKER_RGB) == 0
    assert pixels(blocked_on, PANEL_RGB) > pixels(clear_off, PANEL_RGB) + 200


@pytest.mark.parametrize("env_id", [SWITCH, TRACK])
def test_the_text_tells_of_the_block_just_played(env_id):
    text, played = frame(env_id, 1, "ansi", blocked_fraction=1)
    assert f"Block 3 | path BLOCKED | panel ON | {played['pilots'][-1]} pilots" in text
    assert f"{10 * played['observation'][-1, 0]:.1f}" in text
    assert f"mean {played['throughput'].mean():.2f}" in text


def test_drawing_does_not_change_the_episode():
    _, drawn = frame(TRACK, 4)
    np.testing.assert_equal(drawn, rollout(gym.make(TRACK), [4] * 3))


def test_a_file_without_los_or_positions_is_drawn(tmp_path):
    stored = np.load(FIXTURES / "channels_v1.npz")
    np.savez(tmp_path / "c.npz", **{name: stored[name] for name in ("h", "H1", "h2")})
    assert pixels(frame(SWITCH, 1, channels=tmp_path / "c.npz")[0], PANEL_RGB) > 300
    assert "path" not in frame(SWITCH, 1, "ansi", channels=tmp_path / "c.npz")[0]


def test_each_sub_env_is_drawn_as_its_single_env():
    envs = gym.make_vec(SWITCH, 2, render_mode="rgb_array")
    envs.reset(seed=[9, 0])
    for _ in range(3):
        envs.step([0, 1])
    assert (envs.render()[1] == frame(SWITCH, 1)[0]).all()


def test_human_mode_says_when_it_has_no_window(caplog):
    import matplotlib as mpl

    mpl.use("Agg")
    assert frame(SWITCH, 1, "human")[0] is None
    assert caplog.text.count("cannot open a window") == 1


def test_record_video(tmp_path):
    from moviepy import VideoFileClip

    env = gym.make(TRACK, render_mode="rgb_array", episode_blocks=9)
    with gym.wrappers.RecordVideo(env, str(tmp_path / "v"), lambda episode: episode == 0) as env:
        rollout(env, [4] * 9)
    with VideoFileClip(next((tmp_path / "v").glob("*.mp4"))) as clip:
        assert tuple(clip.size) == (720, 400)
        assert clip.duration == pytest.approx(1, abs=0.11)  # MoviePy can round off the last frame


@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_an_unknown_mode():
    with pytest.raises(InputError, match="Did you mean 'rgb_array'"):
        gym.make(SWITCH, render_mode="rgb_arr")


def test_the_text_can_be_printed_in_any_encoding():
    assert frame(TRACK, 4, "ansi")[0].isascii()


def test_human_mode_follows_the_envs_frame_rate(monkeypatch):
    from bdris_gym.render.window import Window

    rates = []
    monkeypatch.setattr(Window, "__init__", lambda self: None)
    monkeypatch.setattr(Window, "is_open", lambda self: True)
    monkeypatch.setattr(Window, "show", lambda self, frame, fps: rates.append(fps))
    env = gym.make(SWITCH, render_mode="human")
    env.metadata["render_fps"] = 25
    env.reset()
    assert rates == [25]


def test_steps_draw_nothing_and_a_frame_outlasts_its_chunk(monkeypatch):
    keys = {"render_mode": "ansi", "episode_blocks": 300}
    with monkeypatch.context() as patch:
        patch.setattr("bdris_gym.render.viewer.Block", None)
        env = gym.make(SWITCH, **keys)
        played = rollout(env, [4] * 201)  # the step to the next chunk overwrites this block's
    text = env.render()
    assert "Block 201" in text and f"mean {played['throughput'].mean():.2f}" in text
    assert "({:.2f}, {:.2f}, {:.2f})".format(*played["position"][-1]) in text
