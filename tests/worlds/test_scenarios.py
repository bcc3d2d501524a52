import gymnasium as gym
import numpy as np
import pytest
from helpers import FIXTURES, SWITCH, rollout

from bdris_gym import InputError, Scenario, load_scenario
from bdris_gym.settings.keys import BEAM_KEYS, PATH_LOSS_KEYS

# Each of these needs another key beside it.
TESTED_APART = ("user", "world", "site_seed", "phase_bits", "min_amplitude")
TESTED_APART += (
    "blockage_trace",
    "trace_samples_per_block",
    "ue_memory",
    "panel_columns",
    "num_probes",
)
TESTED_APART += ("trace_clear_window",)
TESTED_APART += BEAM_KEYS
CHANGES = {
    "num_antennas": 4,
    "num_elements": 16,
    "group_size": 2,
    "carrier_hz": 3.5e9,
    "tx_power_w": 2,
    "noise_dbw": -80,
    "rician_k": 3,
    "coherence_symbols": 2000,
    "bs_position": (20, 30, 0),
    "ris_position": (25, 25, 9),
    "element_pattern": "vertical",
    "region_min": (20, 23, 10.5),
    "region_max": (30, 27, 13),
    "step_m": 0.1,
    "blocked_fraction": 0.1,
    "mean_blocked_blocks": 2,
    "episode_blocks": 30,
    "on_cost": 0.5,
    "variance_estimator": "known",
    "normalized_pfa": 0.3,
    "ris_codebook": "steered",
    "steered_oversampling": 1,
    "direct_rician_k": 1,
    "feed_rician_k": 1,
    "access_rician_k": 1,
    "feed_scatter": "fixed",
    "fading_correlation": 0.9,
    "blockage_loss_db": 3,
    "off_leakage_db": 3,
    "insertion_loss_db": 3,
    "phase_error_deg": 60,
    "switch_cost": 0.3,
    "channels": FIXTURES / "channels_v1.npz",
    **{key: 2.5 if "exponent" in key else 30 for key in PATH_LOSS_KEYS},
    "ue_position": (26, 24, 11),
    "ue_radius_m": 1,
}


@pytest.mark.parametrize("key", [key for key in Scenario.model_fields if key not in TESTED_APART])
def test_every_key_changes_the_rewards(key):
    base = {"normalized_pfa": 0.56} | ({"ris_codebook": "steered"} if "steered" in key else {})
    before, after = (
        rollout(gym.make(SWITCH, **keys), [4] * 150)["reward"]
        for keys in (base, base | {key: CHANGES[key]})
    )
    assert abs(before - after).max() > 0.01


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rican_k": 1}, "Did you mean 'rician_k'"),
        ({"rician_k": float("nan")}, "rician_k cannot be nan"),
        ({"noise_dbw": "inf"}, "noise_dbw.*finite"),
        ({"group_size": 5}, "does not divide.*1, 2, 3, 4, 6"),
        ({"panel_columns": 5}, "panel_columns 5 does not divide.*1, 2, 3, 4, 6"),
        ({"num_elements": 10**6}, "num_elements.*4096"),
        ({"num_elements": 4096, "group_size": 1024}, "codewords, over the limit"),
        ({"num_antennas": 2.5}, "num_antennas"),
        ({"num_antennas": True}, "Give a number"),
        ({"blocked_fraction": 0.99}, "impossible blockage chain.*99"),
        ({"region_min": (30, 23, 11)}, "exceeds region_max"),
        ({"bs_position": (1, 2)}, "three coordinates"),
        ({"normalized_pfa": 1}, "less than 1"),
        ({"element_pattern": "dipole"}, "'vertical' or 'isotropic'"),
        ({"scenario": "papr"}, "Did you mean 'paper'"),
        ({"scenario": 3}, "a name, a path or a mapping"),
        ({"scenario": "gone.yaml"}, "gone.yaml: Cannot read"),
        ({"action_mode": "swich"}, "Did you mean 'switch'"),
        ({"scenario": "ray_traced", "variance_estimator": "known"}, "Use 'beams'"),
    ],
)
def test_bad_scenarios(keys, message):
    with pytest.raises(InputError, match=message):
        gym.make(SWITCH, **keys)


def test_every_kind_of_source_gives_the_same_scenario(tmp_path):
    path = tmp_path / "mein Szenario é.yaml"
    path.write_text("base: slow\nrician_k: 10\n")
    expected = Scenario(coherence_symbols=3500, rician_k=3, bs_position=(1, 2, 3))
    for source in ("Slow", path, str(path), {"base": "slow"}, load_scenario("slow")):
        assert load_scenario(source, rician_k=np.int8(3), bs_position=np.arange(1, 4)) == expected
