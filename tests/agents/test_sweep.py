import csv
import json
import pickle
import re
import shutil
import string
import subprocess
import warnings
from dataclasses import replace
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from bdris_agents import evaluate, panel_policy, sweep
from bdris_agents.commands.evaluate import main
from bdris_agents.evaluation.play import Piece
from bdris_agents.evaluation.result import report_of
from bdris_agents.evaluation.swept import report_of_sweep
from bdris_agents.reports.column import looks
from bdris_agents.reports.latex import as_text
from bdris_agents.reports.names import broken, ems
from helpers import BEAM
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image
from scipy import stats

from bdris_gym import InputError, InputWarning

FEW = {"episodes": 12, "episode_blocks": 10, "normalized_pfa": 0.5}
ODD = "_$x$ & 5%"


def identity(h, H1, h2, scenario):
    return np.ones(scenario.num_elements)


def legend(found, labels=None):
    axes = found.plot(Figure().add_subplot(), labels)
    return [text.get_text() for text in axes.get_legend().get_texts()]


def untimed(found):
    return {name: replace(score, decision_ms=None) for name, score in found.policies.items()}


@pytest.fixture(scope="module")
def sizes():
    over = {"num_elements": np.array([8, 4]), "group_size": ["1", "all"]}
    return sweep({ODD: panel_policy(identity)}, over=over, draws=6, feed_scatter="fixed")


@pytest.fixture
def pieces(monkeypatch):
    """The baselines of each piece that is played, with its count of elements."""
    played, play = [], Piece.play

    def noting(piece):
        played.extend((piece.lineup.task.scenario.num_elements, n) for n in piece.lineup.names)
        return play(piece)

    monkeypatch.setattr(Piece, "play", noting)
    return played


def test_each_point_is_what_evaluate_gives(sizes):
    assert list(sizes) == [(8, 1), (8, "all"), (4, 1), (4, "all")]
    for (elements, group), found in sizes.items():
        keys = {"num_elements": elements, "group_size": group}
        alone = evaluate({ODD: panel_policy(identity)}, draws=6, feed_scatter="fixed", **keys)
        assert (untimed(found), found.conditions) == (untimed(alone), alone.conditions)
    assert untimed(pickle.loads(pickle.dumps(sizes))[4, 1]) == untimed(sizes[4, 1])


def test_a_run_is_swept_with_one_note_and_no_warning(runs, recwarn):
    keys = {"episodes": 8, "baselines": ["oracle"]}
    found = sweep({"ppo": runs / "ppo"}, over={"tx_power_dbm": [20, 30]}, **keys)
    assert not recwarn.list
    assert repr(found).count("ppo was trained with tx_power_dbm=30.") == 1
    assert found.shown == ("ppo", "neyman_pearson", "oracle")
    assert "| ppo (trained at 30 dBm) " in repr(found)
    assert legend(found) == ["ppo (trained at 30 dBm)", "neyman_pearson", "oracle (bound)"]
    assert legend(found, {"ppo": "PPO", "oracle": "Oracle"}) == ["PPO", "Oracle (bound)"]
    with pytest.warns(InputWarning, match="trained with tx_power_w=1"):
        assert (
            found[20].policies == evaluate({"ppo": runs / "ppo"}, tx_power_w=0.1, **keys).policies
        )
    with pytest.warns(InputWarning, match="trained with noise_dbw=-70, unlike"):
        sweep({"ppo": runs / "ppo"}, over={"tx_power_dbm": [20]}, noise_dbw=-71, **keys)


def test_a_policy_is_asked_for_each_scenario():
    class Tuned:
        def for_scenario(self, scenario):
            return lambda observation: int(scenario.on_cost == 0)

    class Inherited(Tuned):
        pass

    found = sweep({"mine": Inherited()}, over={"on_cost": [0, 1]}, baselines=[], **FEW)
    assert [found[cost].policies["mine"].on_share for cost in (0, 1)] == [1, 0]
    assert found.plot(Figure().add_subplot()).get_ylabel() == "Reward (bit/s/Hz)"


def test_the_default_is_draws_only_where_blocks_are_independent():
    def played(**keys):
        found = sweep(env=BEAM, baselines=[], num_elements=4, **keys)
        return {(each.conditions["episodes"], each.episodes.blocks) for each in found.values()}

    assert played(over={"scenario": ["multi_user", "mimo"]}) == {(1000, 1)}
    assert played(over={"num_users": [1]}, episode_blocks=2) == {(200, 2)}


def test_a_cached_sweep_plays_only_what_is_new(tmp_path, pieces):
    def play(elements, baselines):
        pieces.clear()
        sweep(
            env=BEAM, over={"num_elements": elements}, baselines=baselines, draws=4, cache=tmp_path
        )
        return set(pieces)

    assert play([4, 8], []) == {(4, "closed_form"), (8, "closed_form")}
    assert play([4, 8, 12], []) == {(12, "closed_form")}
    assert play([8], ["optimiser"]) == {(8, "optimiser")}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--sweep", "tx_power_db=1,2"], "Did you mean 'tx_power_dbm'"),
        (["--sweep", "num_elements=16,30"], "At num_elements=30: group_size 4 does not divide"),
        (["--sweep", "num_elements=16,,32"], "num_elements cannot be ''"),
        (["--sweep", "num_elements=16,16.0"], "num_elements=16 twice"),
        (["--sweep", "num_elements"], "KEY=A,B,C"),
        (["--sweep", "on_cost=0,1", "--cache", ""], "--cache: it is empty"),
        (["--sweep", "on_cost=0,1", "--scenario", ""], "--scenario: it is empty"),
        (["--sweep", "on_cost=0,1", ""], "RUN_DIR: it is empty"),
        (["--sweep", "scenario=paper,nowhere"], "At scenario=nowhere: Unknown scenario"),
        (["--sweep", "noise_dbm=-40", "--set", "noise_dbw=-70"], "both set and swept"),
        (["--sweep", "on_cost=0", "--sweep", "step_m=1", "--sweep", "rician_k=1"], "two swept"),
        (["--sweep", "on_cost=0,1", "--animate", "a", "b"], "Leave --animate or --sweep out"),
        (["--sweep", "on_cost=0,1", "--baselines", "none"], "error: Unknown baseline"),
        (["--sweep", "num_antennas=6,8", "RUN"], "At num_antennas=8: ppo does not fit"),
    ],
)
def test_bad_input_is_refused_before_anything_is_played(
    arguments, message, runs, refused, tmp_path, pieces
):
    arguments = [runs / "ppo" if each == "RUN" else each for each in arguments]
    assert message in refused(main, *arguments, "--out", tmp_path / "out")
    assert not pieces
    assert not (tmp_path / "out").exists()


def test_a_design_that_fits_only_some_points_is_refused_first(pieces):
    design = panel_policy(lambda *_: np.fft.fft(np.eye(16)) / 4)
    with pytest.raises(InputError, match=r"At group_size=4: .*different groups"):
        sweep({"dft": design}, over={"group_size": ["all", 4]})
    with pytest.raises(InputError, match="list of values"):
        sweep(over={"num_elements": 16})
    assert not pieces


@pytest.mark.draws
def test_the_figure_the_table_and_the_csv_hold_the_same_numbers(sizes, tmp_path):
    sizes.save(tmp_path / "sweep")
    sizes[4, 1].save(tmp_path / "one")
    rows, (single, *_) = (
        list(csv.DictReader((tmp_path / each / "results.csv").read_text().splitlines()))
        for each in ("sweep", "one")
    )
    added = [f"{metric}_{end}" for metric in ("throughput", "reward") for end in ("low", "high")]
    _, *shared, last = single
    assert list(rows[0]) == ["policy", "num_elements", "group_size", *shared, *added, last]
    assert len(rows) == 4 * 6

    axes = sizes.plot(Figure().add_subplot())
    assert (axes.get_xlabel(), axes.get_ylabel()) == (
        "Number of RIS elements",
        "Sum rate (bit/s/Hz)",
    )
    (curve,) = [
        each for each in axes.containers if each.get_label() == "optimiser, Group size: all"
    ]
    rates = np.array([sizes[n, "all"].traces["optimiser"].throughput[:, 0] for n in (4, 8)])
    means, halves = rates.mean(axis=1), stats.t.ppf(0.975, 5) * stats.sem(rates, axis=1)
    np.testing.assert_allclose(curve[0].get_xydata(), np.transpose([[4, 8], means]))
    bars = np.array(curve[2][0].get_segments())[:, :, 1]
    np.testing.assert_allclose(bars, np.transpose([means - halves, means + halves]))
    assert float(rows[8]["throughput_high"]) == pytest.approx(means[1] + halves[1])

    table = (tmp_path / "sweep" / "table.tex").read_text().split("Group size: all")[1]
    cells = re.findall(r"\d+\.\d+", table.split("\noptimiser &")[1])[:4]
    assert cells == [f"{value:.3f}" for value in (*means, *halves)]
    assert r"\_\$x\$ \& 5\%" in table
    assert r"\_\$x\$ \& 5\%" in (tmp_path / "one" / "table.tex").read_text()

    styles = {
        (c[0].get_marker(), c[0].get_fillstyle(), c[0].get_linestyle()) for c in axes.containers
    }
    assert len(styles) == len(axes.containers) == 6
    pdf = (tmp_path / "sweep" / "figure.pdf").read_bytes()
    assert b"/Type3" not in pdf
    inches = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) / 72
    assert 250 < 72.27 * inches <= 252  # IEEEtran's column, in TeX's points
    assert Image.open(tmp_path / "sweep" / "figure.png").width == round(inches * 300)


@pytest.mark.parametrize(
    ("baselines", "over", "label"),
    [(None, "optimiser", "best"), (["random", "optimiser"], "optimiser", "Ours")],
)
def test_both_tables_give_the_paired_lead(tmp_path, baselines, over, label):
    policies, sizes = {"mine": panel_policy(identity)}, {"num_elements": [8, 16]}
    found = sweep(policies, over=sizes, draws=6, baselines=baselines)
    found.save(tmp_path, labels={"mine": "Mine", "optimiser": "Ours"})
    leads = [found[size].lead("mine", over) for size in (8, 16)]
    means = [f"{lead.mean:+.3f}" for lead in leads]
    halves = [f"{lead.interval[1] - lead.mean:.3f}" for lead in leads]
    row = (tmp_path / "table.tex").read_text().split(f"Mine vs {label} &")[1]
    assert re.findall(r"[+-]?\d+\.\d+", row) == [*means, *halves]
    assert re.search(
        rf"mine vs {label.replace('Ours', over)} .*{means[1]} ± {halves[1]}", str(found)
    )
    found[8].save(tmp_path / "one")
    single = (tmp_path / "one" / "table.tex").read_text()
    assert rf"& {over} \\" in single and rf"{means[0]}\pm{halves[0]}" in single


def test_a_single_table_marks_bounds_and_shows_a_small_interval(tmp_path):
    found = evaluate(**FEW)
    small = {"best_baseline_difference": 0.00123, "best_baseline_difference_interval": (0, 0.0014)}
    found.policies["oracle"] = replace(found.policies["oracle"], **small)
    found.save(tmp_path)
    assert re.search(r"oracle \(bound\) .*\+0.0012\\pm0.0002", (tmp_path / "table.tex").read_text())
    assert "+0.0012 ± 0.0002" in str(found)


def test_a_report_says_what_was_drawn_only_once(sizes):
    said = "BS–RIS channel is drawn once"
    assert said in str(sizes) and "phase errors" not in str(sizes)
    keys = {"feed_scatter": "fresh", "phase_error_deg": 20, "tx_power_dbm": 25}
    fresh = str(evaluate(env=BEAM, draws=2, baselines=[], num_elements=4, **keys))
    assert said not in fresh and "phase errors are drawn once" in fresh
    assert "tx_power_w=0.316228 (25 dBm)" in fresh


def test_the_figure_and_the_table_say_when_they_hold_for_one_site(sizes):
    def said(found):
        notes = [text.get_text() for text in found.plot(Figure().add_subplot()).texts]
        return ["one site" in str(each) for each in (notes, report_of_sweep(found).latex)]

    assert said(sizes) == [True, True]
    assert b"For one site only" in report_of(sizes[4, 1]).latex
    keys = {"draws": 2, "baselines": [], "num_elements": 4, "feed_scatter": "fresh"}
    fresh = sweep(env=BEAM, over={"phase_error_deg": [0, 5]}, **keys)
    assert said(fresh) == [False, False]
    assert [b"one panel" in report_of(fresh[each]).latex for each in (0, 5)] == [False, True]


def test_a_point_is_found_with_or_without_its_rounding_error():
    powers = np.arange(0.1, 0.35, 0.1)
    found = sweep(env=BEAM, over={"tx_power_w": powers}, draws=2, baselines=[], num_elements=4)
    assert powers[2] != 0.3 and found[powers[2]] is found[0.3]
    assert 0.3001 not in found and "0000004" not in str(found)


def test_a_row_with_hindsight_keeps_a_mark_when_it_is_beaten(tmp_path):
    found = sweep(over={"tx_power_dbm": [20, 30]}, baselines=["oracle"], **FEW)
    beaten = found[30].policies
    beaten["oracle"] = replace(beaten["oracle"], bound=False)
    assert "oracle (bound)" in str(found[20])
    reports = report_of_sweep(found), report_of(found[30])
    for shown in (found, found[30], legend(found), *(report.latex for report in reports)):
        assert "oracle (hindsight)" in str(shown)
    for report in reports:
        assert list(report.records[-1].items())[-1] == ("foresees", True)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("kpsewhich"), reason="It needs LaTeX with IEEEtran.")
@pytest.mark.parametrize("name", ["mine", "Our own method with a rather long name " * 2, "W" * 60])
def test_every_table_fits_a_column_of_ieeetran(tmp_path, name):
    if subprocess.run(["kpsewhich", "IEEEtran.cls"], capture_output=True).returncode:
        pytest.skip("It needs IEEEtran.")
    over = {"tx_power_dbm": [-10, -5, 0, 5, 10]}
    found = sweep({name: lambda seen: 0}, over=over, on_cost=0.1, phase_error_deg=5, **FEW)
    text = r"\documentclass{IEEEtran}\usepackage{booktabs}\begin{document}"
    for report in (report_of_sweep(found), report_of(found[0])):
        text += rf"\setbox0\hbox{{{report.latex.decode()}}}\typeout{{WIDTH \the\wd0}}"
    (tmp_path / "paper.tex").write_text(text + r"\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "paper"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    widths = [float(each) for each in re.findall(r"WIDTH ([\d.]+)pt", log)]
    assert len(widths) == 2 and max(widths) <= 252


@given(st.text(), st.floats(1, 30))
def test_breaking_a_name_loses_no_letter(name, width):
    lines = broken(name, width)
    assert "".join("".join(lines).split()) == "".join(name.split())
    assert max(map(ems, lines)) <= width


@pytest.mark.draws
def test_a_wide_sweep_from_zero_and_a_faint_link_stay_readable(tmp_path):
    over = {"access_rician_k": [0, 0.1, 1, 10, 1e4]}
    found = sweep(env=BEAM, over=over, draws=3, baselines=[], tx_power_dbm=-30)
    axes = found.plot(Figure().add_subplot())
    places = axes.xaxis.get_transform().transform(over["access_rician_k"])
    assert np.diff(places).min() > np.ptp(places) / 8
    found.save(tmp_path)
    shown = re.search(r"closed\\_form & \$([\d.]+)", (tmp_path / "table.tex").read_text())[1]
    assert float(shown) == pytest.approx(found[0].policies["closed_form"].throughput, rel=0.01)


def test_labels_pick_and_name_the_curves(sizes, tmp_path):
    axes = sizes.plot(labels={"optimiser": "$Best$"})
    texts = axes.get_legend().get_texts()
    assert [text.get_text() for text in texts] == ["$Best$", "Group size: 1", "Group size: all"]
    assert not texts[0].get_parse_math()
    assert axes.figure.get_figwidth() == 3.48
    with pytest.raises(InputError, match="Did you mean 'optimiser'"):
        sizes.save(tmp_path, labels={"optimizer": "Best"})


def test_a_policy_looks_the_same_beside_any_others():
    def look(name, others):
        found = looks([*others, name])[name]
        return found["color"], found["marker"]

    for name in ("mine", "ppo", "optimiser"):
        assert look(name, []) == look(name, ["theirs", "random", "closed_form"])
    many = looks([f"policy {number}" for number in range(30)] + ["ppo", "dqn"]).values()
    assert len({(each["color"], each["marker"]) for each in many}) == 32


@given(st.text(string.printable + "\x00\x1b\x7f"))
def test_no_name_is_latex_code(name):
    symbols = r"\\[#$%&_{}]|\$\|\$|\\texttt\{\\char\d+\}|\\ensuremath\{[<>]\}"
    known = symbols + r"|\{(\\text(backslash|asciicircum|asciitilde)|[\[*])?\}"
    text = as_text(name)
    assert not re.search(r"[\\#$%&_{}^~\[\n]", re.sub(known, "", text))


def test_latex_keeps_accents_greek_and_other_scripts():
    assert as_text("é Θ 中 Ж") == r"\'e \ensuremath{\Theta} 中 Ж"


def test_no_file_of_the_user_is_replaced(sizes, tmp_path):
    sizes.save(tmp_path)
    sizes.save(tmp_path)
    (tmp_path / "table.tex").write_text("edited")
    for found in (sizes, sizes[4, 1]):
        with pytest.raises(InputError, match=r"table\.tex is not as a report left it"):
            found.save(tmp_path)
    (tmp_path / "table.tex").rename(tmp_path / "mine.tex")
    sizes[4, 1].save(tmp_path)
    assert (tmp_path / "mine.tex").read_text() == "edited"
    assert not (tmp_path / "figure.pdf").exists()  # it was the older report's


def test_the_command_sweeps_positions_and_names_the_point_of_a_warning(tmp_path, capsys):
    swept = ["--sweep", "bs_position=[25, 30, 0],[25,35,0]", "--sweep", "on_cost=0,0.5"]
    assert main(["--env", BEAM, "--draws", "3", *swept, "--out", str(tmp_path)]) == 0
    assert "bs_position=[25, 30, 0] |" in capsys.readouterr().out
    points = json.loads((tmp_path / "results.json").read_text())["points"]
    assert points[2]["values"] == {"bs_position": "[25, 35, 0]", "on_cost": 0}
    assert (
        "Warning: At bs_position=[25, 30, 0], on_cost=0.5;"
        in (tmp_path / "report.html").read_text()
    )


def test_a_name_in_another_script_is_drawn_or_said_to_be_missing(sizes, monkeypatch):
    with pytest.warns(InputWarning, match="table.tex has the letters Жук.*labels="):
        assert "Жук &" in report_of_sweep(sizes, {"random": "Жук"}).latex.decode()

    # Of the fonts that matplotlib ships, only this one has the letter.
    (font,) = Path(mpl.get_data_path()).rglob("DejaVuSansMono.ttf")
    monkeypatch.setattr("bdris_gym.output.style._installed", lambda: [str(font)])
    with warnings.catch_warnings(action="error"):
        axes = sizes.plot(Figure().add_subplot(), {"random": "Жук ⍝"})
    assert axes.get_legend().get_texts()[0].get_fontfamily()[-1] == "DejaVu Sans Mono"
    with pytest.warns(InputWarning, match="No installed font has the letters 本.*labels="):
        sizes.plot(Figure().add_subplot(), {"random": "本"})
