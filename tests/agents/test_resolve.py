"""What `evaluate` and its command make of their arguments and of the runs that they play."""

import csv
import json
import shutil
import warnings
from dataclasses import asdict, replace

import gymnasium as gym
import numpy as np
import pytest
from bdris_agents import evaluate, load_agent, panel_policy, pretrained, sweep
from bdris_agents.commands.evaluate import main
from bdris_agents.commands.train import main as train
from bdris_agents.evaluation import points
from bdris_agents.evaluation.resolve import resolve
from helpers import BEAM, FIXTURES, SWITCH, TINY, TRACK, sampled, sets

from bdris_gym import InputError, InputWarning

SHORT = {"episodes": 4, "episode_blocks": 20}


def untimed(evaluation):
    return {name: replace(each, decision_ms=None) for name, each in evaluation.policies.items()}


def command(out, *arguments):
    assert main([*map(str, arguments), "--out", str(out)]) == 0
    return json.loads((out / "results.json").read_text())


@pytest.fixture(scope="module")
def weak(tmp_path_factory):
    """A run with its own noise and action mode, and a mix of costs."""
    folder = tmp_path_factory.mktemp("weak") / "run"
    keys = sets(noise_dbw=-62, action_mode="threshold", mix="[{on_cost: 0.1}, {on_cost: 0.2}]")
    assert train([*TINY["ppo"], *keys, "--out", str(folder)]) == 0
    return folder


def test_a_run_folder_brings_its_scenario_to_python_as_to_the_command(weak, tmp_path):
    printed = command(tmp_path, weak, "--episodes", 6)
    for path in (weak, str(weak)):
        found = evaluate({"run": path}, episodes=6)
        assert found.conditions["scenario"]["noise_dbw"] == -62
        assert found.conditions.items() <= printed.items() and not printed["warnings"]
        for name, row in printed["policies"].items():
            assert row.items() <= json.loads(json.dumps(asdict(found.policies[name]))).items()


def test_a_loaded_agent_brings_its_scenario_and_is_warned_of_elsewhere(weak):
    agent = load_agent(weak)
    assert evaluate(agent, episodes=4).policies == evaluate({"mine": weak}, episodes=4).policies
    with pytest.warns(InputWarning, match="mine was trained with noise_dbw=-62, unlike"):
        found = evaluate(agent, scenario="near_surface", **SHORT)
    assert found.conditions["scenario"]["noise_dbw"] == -70 and found.conditions["warnings"]
    with warnings.catch_warnings(action="error"):  # its mix varied the cost
        found = evaluate({"mine": agent}, on_cost=0.7, episodes=9)
    assert found.conditions["scenario"]["noise_dbw"] == -62


def test_a_shipped_agent_brings_what_it_was_asked_for_and_a_run_may_not_overrule_that(weak):
    def noise(policies):
        with warnings.catch_warnings(action="ignore"):
            return resolve(policies, None, None, {}).task.scenario.noise_dbw

    shipped = {"a": pretrained(SWITCH, "weak_link"), "b": pretrained(SWITCH)}
    assert noise(shipped) == -63
    assert noise({"a": pretrained(SWITCH, ue_memory=True), "b": shipped["b"], "c": weak}) == -62
    with pytest.raises(InputError, match=r"a was asked for with noise_dbw = -63\.0, but the runs"):
        noise(shipped | {"c": weak})


def test_a_loaded_agent_plays_its_own_codebook_when_its_folder_no_longer_holds_that(tmp_path):
    book, run = shutil.copy(FIXTURES / "codebook_v2.npz", tmp_path / "mine.npz"), tmp_path / "run"
    keys = sets(ris_codebook=book, num_elements=4, num_antennas=3)
    assert train([*TINY["ppo"], *keys, "--out", str(run)]) == 0
    agent = load_agent(run)
    digests = resolve({"a": agent}, None, None, {}).task.digests
    np.savez(run / "copied_codebook.npz", codewords=np.ones((1, 4)))
    assert resolve({"a": agent}, None, None, {}).task.digests == digests
    book.unlink()
    with pytest.raises(InputError, match=r"no longer in its folder, nor in .*mine\.npz"):
        evaluate(agent)


def test_the_feed_is_drawn_afresh_unless_the_user_or_a_policy_holds_to_a_site(tmp_path):
    def feed(policy=None, scenario=None, **keys):
        policies = {} if policy is None else {"mine": policy}
        with warnings.catch_warnings(action="ignore"):
            return resolve(policies, BEAM, scenario, keys).task.scenario.feed_scatter

    (file := tmp_path / "site.yaml").write_text("base: multi_user\nsite_seed: 0")
    designed = panel_policy(lambda h, H1, h2, scenario: np.ones(16))
    afresh = [feed(), feed(designed), feed(pretrained(BEAM)), feed(None, {"base": "wmmse"})]
    assert set(afresh) == {"fresh"}
    kept = [feed(site_seed=0), feed(feed_scatter="fixed"), feed(None, file), feed(np.zeros_like)]
    assert {*kept, feed(FIXTURES / "sac_v2")} == {"fixed"}
    assert "feed_scatter" in evaluate(env=BEAM, draws=2, baselines=[]).conditions["changed_keys"]
    assert gym.make(BEAM).unwrapped.scenario.feed_scatter == "fixed"


@pytest.mark.parametrize(
    ("keys", "options", "played"),
    [
        ({}, {}, (1000, 1)),
        ({}, {"episodes": 3}, (3, 200)),
        ({"episode_blocks": 5}, {}, (200, 5)),
        ({"csi_error_db": -5}, {}, (200, 200)),
    ],
)
def test_draws_are_the_default_where_they_say_as_much_as_episodes(keys, options, played):
    episodes = resolve({}, BEAM, None, keys, **options).episodes
    assert (len(episodes), episodes.blocks) == played


def test_a_seed_never_plays_the_blocks_of_the_final_report():
    def blocks(**options):
        keys = {"channels": FIXTURES / "channels_v1.npz", "episode_blocks": 1}
        return set(resolve({}, None, None, keys, **options).episodes.first_block)

    assert blocks() == blocks(seed=1, part="test") == {16, 17, 18, 19}
    assert blocks(seed=1) == blocks(seed=0) == {12, 13, 14, 15}


def test_a_recording_that_changed_since_training_is_played_only_if_the_user_names_it(tmp_path):
    stored = dict(np.load(FIXTURES / "channels_v1.npz"))
    np.savez(file := tmp_path / "c.npz", **stored)
    run = tmp_path / "run"
    assert train([*TINY["ppo"], *sets(channels=file), "--out", str(run)]) == 0
    np.savez(file, **stored | {"h": 2 * stored["h"]})
    with pytest.raises(InputError, match=f"name it: --set channels={file}"):
        evaluate(run)
    with pytest.warns(InputWarning, match="has changed since|another site"):
        assert not evaluate(run, channels=file, episodes=1, baselines=[]).conditions["held_out"]


def test_a_sweep_that_would_not_fit_in_memory_is_refused_at_its_first_point(monkeypatch):
    resolved = []
    monkeypatch.setattr(points, "resolve", lambda *a, **k: resolved.append(1) or resolve(*a, **k))
    with pytest.raises(InputError, match=r"^The sweep's 101 points would play 20,200,000 blocks"):
        sweep(over={"noise_dbw": range(-170, -69)})
    assert len(resolved) == 1


@pytest.mark.parametrize("env", [TRACK, BEAM])
def test_a_loaded_agent_brings_its_env(env):
    agent = pretrained(env)
    assert env.endswith(resolve({"mine": agent}, None, None, {}).task.env)
    with pytest.raises(InputError, match=f"mine was trained on {env[10:]}"):
        evaluate({"mine": agent}, SWITCH)


def test_resolving_and_refusing_tune_nothing(runs, monkeypatch):
    def tuned(*_):
        raise AssertionError("something was tuned")

    for name in ("algorithm_1", "_best_pfa"):
        monkeypatch.setattr(f"bdris_gym.worlds.calibration.{name}", tuned)
    monkeypatch.setattr("bdris_agents.envs.beam.site_model.TuningBlocks", tuned)
    assert "tracker" in resolve({}, TRACK, None, {"noise_dbw": -71.25}).baselines
    assert resolve({}, BEAM, None, {"csi_error_db": -7.25}).baselines
    with pytest.warns(InputWarning, match="was trained with"):
        assert resolve({"ppo": runs / "ppo"}, None, None, {"noise_dbw": -71.25}).players
    with pytest.raises(InputError, match="belongs to a baseline"):
        evaluate({"tracker": lambda seen: 0}, TRACK, noise_dbw=-71.25, baselines=[])
    with pytest.raises(AssertionError, match="something was tuned"):
        evaluate(noise_dbw=-71.25, **SHORT)


def test_draws_are_episodes_of_one_block(tmp_path, capsys):
    drawn = evaluate(env=BEAM, draws=30)
    assert untimed(drawn) == untimed(evaluate(env=BEAM, episodes=30, episode_blocks=1))
    assert drawn.policies["optimiser"].decision_ms > 0
    printed = command(tmp_path, "--env", BEAM, "--draws", 30)["policies"]
    assert printed["optimiser"]["reward"] == drawn.policies["optimiser"].reward
    assert "30 held-out draws" in capsys.readouterr().out
    assert "The first draws" in (tmp_path / "report.html").read_text("utf-8")


def test_a_decision_is_timed_on_several_draws():
    seen = []

    def panel(observation):
        seen.append(observation.tobytes())
        return [0.0] * 128

    evaluate({"mine": panel}, BEAM, draws=20, baselines=[])
    assert seen[20:] == seen[:7]


def test_draws_are_refused_or_warned_of_where_blocks_hang_together(tmp_path, refused):
    def message(*arguments):
        return refused(main, "--draws", 5, *arguments, "--out", tmp_path / "new" / "out")

    beam = ("--env", BEAM)
    assert "Give episodes" in message()
    assert "Give episodes" in message(*beam, *sets(channels=FIXTURES / "channels_v1.npz"))
    assert "Leave episodes" in message(*beam, "--episodes", 3)
    assert "episode_blocks" in message(*beam, *sets(episode_blocks=4))
    assert "draws cannot be 0" in message(*beam, "--draws", 0)
    assert "nothing to animate" in message(*beam, "--animate", "random", "optimiser")
    assert not (tmp_path / "new").exists()
    with pytest.warns(InputWarning, match="no earlier blocks"):
        assert resolve({}, BEAM, None, {"csi_error_db": -5}, draws=5).warnings


@pytest.mark.parametrize(
    ("env", "asked", "rows", "empty"),
    sampled(
        3,
        [
            (SWITCH, ["oracle"], ["neyman_pearson", "always_off", "always_on", "oracle"], []),
            (SWITCH, [], ["neyman_pearson"], ["gap_closed"]),
            (
                TRACK,
                ["always_on"],
                ["neyman_pearson", "always_on"],
                ["gap_closed", "tracker_difference"],
            ),
            (
                BEAM,
                ["without_ris"],
                ["closed_form", "without_ris"],
                ["gap_closed", "optimiser_difference"],
            ),
            (BEAM, ["random", "optimiser"], ["closed_form", "optimiser", "random"], []),
        ],
    ),
)
def test_fewer_baselines_keep_their_figures_and_the_columns(tmp_path, env, asked, rows, empty):
    whole, part = (evaluate(env=env, baselines=each, **SHORT) for each in (None, asked))
    assert list(part.policies) == rows
    empty = [*empty, "best_baseline_difference"]
    missing = dict.fromkeys([*empty, "best_baseline"])
    missing |= {f"{key}_interval": None for key in empty if key != "gap_closed"}
    assert untimed(part) == {name: replace(untimed(whole)[name], **missing) for name in rows}
    tables = []
    for found in (whole, part):
        found.save(tmp_path)
        with (tmp_path / "results.csv").open() as file:
            tables.append(next(csv.DictReader(file)))
    assert list(tables[0]) == list(tables[1]) and not any(tables[1][key] for key in empty)


def test_baselines_are_named_as_people_type_them(tmp_path, refused):
    short = ["--episodes", 2, *sets(episode_blocks=5)]
    printed = command(tmp_path, *short, "--baselines", "perfect_csi, hysteresis")
    assert list(printed["policies"]) == ["neyman_pearson", "hysteresis", "perfect_csi"]
    out = ("--out", tmp_path)
    assert "Did you mean 'optimiser'" in refused(main, "--env", BEAM, "--baselines=optimizer", *out)
    left_out = ("--baselines", "always_off", "--animate", "always_off", "always_on")
    assert "Add it to --baselines" in refused(main, *left_out, *out)
    assert "workers cannot be 0" in refused(main, "--workers", 0, *out)
    assert "Give it as --draws" in refused(main, *sets(draws=4), *out)
    assert "Unknown key 'wrappers'" in refused(main, *sets(wrappers=4), *out)


@pytest.mark.parametrize("name", ["results.csv", "results.json", "report.html"])
def test_a_file_of_the_users_is_refused_before_playing(tmp_path, refused, monkeypatch, name):
    found = evaluate(**SHORT)
    (tmp_path / name).write_text("policy,throughput\nmine,3\n")
    monkeypatch.setattr("bdris_agents.api.evaluate_jobs", None)
    assert f"{name} is not as a report left it" in refused(main, "--out", tmp_path)
    with pytest.raises(InputError, match="Move it away"):
        found.save(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["policy,throughput\nmine,3\n"]


@pytest.mark.parametrize(
    "edit",
    sampled(
        2,
        [
            lambda text: text + "mine,3\n",
            lambda text: text.replace("\n", ",my note\n"),
            lambda text: text.replace("always_on,", "my label,"),
            lambda text: text.replace("always_on,", "always_on,9"),
        ],
    ),
)
def test_a_report_replaces_its_own_table_but_not_one_that_was_edited(tmp_path, edit):
    found, table = evaluate(**SHORT), tmp_path / "results.csv"
    command(tmp_path, FIXTURES / "study_v1", "--episodes", 2)
    found.save(tmp_path)
    found.save(tmp_path)
    table.write_text(edit(table.read_text()))
    with pytest.raises(InputError, match=r"results\.csv is not as"):
        found.save(tmp_path)
