"""Every key, in every env and on every source of channels, acts, warns or is refused."""

import functools
import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
from helpers import BEAM, PROBE, SWITCH, TRACK, gaussian, rollout, sampled

from bdris_gym import InputError, InputWarning, Scenario, load_scenario, protocols
from bdris_gym.worlds.scenarios import NAMED_SCENARIOS

BLOCKS = 12
OF_KEYS = ("Setting", "With panel_mode")  # how the warnings of keys begin


def world(rng, blocks):
    h, H1, h2 = (gaussian(rng, blocks, *shape) for shape in ((3, 2), (4, 2), (3, 4)))
    return 1e-3 * h, 1e-2 * H1, 1e-1 * h2


def other_world(rng, blocks):
    return tuple(2 * link for link in world(rng, blocks))


# A value for each key that no source below has. Files lie in the folder `files`.
OTHER = {
    "num_antennas": 3,
    "num_elements": 64,
    "group_size": 2,
    "panel_columns": 2,
    "carrier_hz": 5e9,
    "tx_power_w": 2,
    "noise_dbw": -80,
    "rician_k": 1,
    "coherence_symbols": 500,
    "bs_position": (25, 33, 0),
    "ris_position": (25, 24, 10),
    "element_pattern": "vertical",
    "region_min": (20, 23, 10.5),
    "region_max": (30, 27, 13),
    "step_m": 0.5,
    "blocked_fraction": 0.02,
    "mean_blocked_blocks": 1,
    "episode_blocks": 5,
    "on_cost": 0.5,
    "variance_estimator": "known",
    "normalized_pfa": 0.123,
    "ris_codebook": "book.npz",
    "steered_oversampling": 1,
    "direct_rician_k": 2,
    "feed_rician_k": 2,
    "access_rician_k": 2,
    "feed_scatter": None,  # whichever it is not
    "site_seed": 1,
    "fading_correlation": 0.9,
    "blockage_loss_db": 5,
    "blockage_trace": "other.csv",
    "trace_samples_per_block": 2,
    "trace_clear_window": 20,
    "off_leakage_db": 3,
    "insertion_loss_db": 3,
    "phase_error_deg": 40,
    "phase_bits": 1,
    "min_amplitude": 0.2,
    "switch_cost": 0.5,
    "num_users": 3,
    "user_antennas": 2,
    "precoder": "wmmse",
    "reciprocal": True,
    "wiring": "band",
    "wiring_degree": 2,
    "csi_error_db": 0,
    "panel_mode": "hybrid",
    "reflect_users": 1,
    "channels": "other.npz",
    "user": 1,
    "world": other_world,
    "ue_memory": True,
    "num_probes": 3,
    **{f"{link}path_loss_exponent": 2.5 for link in ("", "direct_", "feed_", "access_")},
    **{f"{link}reference_loss_db": 35 for link in ("", "direct_", "feed_", "access_")},
    "ue_position": (26, 24, 12),
    "ue_radius_m": 1,
}
SOURCES = {
    "the env's own": {},
    "a codebook file": {"ris_codebook": "first.npz", "num_elements": 16},
    "a trace": {"blockage_trace": "trace.csv"},
    "ray_traced": {"scenario": "ray_traced"},
    "a file": {"channels": "site.npz"},
    "a world": {"world": world},
}
# The manual asks for these beside a user's channels, to place the arrays in pictures.
DRAWN = {"a file": ("bs_position", "ris_position"), "a world": ("bs_position", "ris_position")}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("sources"), np.random.default_rng(0)
    for name in ("site.npz", "other.npz"):
        np.savez(
            folder / name,
            **dict(zip(("h", "H1", "h2"), world(rng, 90), strict=True)),
            format_version=2,
        )
    for name in ("trace.csv", "other.csv"):
        level = rng.choice([-60, -60, -80], 200) + rng.normal(size=200)
        np.savetxt(folder / name, level, header="rsrp_dbm", comments="")
    np.savez(folder / "first.npz", codewords=np.exp(6j * rng.random((3, 16))))
    return folder


def played(env_id, keys):
    """What a user sees of an episode, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        env = gym.make(env_id, **keys)
    env.action_space.seed(0)
    steps = rollout(env, [env.action_space.sample() for _ in range(BLOCKS)])
    texts = [str(warning.message) for warning in caught]
    assert set(env.key_warnings) == {text for text in texts if text.startswith(OF_KEYS)}
    return steps, env.key_warnings


def test_the_sweep_knows_every_key():
    assert set(OTHER) == set(Scenario.model_fields)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("env_id", [SWITCH, TRACK, PROBE, BEAM])
def test_a_key_acts_or_warns_or_is_refused(env_id, source, files, monkeypatch):
    monkeypatch.chdir(files)
    monkeypatch.setattr("bdris_gym.worlds.calibration._SAMPLE_ROUNDS", 1)
    monkeypatch.setattr("bdris_gym.worlds.own._SAMPLE_EPISODES", 2)
    keys = SOURCES[source] | {"episode_blocks": BLOCKS}
    keys |= {} if env_id in (PROBE, BEAM) else {"normalized_pfa": 0.5}  # which spares a calibration
    if env_id in (PROBE, BEAM) and "ris_codebook" in keys:
        del keys["ris_codebook"]
    scenario = gym.make(env_id, **keys).scenario
    np.savez("book.npz", codewords=np.ones((2, scenario.num_elements)))
    before, texts = played(env_id, keys)
    assert not texts
    others = OTHER | {"feed_scatter": "fresh" if scenario.feed_scatter == "fixed" else "fixed"}
    others |= {"num_users": 2} if scenario.num_users == 3 else {}
    silent, false_alarms = [], []
    for key, value in others.items():
        try:
            after, texts = played(env_id, keys | {key: value})
        except InputError:
            continue
        same = functools.partial(np.allclose, rtol=1e-4, atol=1e-4)
        acts = any(
            name not in after or after[name].shape != values.shape or not same(after[name], values)
            for name, values in before.items()
        )
        said = [text for text in texts if key in text.split(" does ")[0].replace(",", "").split()]
        describes_data = key == "panel_columns" and not scenario.is_modelled  # for whoever steers
        if not acts and not said and not describes_data:
            silent.append(key)
        if acts and said and "next to nothing" not in said[0]:
            false_alarms.append(key)
    assert (silent, false_alarms) == (list(DRAWN.get(source, ())), [])


@pytest.mark.parametrize(
    ("env_id", "keys", "words"),
    [
        (BEAM, {"direct_rician_k": 1}, "rician_k does next to nothing.*Set feed_rician_k"),
        (BEAM, {"scenario": "ray_traced", "blocked_fraction": 1}, "blocked_fraction does nothing"),
        (BEAM, {"wiring": "stem", "reciprocal": True}, "reciprocal does nothing"),
        (BEAM, {"user_antennas": 2, "precoder": "wmmse"}, "precoder does nothing"),
        (SWITCH, {"world": world, "noise_dbw": -99, "blocked_fraction": 1}, "blocked_fraction"),
        (SWITCH, {"blocked_fraction": 0, "blockage_loss_db": 9}, "blockage_loss_db does nothing"),
        (SWITCH, {"scenario": "ray_traced", "episode_blocks": 10**4}, "episode_blocks does"),
        (SWITCH, {"region_min": (1, 1, 1), "region_max": (1, 1, 1), "step_m": 1}, "step_m does"),
    ],
)
def test_keys_that_others_leave_idle(env_id, keys, words):
    with pytest.warns(InputWarning, match=words):
        gym.make_vec(env_id, 1, **keys)


def test_protocols_warn_too():
    with pytest.warns(InputWarning, match="carrier_hz, rician_k does nothing to the channels"):
        protocols.on_episodes("without_ris", [0], "ray_traced", rician_k=1, carrier_hz=1e9)


@pytest.mark.filterwarnings("error:Setting")
@pytest.mark.parametrize("name", NAMED_SCENARIOS)
@pytest.mark.parametrize(
    "changes", sampled(3, [{}, {"noise_dbw": -75}, {"world": world, "noise_dbw": -75}])
)
def test_a_named_scenarios_own_keys_and_a_stored_run_do_not_warn(name, changes):
    if "world" in changes and name in ("tree", "wmmse", "mimo", "hybrid"):
        pytest.skip("this world is too small for it")
    scenario = load_scenario(name, **changes)
    stored = json.loads(scenario.model_dump_json()) | changes
    env_id = SWITCH if name in ("slow", "imperfect", "weak_link") else BEAM
    assert gym.make(env_id, scenario=name, **changes).key_warnings == []
    assert gym.make(env_id, **stored).key_warnings == []


@pytest.mark.parametrize(
    ("name", "key"), [("slow", "coherence_symbols"), ("imperfect", "switch_cost")]
)
def test_a_named_scenario_warns_in_an_env_that_has_no_use_for_it(name, key):
    with pytest.warns(InputWarning, match=f"{key} does nothing in BDRIS-Beam-v0"):
        gym.make(BEAM, scenario=name)
