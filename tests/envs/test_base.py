"""What other libraries do to an env: try keywords, set attributes and store the spec."""

import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from helpers import FIXTURES, SWITCH, TRACK, rollout

from bdris_gym import BDRISSwitchEnv, InputError, Scenario, load_scenario

both = pytest.mark.parametrize("env_id", [SWITCH, TRACK])
makers = pytest.mark.parametrize("make", [gym.make, gym.make_vec])


@both
@makers
@pytest.mark.parametrize("scenario", [None, Scenario(), "missing.yaml"])
def test_an_unknown_keyword_is_pythons_own_error(env_id, make, scenario):
    # TorchRL passes frameskip, and tries again without it on a TypeError with these words.
    with pytest.raises(TypeError, match="got an unexpected keyword argument 'frameskip'") as caught:
        make(env_id, scenario=scenario, frameskip=1)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert isinstance(error, InputError) and isinstance(error, TypeError)
        assert str(error) == str(caught.value)


@makers
@pytest.mark.parametrize(("typo", "meant"), [("rican_k", "rician_k"), ("scenaro", "scenario")])
def test_an_unknown_keyword_gets_a_hint(make, typo, meant):
    with pytest.raises(InputError, match=f"'{typo}'. Did you mean '{meant}'"):
        make(TRACK, **{typo: 1})


def test_an_unknown_key_of_a_scenario_is_no_keyword():
    with pytest.raises(InputError, match="Unknown key 'rican_k'") as caught:
        gym.make(SWITCH, scenario={"rican_k": 1})
    assert not isinstance(caught.value, TypeError)


CHANGES = {
    "scenario": load_scenario("slow"),
    "episode_blocks": 5,
    "normalized_pfa": 0.1,
    "action_mode": "switch",
    "render_mode": "ansi",
    "part": "test",
    "noise_dbw": -100,
    "region_min": np.zeros(3),
    "num_envs": 4,
    "autoreset_mode": AutoresetMode.SAME_STEP,
    "max_episode_steps": 3,
}


@both
@makers
def test_settings_cannot_be_set_afterwards(env_id, make):
    env = make(env_id)
    for name, value in CHANGES.items():
        with pytest.raises(InputError, match=f"Make a new env with {name}="):
            setattr(env, name, value)
    env.episode_blocks = 200  # no change
    env.note = "a user's own"


@pytest.mark.parametrize("name", sorted(CHANGES.keys() - {"render_mode"}))
def test_settings_cannot_be_set_through_wrappers(name):
    env = gym.wrappers.RecordEpisodeStatistics(gym.make(SWITCH, max_episode_steps=9))
    with pytest.raises(InputError, match="is fixed"):
        env.set_wrapper_attr(name, CHANGES[name])
    with pytest.raises(InputError, match="is fixed"):
        gym.make_vec(SWITCH, 1, "sync").set_attr(name, [CHANGES[name]])


def test_a_vector_envs_generator_cannot_be_set():
    with pytest.raises(InputError, match=r"reset\(seed"):
        gym.make_vec(SWITCH).np_random = np.random.default_rng(0)


def test_a_subclass_keeps_its_own_attributes():
    class Shaped(BDRISSwitchEnv):
        def __init__(self, render_mode=None):
            super().__init__(render_mode=render_mode)
            self.render_mode, self.on_cost = render_mode, 0.5

    assert Shaped().on_cost == 0.5
    with pytest.raises(InputError, match="is fixed"):
        Shaped().episode_blocks = 3


def test_metadata_belongs_to_one_env():
    gym.make(SWITCH).metadata["render_fps"] = 50
    assert gym.make(SWITCH).metadata["render_fps"] == 10


@both
def test_calls_out_of_order(env_id):
    env = gym.make(env_id, render_mode="ansi")
    for call in (lambda: env.step(0), env.render):
        with pytest.raises(gym.error.ResetNeeded):
            call()


@both
@pytest.mark.parametrize(
    "keys",
    [
        {"scenario": Scenario(rician_k=3)},
        {"scenario": Scenario(ris_codebook="orthogonal"), "on_cost": np.float32(0.1)},
        {"scenario": load_scenario("ray_traced"), "part": "test"},
        {"scenario": {"base": "slow", "region_min": np.array([23, 24, 11])}},
        {"scenario": " Slow", "bs_position": (np.int64(25), 31, 0), "channels": "none"},
        {"scenario": Path("slow")},
        {"scenario": "./slow", "episode_blocks": np.int64(7), "max_episode_steps": 5},
        {"channels": FIXTURES / "channels_v1.npz"},
        {"channels": "here.npz"},
    ],
)
def test_the_spec_as_json_makes_the_same_env_in_any_folder(env_id, keys, tmp_path, monkeypatch):
    (tmp_path / "slow").write_text("rician_k: 2")
    (tmp_path / "here.npz").write_bytes((FIXTURES / "channels_v1.npz").read_bytes())
    monkeypatch.chdir(tmp_path)
    env = gym.make(env_id, **keys)
    stored = env.spec.to_json()
    monkeypatch.chdir(tmp_path.parent)
    again = gym.make(EnvSpec.from_json(stored))
    assert again.unwrapped.scenario == env.unwrapped.scenario
    assert again.spec.to_json() == stored
    actions = np.arange(14) % 7
    np.testing.assert_equal(rollout(again, actions), rollout(env, actions))


@both
def test_a_vector_envs_spec_as_json(env_id):
    keys = {"scenario": Scenario(rician_k=3), "autoreset_mode": AutoresetMode.SAME_STEP}
    envs = gym.make_vec(env_id, np.int64(2), max_episode_steps=4, **keys)
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert (again.autoreset_mode, again.max_episode_steps) == (AutoresetMode.SAME_STEP, 4)
    np.testing.assert_equal(again.reset(seed=1), envs.reset(seed=1))


@pytest.mark.parametrize(
    ("keys", "length"),
    [
        ({"episode_blocks": 7}, 7),
        ({"episode_blocks": 203}, 203),
        ({"episode_blocks": 7, "max_episode_steps": 4}, 4),
        ({"scenario": "ray_traced", "part": "test", "episode_blocks": 5000}, 965),
    ],
)
def test_the_spec_gives_the_episodes_true_length(keys, length):
    env = gym.make(SWITCH, **keys)
    assert env is env.unwrapped or "max_episode_steps" in keys
    assert env.spec.max_episode_steps == gym.make_vec(SWITCH, **keys).spec.max_episode_steps
    timed = gym.wrappers.TimeAwareObservation(env, normalize_time=True)
    timed.reset(seed=0)
    steps = [timed.step(0) for _ in range(length)]
    assert [step[3] for step in steps] == [False] * (length - 1) + [True]
    assert steps[-1][0][-1] == 1
