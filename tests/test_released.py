"""What the releases gave for a seed, what they stored, and what they offered to programs."""

import itertools
import json
import pickle
import shutil

import gymnasium as gym
import numpy as np
import public
import pytest
import released
from bdris_agents import Evaluation, Score, load_agent, load_pickle
from bdris_agents.commands.evaluate import main as evaluate
from bdris_agents.commands.train import main as train
from bdris_agents.envs.track import record as track
from helpers import FIXTURES, SWITCH, TINY, TRACK, rollout, sets
from stable_baselines3 import PPO, SAC

from bdris_gym import Calibration, InputError, __version__, load_scenario, protocols

PINS = sorted(path.stem.removeprefix("public_") for path in FIXTURES.glob("public_*.json"))
# The stated exceptions, by title. With a seed, a recording's validation part is now played.
EXCEPTIONS = {f"bdris_agents.{name}": ("part='test'",) for name in ("evaluate", "sweep")}


def broken_calls(old, new):
    """The parameters of the signature `old` that `new` moved or changed, or newly requires."""
    by_place = list(itertools.takewhile(lambda part: part[0] != "*", old))
    moved = [
        part for part, now in zip(by_place, [*new, *[""] * len(old)], strict=False) if part != now
    ]
    required = [part for part in new if part not in old and not {"=", "*"} & set(part)]
    return [*moved, *(part for part in old if part not in (*new, "*", *moved)), *required]


@pytest.fixture(scope="module")
def today():
    return public.describe()


@pytest.mark.xdist_group("public")
@pytest.mark.parametrize("release", PINS)
def test_what_a_release_offered_is_still_there(today, release):
    broken = {}
    for kind, lists in json.loads((FIXTURES / f"public_{release}.json").read_text()).items():
        for title, old in lists.items():
            new = today[kind].get(title, [])
            if kind == "signatures":
                lost = broken_calls(old, new)
            elif kind == "ordered":
                lost = [name for at, name in enumerate(old) if new[at : at + 1] != [name]]
            else:
                lost = [name for name in old if name not in new]
            if lost := [each for each in lost if each not in EXCEPTIONS.get(title, ())]:
                broken[title] = lost
    assert not broken


def test_this_release_is_pinned():
    assert __version__ in PINS, "Pin it as tests/public.py says."


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        ("a b=1 d=3 * e=4 c=2 **keys", ""),
        ("a d=3 b=1 * c=2 **keys", "b=1"),
        ("a * b=1 c=2 **keys", "b=1"),
        ("a b=1 * c=3", "c=2 **keys"),
        ("a b=1 * c=2 d **keys", "d"),
    ],
)
def test_only_optional_additions_keep_a_signature(new, broken):
    assert broken_calls(["a", "b=1", "*", "c=2", "**keys"], new.split()) == broken.split()


@pytest.mark.parametrize("case", released.CASES)
def test_seeded_episodes_keep_their_values(case):
    stored = np.load(FIXTURES / "episodes_v1.npz")
    for key, values in released.record(case).items():
        np.testing.assert_allclose(values, stored[f"{case}/{key}"], atol=1e-3, err_msg=key)


@pytest.mark.parametrize("case", released.CASES_V2)
def test_seeded_episodes_of_the_second_release_keep_their_values(case):
    stored = np.load(FIXTURES / "episodes_v2.npz")
    for key, values in released.record_v2(case).items():
        np.testing.assert_allclose(values, stored[f"{case}/{key}"], atol=1e-3, err_msg=key)


@pytest.mark.parametrize(
    ("name", "episodes", "reward", "done"),
    [
        ("study_v1", ["--seed", "0", "--episodes", "9"], 1.69064, 256),
        ("study_v3", ["--episodes", "5"], 2.89804, 512),
    ],
)
def test_a_study_is_scored_skipped_and_extended(tmp_path, capsys, name, episodes, reward, done):
    study = shutil.copytree(FIXTURES / name, tmp_path / "study")
    assert evaluate([str(study), *episodes, "--out", str(tmp_path)]) == 0
    point = json.loads((tmp_path / "results.json").read_text())["points"][0]
    assert point["policies"]["dqn"]["reward"] == pytest.approx(reward, abs=1e-4)
    keys = [part.replace("buffer_size=300", "buffer_size=100") for part in TINY["dqn"]]
    for steps, said in ((str(done), "1 finished already"), (str(done + 128), "1 to train")):
        options = [*sets(sweep="{on_cost: [0.5]}"), "--steps", steps, "--out", str(study)]
        assert train([*keys, *options]) == 0
        assert said in capsys.readouterr().out


@pytest.mark.parametrize(("algo", "steps"), [(PPO, 640), (SAC, 80)])
def test_a_run_of_format_2_loads_and_resumes(tmp_path, algo, steps):
    name = algo.__name__.lower()
    run = shutil.copytree(FIXTURES / f"{name}_v2", tmp_path / "run")
    stored = json.loads((FIXTURES / "actions_v2.json").read_text())[name]
    for agent in (load_agent(run), algo.load(run / "best_model.zip")):
        actions, _ = agent.predict(np.float32(stored["observations"]), deterministic=True)
        np.testing.assert_allclose(actions, stored["actions"], atol=1e-4)
    assert train(["--resume", "--steps", str(steps), "--out", str(run)]) == 0
    assert json.loads((run / "progress.json").read_text())["steps"] == steps


def test_a_study_of_format_2_is_scored_and_skipped(tmp_path, capsys, monkeypatch):
    study = shutil.copytree(FIXTURES / "study_v2", tmp_path / "study")
    assert evaluate([str(study), "--episodes", "5", "--out", str(tmp_path)]) == 0
    point = json.loads((tmp_path / "results.json").read_text())["points"][0]
    assert point["policies"]["dqn"]["reward"] == pytest.approx(2.97042, abs=1e-4)
    keys = ["--env", TRACK, *sets(num_elements=4, sweep="{on_cost: [0.5]}")]
    monkeypatch.setitem(track._SHARED, "gamma", 0.5)  # as if this release had another default
    assert train([*TINY["dqn"], *keys, "--out", str(study)]) == 0
    assert "1 finished already" in capsys.readouterr().out


@pytest.mark.parametrize(("name", "steps"), [("ppo", 640), ("gradient", 88)])
def test_a_run_of_format_3_loads_and_resumes(tmp_path, name, steps):
    run = shutil.copytree(FIXTURES / f"{name}_v3", tmp_path / "run")
    stored = json.loads((FIXTURES / "actions_v3.json").read_text())[name]
    for agent in (load_agent(run), *map(PPO.load, run.glob("*.zip"))):
        actions, _ = agent.predict(np.float32(stored["observations"]), deterministic=True)
        np.testing.assert_allclose(actions, stored["actions"], atol=1e-3)
    assert train(["--resume", "--steps", str(steps), "--out", str(run)]) == 0
    assert json.loads((run / "progress.json").read_text())["steps"] == steps


@pytest.mark.parametrize("name", ["codebook_v2.npz", "codebook_v2.mat"])
def test_a_codebook_of_format_2_earns_what_it_did(name):
    keys = {"scenario": "scattered", "num_elements": 4, "num_antennas": 3, "noise_dbw": -100}
    env = gym.make(SWITCH, ris_codebook=FIXTURES / name, **keys)
    assert rollout(env, [1] * 50)["reward"].mean() == pytest.approx(5.45775, abs=1e-4)


def test_pickled_evaluations_of_the_third_release_open_print_and_save(tmp_path):
    stored = load_pickle(FIXTURES / "evaluations_0.3.0.pickle")
    assert [found.conditions["env"] for found in stored] == ["BDRIS-Switch-v0", "BDRIS-Beam-v0"]
    for found in stored:
        reference = found.conditions["reference"]
        score = found.policies[reference]
        assert type(found) is Evaluation and isinstance(score, Score)
        assert f"{score.reward:.3f}" in str(found)
        found.save(tmp_path)
        saved = json.loads((tmp_path / "results.json").read_text())["policies"]
        assert saved[reference]["reward"] == score.reward


@pytest.mark.parametrize("release", [f"0.{minor}.0" for minor in range(1, 6)])
def test_each_kind_of_pickled_result_opens_whole(release, tmp_path):
    stored, found = pickle.loads((FIXTURES / f"results_{release}.pickle").read_bytes()), {}
    for name, each in stored.items():
        (tmp_path / "one.pickle").write_bytes(each)
        if " " in name:  # an env and one of its baselines
            with pytest.raises(InputError, match="Make it again with make_baseline"):
                load_pickle(tmp_path / "one.pickle")
        else:  # and it is then a result of today
            found[name] = pickle.loads(pickle.dumps(load_pickle(tmp_path / "one.pickle")))
    scenario = found["scenario"]
    assert scenario == load_scenario("slow", noise_dbw=-66)
    assert scenario.replace(num_elements=32).panel_shape == (4, 8)
    assert gym.make(SWITCH, scenario=scenario, normalized_pfa=0.5).reset(seed=0)[0].shape == (9,)

    places = np.tile([25.5, 24.5, 11], (3, 1))
    today = protocols.at_positions("proposed", places, los=False, normalized_pfa=0.5)
    assert type(found["protocol"]) is type(today)
    np.testing.assert_allclose(found["protocol"], today, rtol=1e-3)
    assert type(found["calibration"]) is Calibration
    assert found["calibration"].accuracy == found["calibration"].accuracies.max() > 0.5
    if "precoding" in found:
        assert np.linalg.norm(found["precoding"].W) == pytest.approx(1)
    if "fit" in found:
        assert f"{found['fit'].rows['fitted'].throughput:.3f}" in str(found["fit"])

    for evaluation in filter(None, map(found.get, ("switch", "track", "beam"))):
        reference, other = list(evaluation.policies)[:2]
        assert type(evaluation) is Evaluation
        assert f"{evaluation.policies[other].reward:.3f}" in str(evaluation)
        lead = evaluation.lead(other, reference).mean
        assert lead == pytest.approx(evaluation.policies[other].difference)
    assert found["switch"].policies["oracle"].foresees
    found["switch"].save(tmp_path)
    if "sweep" in found:
        swept = found["sweep"]
        assert f"{swept[6].lead('mine', 'optimiser').mean:+.3f}" in str(swept)
        swept.save(tmp_path / "sweep")
        assert found["rectangle"].panel_shape == (6, 2) and found["rectangle"].ue_memory
        assert found["rectangle"].replace(num_elements=8).group_size == 8


def test_pickles_of_the_fourth_release_get_the_keys_and_fields_that_are_newer(tmp_path):
    stored = load_pickle(FIXTURES / "pickles_0.4.0.pickle")
    scenario, found = stored["scenario"], stored["evaluation"]
    assert scenario == load_scenario("imperfect", noise_dbw=-66)
    assert gym.make(SWITCH, scenario=scenario).observation_space.shape == (10,)
    assert "vs hysteresis" in str(found) and found.policies["oracle"].best_baseline is None
    assert found.lead("oracle", "hysteresis").mean == found.policies["oracle"].hysteresis_difference
    found.save(tmp_path)
