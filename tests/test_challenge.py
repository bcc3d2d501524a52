"""No gradient ascent from random starts beats `optimiser`, on settings from all keys."""

import pytest

from bdris_gym import Scenario
from bdris_gym.settings.keys import PATH_LOSS_KEYS, TRACE_KEYS
from bdris_gym.settings.positions import DISC_KEYS
from benchmarks.challenge import CHANCE, judge
from benchmarks.random_settings import draw_settings

SETTINGS = draw_settings(0, 60)
SAMPLE = {*range(0, 60, 4)} - {8, 28, 32, 48, 56}  # every fourth, less those that take longest
OF_PILOTS = {"coherence_symbols", "variance_estimator", "normalized_pfa", "ris_codebook"}
OF_PILOTS |= {"steered_oversampling", "on_cost", "switch_cost", "ue_memory", "num_probes"}
OF_FILES = {"channels", "world", "user", "blockage_trace", *TRACE_KEYS}


def test_the_settings_vary_every_key():
    others = OF_PILOTS | OF_FILES | {"episode_blocks", "rician_k"}  # each link has its own K
    others.add("panel_columns")  # which only turns the rays that the optimiser is shown
    others |= {*PATH_LOSS_KEYS, *DISC_KEYS}  # the noise and the box stand for these
    for key in set(Scenario.model_fields) - others:
        assert len({keys[key] for keys in SETTINGS if key in keys}) > 1, key
    assert {0, 1000} <= {keys["feed_rician_k"] for keys in SETTINGS}
    assert sum(keys["num_users"] > keys["num_antennas"] for keys in SETTINGS) > 10


@pytest.mark.parametrize(
    "keys",
    [
        pytest.param(keys, marks=pytest.mark.slow if at in SAMPLE else pytest.mark.exhaustive)
        for at, keys in enumerate(SETTINGS)
    ],
)
def test_the_optimiser_meets_the_challenge(keys):
    verdict = judge(keys)
    assert verdict.share > 0.98
    guesses = keys["csi_error_db"] is not None or keys["phase_error_deg"]
    assert min(verdict.leads.values()) > (-CHANCE if guesses else -1e-5)
