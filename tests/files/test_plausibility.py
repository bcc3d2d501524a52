import numpy as np
import pytest
from helpers import gaussian
from writers import save_npz, with_users

from bdris_gym import Scenario, export_channels, load_scenario
from bdris_gym.files.channel_reader import load_channel_file
from bdris_gym.files.plausibility import channel_warnings


def site():
    rng = np.random.default_rng(0)
    los = np.arange(40) % 2 == 0
    return {
        "h": np.where(los, 1e-3, 1e-4)[:, None] * gaussian(rng, 40, 6),
        "H1": 1e-3 * gaussian(rng, 36, 6),
        "h2": 1e-2 * gaussian(rng, 40, 36),
        "los": los,
    }


def links(change):
    return {name: change(array) for name, array in site().items() if name != "los"}


def found(tmp_path, arrays, **keys):
    save_npz(tmp_path / "site.npz", arrays)
    scenario = Scenario(channels=tmp_path / "site.npz", **keys)
    return channel_warnings(load_channel_file(scenario.channels), scenario)


@pytest.mark.parametrize(
    ("arrays", "expected"),
    [
        (site(), []),
        (links(abs), ["h, H1, h2 are real, and look like magnitudes"]),
        (links(lambda a: abs(a) ** 2), ["magnitudes or powers", "SNR is implausible"]),
        (site() | {"h2": site()["h2"].real + 0j}, ["h2 are real, and look like real parts"]),
        (links(lambda a: a / a.std()), ["SNR is implausible"]),
        (site() | {"los": ~site()["los"]}, ["look inverted"]),
        (site() | {"h": np.zeros((40, 6))}, ["h is all zeros"]),
        (site() | {"h": np.zeros((40, 6)), "no_direct": 1}, []),
        (site() | {"H1": np.zeros((36, 6)), "no_direct": 1}, ["H1 is all zeros"]),
        (links(np.zeros_like), ["h is all zeros", "H1 is all zeros", "h2 is all zeros"]),
    ],
)
def test_each_warning_and_no_other(tmp_path, arrays, expected):
    got = found(tmp_path, arrays)
    assert len(got) == len(expected), got
    assert all(words in warning for words, warning in zip(expected, got, strict=True))


def test_the_snr_follows_the_scenario(tmp_path):
    # ‖h2‖²·‖H1‖² = 10 · 20 = 23 dB, which exceeds ‖h‖².
    unit = {"h": np.full((9, 2), 1j), "H1": np.full((10, 2), 1j), "h2": np.full((9, 10), 1j)}
    (warning,) = found(tmp_path, unit, group_size=1, tx_power_w=10)
    assert "103 dB" in warning and "noise_dbw=-70" in warning and "--gain-db" in warning
    assert "(20 would suit)" in warning
    assert found(tmp_path, unit, group_size=1, tx_power_w=10, noise_dbw=20) == []


def test_warnings_are_about_the_user_that_is_played(tmp_path):
    arrays = with_users()
    del arrays["los"]
    arrays["h"][:, 2] = 0
    assert found(tmp_path, arrays, noise_dbw=-100) == []
    (warning,) = found(tmp_path, arrays, noise_dbw=-100, user=2)
    assert "h of user 2 is all zeros" in warning
    arrays["h2"][:, 1].imag = 0
    (warning,) = found(tmp_path, arrays, noise_dbw=-100, user=1)
    assert "h2 of user 1 are real" in warning


@pytest.mark.parametrize(
    ("silent", "whose"), [([0, 2], "users 0 and 2"), ([0, 1, 2], "every user")]
)
def test_users_who_share_a_warning_get_it_once(tmp_path, silent, whose):
    arrays = with_users()
    del arrays["los"]
    arrays["h"][:, silent] = 0
    (warning,) = found(tmp_path, arrays, noise_dbw=-100, num_users=3)
    assert warning.startswith(f"h of {whose} is all zeros")


@pytest.mark.parametrize("name", ["near_surface", "paper", "low_noise", "slow", "ray_traced"])
def test_the_named_scenarios_raise_no_warning(tmp_path, name):
    for seed in range(8):
        path = tmp_path / f"{seed}.npz"
        export_channels(path, name, episodes=1 + seed % 3, seed=3 * seed, episode_blocks=20)
        scenario = load_scenario(name, channels=path)
        assert channel_warnings(load_channel_file(str(path)), scenario) == []


def test_the_shipped_trace_raises_no_warning():
    scenario = load_scenario("ray_traced")
    assert channel_warnings(load_channel_file(scenario.channels), scenario) == []
