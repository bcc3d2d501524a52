"""What a reported number rests on: which blocks are played, how they weigh, and the intervals."""

import json
import warnings
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from bdris_agents import evaluate
from bdris_agents.commands.evaluate import main as evaluate_command
from bdris_agents.commands.train import main as train
from bdris_agents.envs import make_task
from bdris_agents.envs.switch.pilots import play_protocol
from bdris_agents.evaluation.across_seeds import _point, crossed_interval
from bdris_agents.evaluation.resolve import resolve
from bdris_agents.evaluation.steps import evaluate_jobs
from bdris_agents.play import episodes as _episodes
from bdris_agents.reports.study import study_report
from helpers import SWITCH, TINY, TRACK, gaussian, rollout, sampled, sets, weights
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bdris_gym import InputWarning, export_channels, protocols

# With one beam's worth of signal and no fading, a block's OFF rate shows which block it is.
QUIET = {"noise_dbw": -100, "normalized_pfa": 0.5, "group_size": 1, "coherence_symbols": 10**9}


def graded(path, rates, **extra):
    """A file whose block t gives `rates[t]` bit/s/Hz with the panel OFF."""
    rng, blocks = np.random.default_rng(0), len(rates)
    amplitude = 1e-5 * np.sqrt((2.0 ** np.asarray(rates) - 1) / 2)
    h = np.outer(amplitude * np.exp(1j * rng.random(blocks)), [1, 1])
    links = {"H1": 1e-3 * gaussian(rng, 4, 1) * [1, 1], "h2": 1e-3 * gaussian(rng, blocks, 4)}
    np.savez(path, h=h, time_axis=0, **links, **extra)
    return path


def off_rate(path, **keys):
    return evaluate(channels=path, **QUIET, **keys).policies["always_off"].throughput


@pytest.mark.parametrize("env_id", sampled(2, [SWITCH, TRACK]))
def test_every_row_of_a_report_plays_the_test_part(tmp_path, env_id):
    path = graded(tmp_path / "c.npz", np.repeat([8, 8, 8, 11, 14], 10))
    mine = {"mine": lambda seen: 0}
    scores = evaluate(mine, env_id, channels=path, episodes=3, references=True, **QUIET).policies
    assert scores["mine"].throughput == pytest.approx(14, abs=1e-3)
    assert all(13 < score.throughput < 16 for score in scores.values()), scores


def test_training_validation_and_tuning_never_read_the_test_part(tmp_path):
    export_channels(tmp_path / "first.npz", episodes=5, episode_blocks=20)
    arrays = dict(np.load(tmp_path / "first.npz"))
    for name, blocks in {"test": slice(80, 100), "validation": slice(60, 80)}.items():
        h = arrays["h"].copy()
        h[blocks] *= 3
        np.savez(tmp_path / f"{name}.npz", **arrays | {"h": h})
    progress = {}
    for name in ("first", "test", "validation"):
        options = [*sets(channels=tmp_path / f"{name}.npz"), "--out", str(tmp_path / name)]
        assert train([*TINY["ppo"], *options]) == 0
        progress[name] = json.loads((tmp_path / name / "progress.json").read_text())
    assert weights(tmp_path / "test") == weights(tmp_path / "first")
    assert progress["test"] == progress["first"]
    assert weights(tmp_path / "validation")[0] == weights(tmp_path / "first")[0]
    assert progress["validation"]["best"]["reward"] > progress["first"]["best"]["reward"] + 0.3


@pytest.mark.parametrize("env_id", sampled(2, [SWITCH, TRACK]))
def test_baselines_are_tuned_on_the_training_part(tmp_path, env_id):
    from bdris_agents import make_baseline

    export_channels(tmp_path / "a.npz", episodes=5, episode_blocks=10, num_elements=4)
    arrays = dict(np.load(tmp_path / "a.npz"))
    arrays["h2"][30:] *= 30
    np.savez(tmp_path / "b.npz", **arrays)
    name = "tracker" if env_id == TRACK else "power_threshold"
    first, second = (gym.make(env_id, channels=tmp_path / f"{n}.npz", part="test") for n in "ab")
    assert make_baseline(name, first) == make_baseline(name, second)


@given(st.lists(st.integers(1, 9), min_size=1, max_size=8), st.integers(1, 12), st.integers(1, 30))
def test_each_block_weighs_the_same(tmp_path_factory, lengths, episode_blocks, episodes):
    rates = np.random.default_rng(episodes).uniform(8, 14, sum(lengths) + 5)
    labels = np.repeat(range(len(lengths) + 1), [*lengths, 5])
    path = graded(tmp_path_factory.mktemp("file") / "c.npz", rates, episode=labels)
    task = make_task(SWITCH, None, QUIET | {"channels": path, "episode_blocks": episode_blocks})
    played = _episodes.held_out(task, None, episodes, "all")
    found = played.kept(play_protocol("without_ris", task, played).throughput)
    np.testing.assert_allclose(found, np.resize(rates, len(found)), atol=1e-3)
    assert len(found) % len(rates) == 0


def test_the_interval_of_a_file_is_students_over_its_stretches(tmp_path):
    rates = np.random.default_rng(0).uniform(8, 14, 200)
    path = graded(tmp_path / "c.npz", rates)
    task = make_task(SWITCH, None, QUIET | {"channels": path, "episode_blocks": 8})
    played = _episodes.held_out(task, None, 50)
    _, interval = played.mean_interval(play_protocol("without_ris", task, played).throughput)
    expected = stats.ttest_1samp(rates[160:].reshape(5, 8).mean(axis=1), 0).confidence_interval()
    assert interval == pytest.approx(tuple(expected), abs=1e-3)
    assert off_rate(path, episode_blocks=15, episodes=7) == pytest.approx(rates[160:].mean(), 1e-4)
    assert "over 5 disjoint stretches" in str(evaluate(channels=path, episode_blocks=8, **QUIET))
    few = evaluate(channels=path, episode_blocks=14, episodes=50, **QUIET)
    assert few.policies["always_on"].difference_interval is None
    assert "3 disjoint stretches, and an interval needs 4" in str(few)


@pytest.mark.parametrize(
    ("length", "period", "advice"),
    [
        (1000, 10, "You get one with episode_blocks=50."),
        (400, 40, "with --part all and episode_blocks=100, but those blocks are not held out."),
        (400, 160, "Use a longer recording"),
    ],
)
def test_the_advice_for_an_interval_works(tmp_path, length, period, advice):
    path = tmp_path / "log.csv"
    np.savetxt(path, -60 - 20 * (np.arange(length) % period < period / 2 + 10 * (period > 99)))
    keys = {"blockage_trace": path, "episodes": 4, "baselines": [], "normalized_pfa": 0.5}
    found = evaluate(**keys)
    assert advice in str(found)
    advised = found.conditions["keys_for_an_interval"] or {"part": "all", "episode_blocks": 1}
    assert evaluate(**keys, **advised).conditions["has_intervals"] == ("get one" in str(found))


# In the second, the UE stands still in one recording, and blockage outlasts many short episodes.
@pytest.mark.parametrize(
    ("exported", "episode_blocks"),
    [
        ({"episodes": 25, "episode_blocks": 40}, 200),
        ({"episodes": 1, "episode_blocks": 3000, "region_max": (22, 23, 10.5)}, 5),
    ],
)
@pytest.mark.slow
def test_intervals_on_files_cover_the_models_true_value(tmp_path, exported, episode_blocks):
    keys = {"num_elements": 4, "num_antennas": 2, "group_size": 1, "normalized_pfa": 0.5}
    world = keys | {key: value for key, value in exported.items() if key == "region_max"}
    truth = protocols.on_episodes("without_ris", range(1500), step_m=50, **world).throughput.mean()
    covered = []
    for index in range(100):
        export_channels(tmp_path / "c.npz", seed=10_000 + 100 * index, **keys, **exported)
        file = {"channels": tmp_path / "c.npz", "episode_blocks": episode_blocks}
        task = make_task(SWITCH, None, keys | file)
        played = _episodes.held_out(task, None, 15)
        _, interval = played.mean_interval(play_protocol("without_ris", task, played).throughput)
        covered += [interval[0] < truth < interval[1]] if interval else []
    assert len(covered) > 80 and 0.87 < np.mean(covered) < 1


@pytest.mark.slow
def test_a_static_channel_and_the_whole_file_are_not_called_held_out(tmp_path):
    static = evaluate(channels=graded(tmp_path / "one.npz", [9]), episodes=3, **QUIET)
    assert static.policies["always_off"].throughput == pytest.approx(9, abs=1e-3)
    assert static.policies["always_on"].difference_interval is None
    assert "3 episodes of 200 blocks" in str(static) and "nothing is held out" in str(static)
    whole = evaluate(channels=graded(tmp_path / "c.npz", [9] * 20), episodes=1, part="all", **QUIET)
    assert "0 to 19, which are not held out" in str(whole) and "held-out" not in str(whole)


@pytest.mark.slow
def test_a_run_on_a_changed_file_is_not_called_held_out(tmp_path, capsys):
    path, run = tmp_path / "c.npz", str(tmp_path / "run")
    export_channels(path, episodes=5, episode_blocks=20)
    assert train([*TINY["ppo"], *sets(channels=path), "--out", run]) == 0
    for changed in (False, True):
        capsys.readouterr()
        assert (
            evaluate_command([run, *sets(channels=path), "--episodes", "2", "--out", str(tmp_path)])
            == 0
        )
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert ("has changed since run" in capsys.readouterr().err) == changed
        assert ("has changed since run" in page) == changed != ("held-out" in page)
        export_channels(path, episodes=2, episode_blocks=20)


@pytest.mark.slow
def test_a_report_repeats_the_warnings_about_a_file(tmp_path):
    path = graded(tmp_path / "c.npz", [9] * 20)
    with pytest.warns(InputWarning, match="noise_dbw"):
        found = evaluate(channels=path, episodes=1, **QUIET | {"noise_dbw": 0})
    assert "--gain-db" in found.conditions["warnings"][0]
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        assert "warning" not in str(evaluate(scenario="ray_traced", episodes=1))


def test_the_default_episodes_are_none_that_an_ordinary_seed_reaches():
    def first_rate(**seed):
        return evaluate(episodes=1, episode_blocks=9, **seed).policies["always_off"].throughput

    def rate_of(seed):
        return rollout(gym.make(SWITCH), [0] * 9, seed)["reward"].mean()

    assert first_rate(seed=0) == pytest.approx(rate_of(0))
    assert first_rate() == pytest.approx(rate_of(2**58))
    given = _episodes.held_out(make_task(SWITCH, None, {}), _episodes.MAX_SEED, 1).seeds
    firsts = [given.start, _episodes.HELD_OUT, _episodes.VALIDATION, _episodes.TUNING]
    firsts.append(min(_episodes.training_seed(seed, 0) for seed in range(50)))
    assert (np.diff(firsts) > _episodes.MAX_EPISODES).all()


@pytest.mark.parametrize(
    ("env_id", "keys", "bounds"),
    [
        (SWITCH, {"on_cost": 2}, {"oracle", "perfect_csi"}),
        (SWITCH, {"coherence_symbols": 10**6, "noise_dbw": -100}, {"perfect_csi"}),
        pytest.param(
            TRACK, {"on_cost": 2}, {"best_codeword", "perfect_csi"}, marks=pytest.mark.slow
        ),
        (TRACK, {}, {"best_codeword", "perfect_csi"}),
    ],
)
def test_what_is_shown_as_a_bound_is_one(env_id, keys, bounds):
    found = evaluate(None, env_id, episodes=4, episode_blocks=20, references=True, **keys)
    assert {name for name, score in found.policies.items() if score.bound} == bounds
    others = [score.reward for score in found.policies.values() if not score.bound]
    assert all(found.policies[name].reward >= max(others) - 1e-9 for name in bounds)
    assert str(found).count("(bound)") == len(bounds)


def test_a_blockage_trace_is_scored_on_its_test_part_by_stretches(tmp_path):
    for index in range(20):
        drops = [0] * 5 + [30 * (index < 16)] * 5 + [30] * 2
        (tmp_path / f"{index}.csv").write_text("\n".join(str(-50 - drop) for drop in drops))
    found = evaluate(blockage_trace=tmp_path, episodes=40)
    assert found.policies["always_off"].los_accuracy == pytest.approx(10 / 12)
    assert "Blockage from" in str(found) and "over 4 disjoint stretches" in str(found)


def independent(count):
    return _episodes.EpisodeSet("test", range(count), 1, np.ones(count, int), np.arange(count))


# The deviations that the seed, the episode and their pairing add to an episode's mean.
@pytest.mark.parametrize(
    ("seeds", "deviations"),
    sampled(
        2,
        [
            (3, (0.01, 1, 0.1)),
            (5, (0.2, 1, 1)),
            (2, (1, 1, 1)),
            (4, (0.1, 1, 0.3)),
            (10, (0, 0, 1)),
            (10, (1, 1, 0)),
        ],
    ),
)
def test_a_studys_interval_covers_the_mean_over_seeds_and_episodes(seeds, deviations):
    rng, episodes, covered = np.random.default_rng(0), independent(30), []
    shapes = [(seeds, 1, 1), (30, 1), (seeds, 30, 1)]
    for _ in range(300):
        blocks = sum(rng.normal(0, *each) for each in zip(deviations, shapes, strict=True))
        low, high = crossed_interval(blocks.mean(axis=(1, 2)), blocks, episodes)
        covered.append(low < 0 < high)
    assert 0.91 < np.mean(covered) < 0.995


def test_seeds_that_agree_leave_students_interval_over_the_episodes():
    rates = np.random.default_rng(0).normal(3, 1, (20, 1))
    found = crossed_interval(np.full(3, rates.mean()), [rates] * 3, independent(20))
    assert found == pytest.approx(tuple(stats.ttest_1samp(rates[:, 0], 0).confidence_interval()))


def test_a_study_gives_the_paired_leads_and_every_interval():
    rules = {"a": lambda seen: 0, "b": lambda seen: 0}
    job = resolve(rules, None, None, {"episode_blocks": 10, "normalized_pfa": 0.5}, episodes=12)
    results = []
    evaluate_jobs([job], lambda *each: results.extend(each), 1, None, False)
    found, played = results
    runs = [SimpleNamespace(name=n, point={}, settings=SimpleNamespace(algo="ppo")) for n in rules]
    point = _point(runs, found, played)
    ppo, same = point["policies"]["ppo"], point["policies"]["always_off"]
    for key in ("throughput_interval", "ratio_interval", "gap_closed_interval"):
        assert ppo[key] == pytest.approx(same[key]) and ppo[key][0] < ppo[key][1]
    for key, rival in (("", "neyman_pearson"), ("best_baseline_", ppo["best_baseline"])):
        lead = (found.traces["a"].reward - found.traces[rival].reward).mean(axis=1)
        half = stats.t.ppf(0.975, 11) * stats.sem(lead)
        assert ppo[f"{key}difference_interval"] == pytest.approx(
            lead.mean() + np.array([-half, half])
        )
    assert point["policies"]["neyman_pearson"]["ratio_interval"] == pytest.approx((1, 1))

    mean = f"{ppo['difference']:+.3f}"
    for values in ({}, {"on_cost": 0}):
        report = study_report({"points": [point | {"values": values}], "unfinished": []}, True)
        assert report.rows[0]["vs NP (95%)"].startswith(mean) and mean.encode() in report.latex
        assert list(report.records[0])[-7:-5] == ["difference", "difference_interval"]
