"""Which rows a figure draws, another column on its y axis, the CDF, and learning curves."""

import json

import numpy as np
import pytest
from bdris_agents import evaluate, pretrained, sweep
from bdris_agents.commands.evaluate import main
from bdris_agents.commands.train import main as train
from bdris_agents.reports import column
from bdris_agents.reports.curves import usual_rows
from bdris_agents.studies.plan import plan_study
from helpers import BEAM, PROBE, SWITCH, TINY, sets
from matplotlib.figure import Figure
from scipy import stats

from bdris_gym import InputError, InputWarning

FEW = {"episodes": 12, "episode_blocks": 10, "normalized_pfa": 0.5}


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def plotted(found, **keys):
    return found.plot(Figure().add_subplot(), **keys)


@pytest.fixture
def drawn(monkeypatch):
    """The axes of each figure that is saved, by its name."""
    found, files = {}, column.files

    def noting(name, draw):
        found[name] = column.on_axes(Figure().add_subplot(), draw)
        return files(name, draw)

    for module in ("column", "plots", "study"):
        monkeypatch.setattr(f"bdris_agents.reports.{module}.files", noting)
    return found


@pytest.fixture(scope="module")
def along():
    return sweep({"mine": lambda seen: 1}, over={"ue_position.x": ["26", 24.5]}, **FEW)


def test_a_sweep_of_one_coordinate_is_in_metres_and_keeps_the_others(along):
    for x, found in along.items():
        assert found.conditions["scenario"]["ue_position"] == [x, 25, 11.75]
    axes = plotted(along)
    assert axes.get_xlabel() == "UE position along x (m)"
    assert list(axes.containers[0].lines[0].get_xdata()) == [24.5, 26]
    assert "ue_position=[26, 25, 11.75] or [24.5, 25, 11.75]" in str(along)


def test_a_coordinate_is_swept_about_a_point_that_is_set():
    keys = {"scenario": "log_distance", "draws": 2, "baselines": [], "ris_position": (9, 8, 7)}
    found = sweep(env=BEAM, over={"ris_position.y": [1], "ris_position.z": [2, 3]}, **keys)
    assert found[1, 3].conditions["scenario"]["ris_position"] == [9, 1, 3]


def test_a_figure_has_the_user_the_reference_the_best_baseline_and_a_bound(along, tmp_path):
    totals = {
        name: sum(each.policies[name].reward for each in along.values()) for name in along.shown
    }
    best = max(totals.keys() - {"mine", "oracle"}, key=totals.get)
    shown = legend(plotted(along))
    assert {"mine", "neyman_pearson", "oracle (bound)"} <= set(shown) and len(shown) <= 4
    assert totals[best] in [totals.get(name) for name in shown]
    along.save(tmp_path)
    assert r"always\_off" in (tmp_path / "table.tex").read_text()


def test_named_baselines_are_all_drawn():
    found = sweep(over={"noise_dbw": [-70]}, baselines=["always_on", "always_off"], **FEW)
    assert set(legend(plotted(found))) == {"neyman_pearson", "always_on", "always_off"}


def test_a_baseline_that_is_clearly_best_somewhere_is_drawn_too():
    def point(**rewards):
        return {
            name: {"reward": reward, "foresees": name[0] == "o", "bound": name != "o_beaten"}
            for name, reward in rewards.items()
        }

    points = [
        point(mine=1, ref=0, best=5, close=5.04, low=1, o_beaten=2, o_tight=7, o_far=9),
        point(mine=1, ref=0, best=1, close=0.5, low=1.1, o_beaten=2, o_tight=7, o_far=9),
    ]
    assert usual_rows(points, ["mine"], "ref") == ["mine", "ref", "best", "low", "o_tight"]


def test_another_column_has_its_own_axis_and_intervals(along, tmp_path):
    axes = plotted(along, y="pilot_overhead", labels={"neyman_pearson": "NP"})
    assert axes.get_ylabel() == "Pilot overhead (%)"
    line, _, (bars,) = axes.containers[0].lines
    shares = along[24.5].traces["neyman_pearson"].pilots.mean(axis=1) / 10
    assert line.get_ydata()[0] == pytest.approx(shares.mean())
    wanted = stats.t.interval(0.95, 11, shares.mean(), stats.sem(shares))
    assert bars.get_segments()[0][:, 1] == pytest.approx(wanted)
    along.save(tmp_path, y="on_share")
    table = (tmp_path / "table.tex").read_text()
    assert "$100.000$" in table and " vs " not in table


def test_a_column_that_cannot_be_drawn_is_refused(along, refused, tmp_path):
    with pytest.raises(InputError, match="Did you mean 'pilot_overhead'"):
        plotted(along, y="pilots_overhead")
    with pytest.raises(InputError, match="wrapped_reward is empty"):
        along.save(tmp_path, y="wrapped_reward")
    swept = ("--sweep", "noise_dbw=-70,-60", "--out", tmp_path)
    assert "worst_user" in refused(main, "--y", "worst_user", *swept)
    assert "Add --sweep" in refused(main, "--y", "on_share", "--out", tmp_path)
    assert "Did you mean 'oracle'" in refused(main, "--label", "orcale=Genie", *swept)
    assert not list(tmp_path.iterdir())


def test_the_command_keeps_its_numbers_if_the_column_turns_out_empty(tmp_path, capsys, drawn):
    flags = ["--sweep", "noise_dbw=-70", "--episodes", "3", "--baselines", "always_on"]
    flags += [*sets(episode_blocks=5, normalized_pfa=0.5), "--out", str(tmp_path)]
    assert main([*flags, "--y", "on_share", "--label", "always_on=Always ON"]) == 0
    assert legend(drawn["figure"]) == ["Always ON"]
    assert drawn["figure"].get_ylabel().startswith("Blocks with the RIS ON")
    assert main([*flags, "--y", "best_baseline_difference"]) == 0
    assert "drawn without --y" in capsys.readouterr().err


@pytest.mark.draws
def test_the_cdf_is_that_of_the_blocks_and_takes_labels(tmp_path, drawn):
    found = evaluate({"mine": lambda seen: 1}, **FEW)
    found.save(tmp_path, labels={"mine": "Proposed", "oracle": "Genie"})
    assert legend(drawn["cdf"]) == ["Proposed", "Genie (bound)"]
    assert len({line.get_markevery() for line in drawn["cdf"].lines}) == 2  # so equal ones show
    rates, shares = drawn["cdf"].lines[0].get_data()
    counted = (found.traces["mine"].throughput.ravel()[:, None] <= rates).mean(axis=0)
    np.testing.assert_allclose(counted, shares, atol=0.01)
    assert b"/MediaBox [ 0 0 250.56 " in (tmp_path / "cdf.pdf").read_bytes()
    table = (tmp_path / "table.tex").read_text()
    assert "Proposed" in table and "always" not in table.partition("midrule")[2]
    with pytest.raises(InputError, match="Unknown row 'mien'"):
        found.save(tmp_path, labels={"mien": "Proposed"})


@pytest.mark.slow
def test_learning_curves_span_the_seeds(tmp_path, drawn):
    study, out = tmp_path / "study", tmp_path / "report"
    assert (
        train([*TINY["ppo"], *sets(seed="[0, 1, 2]", normalized_pfa=0.5), "--out", str(study)]) == 0
    )
    assert main([str(study), "--episodes", "4", "--out", str(out)]) == 0
    runs = [json.loads(path.read_text()) for path in sorted(study.glob("*/progress.json"))]
    rewards = np.array([[each["reward"] for each in run["validations"]] for run in runs])
    axes = drawn["learning"]
    np.testing.assert_allclose(axes.lines[0].get_ydata(), rewards.mean(axis=0))
    edge = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert set(edge) == {*rewards.min(axis=0), *rewards.max(axis=0)}
    assert axes.lines[1].get_ydata()[0] == runs[0]["baselines"]["neyman_pearson"]
    assert legend(axes)[:2] == ["ppo", "neyman_pearson"] and (out / "learning.pdf").exists()
    labels = ["--label", "ppo=PPO", "--label", "always_off=No RIS"]
    assert main([str(study), "--episodes", "4", "--out", str(out), *labels]) == 0
    assert legend(drawn["learning"]) == ["PPO", "No RIS"]


def test_a_lead_in_the_table_is_over_a_row_that_it_shows(tmp_path):
    keys = FEW | {"baselines": ["always_on", "always_off"], "over": {"noise_dbw": [-70]}}
    sweep(lambda seen: 0, **keys).save(tmp_path, labels={"mine": "A", "always_on": "B"})
    assert "A vs B" in (tmp_path / "table.tex").read_text()


def test_a_report_in_which_nothing_is_heard_says_so():
    with pytest.warns(InputWarning, match="No row reaches .* noise of 80 dBm"):
        evaluate(env=BEAM, scenario="log_distance", noise_dbm=80, draws=2, baselines=[])


def test_on_another_column_the_best_baseline_and_the_bound_are_those_of_that_column():
    found = sweep(over={"noise_dbw": [-80]}, on_cost=3, **FEW)
    assert "always_on" not in legend(plotted(found)) and "oracle (bound)" in legend(plotted(found))
    assert {"always_on", "oracle (hindsight)"} <= set(legend(plotted(found, y="percentile_5")))
    assert legend(plotted(found, labels={"oracle": "Upper bound"})) == ["Upper bound"]


def test_a_coordinate_may_not_override_a_swept_point():
    points = {"ue_position": [(24, 25, 12), (26, 25, 12)]}
    with pytest.raises(InputError, match="would change each swept ue_position"):
        sweep(over=points, **{"ue_position.x": 3})
    with pytest.raises(InputError, match="would change each swept ue_position"):
        plan_study({"algo": "ppo", "sweep": points | {"ue_position.x": [3]}})


def test_an_agent_that_trained_on_many_noises_is_not_said_to_be_for_one_power():
    keys = {"over": {"tx_power_dbm": [20]}, "baselines": [], "episodes": 2, "episode_blocks": 2}
    labels = [
        legend(plotted(sweep(pretrained(env), normalized_pfa=0.5, **keys)))[0]
        for env in (PROBE, SWITCH)
    ]
    assert labels == ["mine", "mine (trained at 30 dBm)"]
