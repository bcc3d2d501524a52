"""Samples of the two benchmarks that attack the baselines of the pilot envs."""

from dataclasses import replace

import gymnasium as gym
import pytest
from bdris_agents import make_baseline
from helpers import TRACK

from bdris_gym import Scenario
from bdris_gym.settings.keys import BEAM_KEYS, PATH_LOSS_KEYS, TRACE_KEYS
from bdris_gym.settings.positions import DISC_KEYS
from benchmarks import switch_challenge, track_challenge
from benchmarks.switch_settings import draw_switch_settings


def test_the_settings_vary_the_keys(tmp_path, monkeypatch):
    monkeypatch.setattr("benchmarks.switch_settings.export_channels", lambda *_, **__: None)
    settings = draw_switch_settings(20261225, 40, tmp_path)
    default = dict(Scenario())
    varied = {key for keys in settings for key, value in keys.items() if value != default[key]}
    # The power stands for the noise, the BS for the panel, and rician_k for each link's own K.
    alike = {"noise_dbw", "ris_position", "direct_rician_k", "access_rician_k", "min_amplitude"}
    alike |= {*PATH_LOSS_KEYS, *DISC_KEYS}  # and the power and the box for these
    others = {"num_probes", "episode_blocks", "normalized_pfa", "site_seed", *TRACE_KEYS}
    assert set(default) - varied == {
        *BEAM_KEYS,
        *alike,
        *others,
        "user",
        "world",
        "ue_memory",
        "panel_columns",
    }


@pytest.mark.slow
@pytest.mark.parametrize("index", [6, 17, 21])
def test_no_small_network_beats_the_best_baseline_by_much(tmp_path, index):
    keys = draw_switch_settings(0, index + 1, tmp_path)[index]
    assert switch_challenge.judge(keys, episodes=200).sure_lead < 0.02


@pytest.mark.slow
def test_nor_does_one_on_a_weak_link_where_switches_cost():
    keys = {"num_elements": 128, "tx_power_dbm": 17, "switch_cost": 0.1}
    assert switch_challenge.judge(keys, episodes=200).lead < 0.01


@pytest.mark.slow
def test_the_tracker_widens_when_a_narrow_beam_slips_off():
    keys = {"num_elements": 256, "tx_power_dbm": 22, "step_m": 0.06, "coherence_symbols": 150}
    tracker = make_baseline("tracker", gym.make(TRACK, **keys))
    policies = {"heedless": replace(tracker, widen_if_faded=-30, search_if_faded=-30)}
    found = track_challenge.evaluate(policies, TRACK, episodes=100, baselines=["tracker"], **keys)
    assert found.policies["tracker"].reward > 1.02 * found.policies["heedless"].reward


@pytest.mark.slow
def test_the_challenger_does_beat_the_rules_that_forget():
    keys = {"noise_dbw": -60}
    policies = {"challenger": switch_challenge.fit_challenger(keys, 100)}
    found = switch_challenge.evaluate(policies, episodes=200, ue_memory=True, **keys)
    assert found.policies["challenger"].reward > 1.05 * found.policies["power_threshold"].reward


@pytest.mark.slow
def test_no_clause_adds_much_to_the_tracker():
    keys = {"scenario": "paper", "noise_dbw": -64, "episode_blocks": 40, "num_elements": 16}
    policies = {"clause": track_challenge.best_clause(keys)}
    found = track_challenge.evaluate(policies, TRACK, episodes=400, baselines=["tracker"], **keys)
    assert found.policies["clause"].reward < 1.02 * found.policies["tracker"].reward
