import gymnasium as gym
import numpy as np
import pytest
from bdris_agents import evaluate, panel_policy
from helpers import BEAM, SWITCH
from scipy.linalg import block_diag

from bdris_gym import InputError, export_channels, toolbox

PANEL_KEYS = ("precoder", "wiring", "wiring_degree", "reciprocal", "phase_bits", "min_amplitude")


def played(design, **keys):
    return evaluate({"mine": panel_policy(design)}, draws=4, baselines=[], **keys).traces


def closed_form(h, H1, h2, scenario):
    keys = {key: getattr(scenario, key) for key in (*PANEL_KEYS, "panel_mode", "reflect_users")}
    snr = scenario.tx_power_w / 10 ** (scenario.noise_dbw / 10)
    return toolbox.optimise_panel(h, H1, h2, scenario.group_size, snr=snr, rounds=0, **keys)[0]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"num_elements": 32, "group_size": "all", "tx_power_dbm": 10},
        {"reciprocal": True},
        {"scenario": "tree"},
        {"scenario": "hybrid", "num_elements": 8},
        {"wiring": "stem", "wiring_degree": 2},
        {"group_size": 1, "min_amplitude": 0.2},
        {"group_size": 1, "phase_bits": 1, "wiring": "band"},
    ],
)
@pytest.mark.parametrize("whole", [False, True])
def test_the_toolbox_design_earns_what_the_baseline_earns(keys, whole):
    traces = played(lambda *a: block_diag(*closed_form(*a)) if whole else closed_form(*a), **keys)
    np.testing.assert_allclose(traces["mine"].reward, traces["closed_form"].reward, rtol=1e-3)


def test_a_design_gets_the_links_of_a_channel_file_and_earns_the_literal_rate(tmp_path):
    keys, seen = {"num_users": 1, "tx_power_dbm": 23, "num_elements": 8}, []
    theta = np.exp(1j * np.arange(8))
    env = gym.make(BEAM, **keys)
    policy = panel_policy(lambda *links: seen.append(links[:3]) or theta)
    action = policy.for_scenario(env.unwrapped.scenario).predict(env.reset(seed=5)[0])[0]
    export_channels(tmp_path / "a.npz", "multi_user", episodes=1, seed=5, **keys)
    file, ((h, H1, h2),) = np.load(tmp_path / "a.npz"), seen
    for name, link in {"h": h[0], "H1": H1, "h2": h2[0]}.items():
        np.testing.assert_allclose(link, file[name][0], rtol=1e-4)
    gain = np.linalg.norm(h2.conj() @ np.diag(theta) @ H1 + h.conj()) ** 2
    assert env.step(action)[1] == pytest.approx(np.log2(1 + 10**-0.7 / 1e-10 * gain), rel=1e-4)
    with pytest.raises(InputError, match="for_scenario"):
        policy.predict(env.reset()[0])


DFT = np.fft.fft(np.eye(16)) / 4
SHIFT = np.roll(np.eye(4), 1, axis=0)


@pytest.mark.parametrize(
    ("theta", "keys", "message"),
    [
        (DFT, {}, "different groups.*group_size=4"),
        (0.9 * np.eye(16), {}, "not unitary"),
        (np.linspace(0, 3, 16), {}, r"exp\(1j \* phases\)"),
        (np.stack([SHIFT] * 4), {"reciprocal": True}, "not symmetric"),
        (DFT, {"scenario": "tree"}, "wiring=band"),
        (np.eye(15), {}, r"shape \(15, 15\)"),
        (np.eye(36), {"scenario": "hybrid"}, "two ports"),
        (np.full(16, np.nan), {}, "NaN"),
        (None, {}, "NoneType"),
        ((np.eye(16), np.ones(6)), {}, "set precoder=action"),
    ],
)
def test_a_panel_that_cannot_be_built_is_refused(theta, keys, message):
    with pytest.raises(InputError, match=message):
        played(lambda h, H1, h2, scenario: theta, **keys)


def test_a_design_in_the_wrong_place_gets_the_line_to_write():
    with pytest.raises(InputError, match=r"panel_policy\(design\)"):
        evaluate({"mine": closed_form}, BEAM)
    with pytest.raises(InputError, match=r"design\(h, H1, h2, scenario\)"):
        panel_policy(lambda h, H1, h2: None)
    with pytest.raises(InputError, match="Evaluate it in BDRIS-Beam-v0"):
        evaluate({"mine": panel_policy(closed_form)}, SWITCH)
