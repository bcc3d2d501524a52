"""Logs of phones and sensors: choosing a column and rows, marks for no reading, and units."""

import json
import re
import shlex

import numpy as np
import pytest
from bdris_agents import evaluate, load_agent
from bdris_agents.commands.train import main as train
from bdris_agents.runs.folder import RunFolder
from bdris_agents.runs.loading import SHIPPED
from bdris_agents.studies import cluster
from helpers import TINY, sets
from hypothesis import given
from hypothesis import strategies as st

from bdris_gym import InputError, InputWarning
from bdris_gym.channels.__main__ import main as channels
from bdris_gym.files import as_once_played, load_blockage_trace

COUNT = 200
BLOCKED = np.arange(COUNT) % 50 >= 40
POWER = np.random.default_rng(0).integers(-64, -61, COUNT) - 20 * BLOCKED
SENDERS = {"time": np.arange(COUNT), "sender": ["a:1", "b:2"] * (COUNT // 2)}
SENDERS["rssi"] = POWER - np.tile([0, 12], COUNT // 2)


def write(path, columns, separator=","):
    rows = [columns, *zip(*columns.values(), strict=True)]
    path.write_text("\n".join(separator.join(map(str, row)) for row in rows), encoding="utf-8")
    return path


@pytest.fixture
def load(tmp_path):
    return lambda columns, choice="": load_blockage_trace(
        f"{write(tmp_path / 'a.csv', columns)}{choice}"
    )


def blocked(trace):
    return np.concatenate(trace.drops_db) >= 6


def typed(error):
    """The first text that a message says to type."""
    after = re.split("as in |, type ", str(error.value))[1]
    return shlex.split(re.split(r" \(or,| for ", after)[0])[0].partition("=")[2]


def phone_log():
    steps = np.arange(COUNT)
    return {
        "Timestamp": [f"2020.01.05_10.{at // 60:02}.{at % 60:02}" for at in steps],
        "Longitude": -73.9 + steps / 1e5,
        "CellID": 11 + steps // 70,
        "RSRP": POWER - 30,
        "RSRQ": -10 - steps % 5,
        "SNR": POWER + 80,
        "RSSI": np.where(steps % 9, POWER.astype(str), "-"),
        "State": np.where(steps % 3, "D", "I"),
        "CELLHEX": np.where(steps < 70, "1A", "12"),
        "note": np.where(steps % 40, "", "Mean #1 -3 dB"),
    }


@pytest.mark.parametrize("choice", [":RSRP", ":rsrp", ": Rsrp", ":4"])
def test_a_column_is_picked_by_name_or_number(load, choice):
    trace = load(phone_log(), choice)
    assert (blocked(trace) == BLOCKED).all()
    assert (trace.column, trace.warnings) == ("'RSRP' as received power", ())


@pytest.mark.parametrize(
    "columns",
    [
        phone_log(),
        {"Serving (dBm)": POWER, "Neighbour RSRP (dBm)": POWER[::-1] - 30},
        {"Serving": POWER, "Neighbour RSRP": POWER[::-1] - 30},
        {"rssi": POWER, "PL_dB": 20 - POWER},
    ],
)
def test_two_likely_columns_are_refused_with_the_text_to_type(load, columns):
    with pytest.raises(InputError, match="could be the power") as error:
        load(columns)
    assert load_blockage_trace(typed(error)).warnings == ()


def test_a_column_headed_power_needs_no_choice(load):
    trace = load(phone_log() | {"power": POWER[::-1], "bytes": np.arange(COUNT) ** 2})
    assert (blocked(trace) == BLOCKED[::-1]).all()
    assert trace.warnings == ()


@pytest.mark.parametrize(
    "columns",
    [
        SENDERS,
        {
            key: np.array(each)[np.argsort(SENDERS["sender"], kind="stable")]
            for key, each in SENDERS.items()
        },
        {"t": np.arange(COUNT) // 2, "k": [0, 1] * (COUNT // 2), "rssi": SENDERS["rssi"]},
        {"where": SENDERS["sender"], "rssi": SENDERS["rssi"]},
        {"ssid": ["home", ""] * (COUNT // 2), "rssi": SENDERS["rssi"]},
        {"peer": ["10.0.0.1", "10.0.0.2"] * (COUNT // 2), "rssi": POWER},
        {"node": ["1.1", "1.10"] * (COUNT // 2), "rssi": SENDERS["rssi"]},
        {"antenna": [0, 1] * (COUNT // 2), "rssi": POWER},
        {"pci": [301, 17] * (COUNT // 2), "rssi": POWER},
    ],
)
@pytest.mark.parametrize("choice", ["", ":rssi"])
def test_several_series_are_refused_with_the_text_to_type(load, columns, choice):
    with pytest.raises(InputError, match="hold 2 series") as error:
        load(columns, choice)
    trace = load_blockage_trace(typed(error))
    assert (blocked(trace) == BLOCKED[::2]).all()
    assert trace.warnings == ()
    assert "played as it stands" in load(columns, f"{choice}:anyway").warnings[0]


def test_close_senders_in_any_order_are_told_apart(tmp_path):
    rng = np.random.default_rng(0)
    rows = zip(rng.choice(list("XYZ"), COUNT), rng.integers(-60, -55, COUNT), strict=True)
    (tmp_path / "a.txt").write_text("\n".join(f"Tag {tag}: {power}" for tag, power in rows))
    with pytest.raises(InputError, match="hold 3 series") as error:
        load_blockage_trace(str(tmp_path / "a.txt"))
    assert not blocked(load_blockage_trace(typed(error))).any()


@pytest.mark.parametrize(
    ("name", "second"),
    [
        *((x, np.random.default_rng(0).random(COUNT) < 0.4) for x in ("Knoten", "from", "")),
        *((x, np.arange(COUNT) // 20 % 3 == 1) for x in ("node", "MAC", "Source")),
        ("address", np.arange(COUNT) % 40 == 7),
    ],
)
def test_senders_are_told_apart_at_random_in_bursts_or_seldom(load, name, second):
    columns = {"t": range(COUNT), name: 11 + second, "rssi": POWER}
    with pytest.raises(InputError, match="hold 2 series") as error:
        load(columns)
    assert (blocked(load_blockage_trace(typed(error))) == BLOCKED[~second]).all()
    whole = load(columns, f":{name or 2}=*")
    assert (blocked(whole) == BLOCKED).all() and not whole.warnings


def test_a_transmit_power_does_not_pass_for_the_received_one(load):
    for levels in ([-4, -20], [14, 14], [0, 20]):
        with pytest.raises(InputError, match="could be the power: 'Power' and 'RSSI'"):
            load({"Power": levels * (COUNT // 2), "RSSI": POWER})


def test_a_spectrum_is_no_trace(load):
    with pytest.raises(InputError, match="is a spectrum"):
        load({"Frequency (Hz)": 2.4e9 + 1e4 * np.arange(COUNT), "Level (dBm)": POWER})


def test_a_log_survives_a_restart_a_power_cut_and_a_footer(tmp_path):
    path = write(
        tmp_path / "a.csv", {"sender": ["north"] * COUNT, "t": range(COUNT), "rssi": POWER}
    )
    log = path.read_text()
    path.write_text(f"{log}\n{log}\nEnd of log\nRows,400\n" + "\0" * 99)
    trace = load_blockage_trace(str(path))
    assert (blocked(trace) == np.tile(BLOCKED, 2)).all() and not trace.warnings


def test_series_that_follow_each_other_are_told_by_their_time(load):
    columns = {"t": np.arange(COUNT) % 100, "link": np.arange(COUNT) // 100, "rssi": POWER}
    with pytest.raises(InputError, match="hold 2 series"):
        load(columns)
    assert (blocked(load(columns | {"t": range(COUNT)})) == BLOCKED).all()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *((name, [0, 1, 2, 3]) for name in ("speed", "CQI", "cell_load", "tx_power", "Sats")),
        ("RSRQ", [-10, -11, -12]),
        ("v", ["3 km/h", "4 km/h", "5m/s"]),
        ("moving", ["True", "False"]),
        ("label", ["LOS", "NLOS"]),
        ("pci", [7] * 15 + [8]),
        ("Node", [5100] * 15 + [5101]),
        ("Info", ["Beacon frame", "QoS Data"]),
    ],
)
def test_what_is_measured_or_changes_now_and_then_makes_no_series(load, name, values):
    other = np.random.default_rng(1).choice(values, COUNT)
    columns = {"time": np.arange(COUNT) // 2, "RSRP": POWER, name: other}
    columns |= {"id": range(COUNT), "seq": np.arange(COUNT) % 4}
    assert (blocked(load(columns, ":RSRP")) == BLOCKED).all()


def test_a_label_is_picked_in_any_letter_case(load):
    columns = {"sender": ["north", "north", "North", "north"] * (COUNT // 4), "RSSI": POWER}
    for choice in ("", ":RSSI:sender=north"):
        assert (blocked(load(columns, choice)) == BLOCKED).all()


def test_a_short_and_wide_table_has_its_samples_down_the_columns(tmp_path):
    rows = (f"DATA,STA,02:00:00:00:00:01,{power}" + ",1,0" * 8 for power in POWER[32:44])
    (tmp_path / "a.csv").write_text("\n".join(rows))
    assert (blocked(load_blockage_trace(f"{tmp_path}/a.csv:4")) == BLOCKED[32:44]).all()


def test_a_choice_serves_a_folder_and_a_pattern_and_a_path_wins_over_it(tmp_path):
    folder = tmp_path / "logs:2"
    folder.mkdir()
    for name in ("a.csv", "b.csv"):
        write(folder / name, SENDERS | {"RSRP": SENDERS["rssi"][::-1]}, ";")
    choice = ":RSSI:sender=A:1"
    one, two = (load_blockage_trace(f"{each}{choice}") for each in (folder, folder / "*.csv"))
    assert (blocked(one) == np.tile(BLOCKED[::2], 2)).all()
    assert one.digest == two.digest != load_blockage_trace(f"{folder}:RSSI:sender=b:2").digest
    assert one.digest != load_blockage_trace(f"{folder}:RSRP:sender=a:1").digest
    copy = cluster._read_source("blockage_trace", f"{folder}{choice}")
    assert (
        load_blockage_trace(cluster._write_source(tmp_path / "worker", copy)).digest == one.digest
    )

    write(folder / "a.csv:RSSI", {"power": POWER[:50]})
    assert len(load_blockage_trace(f"{folder}/a.csv:RSSI").drops_db[0]) == 50


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        (":rsi", "no column 'rsi'. Did you mean 'rssi'"),
        (":sender=c", "Pick from sender=a:1 and sender=b:2"),
        (":sender", "'a:1' is not a power"),
    ],
)
def test_a_wrong_choice_is_refused(load, choice, words):
    with pytest.raises(InputError, match=words):
        load(SENDERS, choice)


@pytest.mark.parametrize("mark", ["-", 0, -1, 127, -128, -140, -200, 255, -999, 2**31 - 1, 9.91e37])
@pytest.mark.parametrize("name", ["rssi", "loss_dB"])
def test_marks_for_no_reading_are_lost_samples(load, mark, name):
    values = (POWER if name == "rssi" else 20 - POWER).astype(object)
    values[3::10] = mark
    trace = load({"time": range(COUNT), name: values})
    assert (blocked(trace) == BLOCKED).all()
    assert trace.warnings == ()
    assert "with 20 lost" in trace.summary


@pytest.mark.parametrize(
    "columns",
    [
        {"loss_dB": 25 * BLOCKED},
        {"loss_dB": 60 * BLOCKED},
        {"loss_dB": 127 + 25 * BLOCKED},
        {"loss_dB": 64 - POWER},
        {"power": POWER + 62},
        {"power": -25 * BLOCKED - np.arange(COUNT) % 2},
        {"RSSI (-dBm)": -POWER},
        {"RSSI (-dBm)": POWER},
        {"power (mW)": 10 ** (POWER / 10)},
        *(
            {name: 10 ** (POWER / 10 + 8)}
            for name in ("rx_power_W", "power mW", "powerMw", "power_lin")
        ),
        {"Power_V (dBm)": POWER + 90},
        {"SNR": POWER + 90},
        {"gain": -25 * BLOCKED},
    ],
)
def test_true_readings_and_units_are_kept(load, columns):
    trace = load({"time": range(COUNT)} | columns)
    assert (blocked(trace) == BLOCKED).all()
    assert trace.warnings == ()
    assert "with 0 lost" in trace.summary


@pytest.mark.parametrize(
    ("columns", "words", "is_likely"),
    [
        ({"RSSI": -POWER}, "are positive", True),
        ({"power": 10 ** (POWER / 10)}, "below 1", True),
        ({"rssi": np.where(np.arange(COUNT) == 9, 99, (POWER + 113) // 2)}, "modem's index", True),
        ({"rsrp": np.r_[[114] * 40, POWER]}, "40 samples of 114", True),
        ({"rsrp (dBm)": np.r_[[0] * 400, POWER]}, "400 samples of 0", True),
        ({"rsrp": np.r_[POWER, [-140] * 40]}, "40 samples of -140", False),
        ({"rsrp": np.where(np.arange(COUNT) % 10 == 3, -99, POWER)}, "20 samples of -99", False),
        ({"rsrp": np.r_[POWER, [-8]]}, "1 sample of -8", True),
        ({"rsrp": np.where(np.arange(COUNT) == 3, "#DIV/0!", POWER.astype(str))}, "line 5", False),
        ({"Level (mV)": 10 ** (POWER / 20 + 5)}, "in mV", False),
    ],
)
def test_two_readings_are_refused_with_the_text_to_type(load, tmp_path, columns, words, is_likely):
    with pytest.raises(InputError, match=words) as error:
        load(columns)
    trace = load_blockage_trace(typed(error))
    assert (blocked(trace) == BLOCKED).all() and not trace.warnings
    stands = load(columns, ":anyway")
    assert "played as it stands" in stands.warnings[0]
    stored = load_blockage_trace(as_once_played(str(tmp_path / "a.csv")))
    assert np.array_equal(stored.drops_db, (trace if is_likely else stands).drops_db)
    assert ("An earlier release" in stored.warnings[0]) == is_likely
    assert stored.digest == stands.digest != trace.digest


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"path loss": POWER}, "named as a loss"),
        ({"power (mW)": POWER}, "their unit is mW"),
        ({"RSSI (%)": POWER + 130}, "no unit of power"),
        ({"rssi": 10 * POWER}, "too far below 0"),
        ({"rssi": np.where(np.arange(COUNT) < 150, POWER, -POWER)}, "far from the rest"),
        ({"rssi": np.where(np.arange(COUNT) < 10, -60, -80)}, "above its 90th percentile"),
    ],
)
def test_values_that_belie_their_name_are_refused(load, columns, words):
    with pytest.raises(InputError, match=words):
        load(columns)


SHARE = np.arange(1000) / 1000
STEADY = np.tile(POWER, 5)


@pytest.mark.parametrize("drift_db", [-8 * SHARE, 8 * SHARE, 4 * np.cos(2 * np.pi * SHARE)])
def test_drift_is_refused_or_followed(tmp_path, capsys, drift_db):
    path = str(write(tmp_path / "a.csv", {"RSRP": STEADY + drift_db}))
    with pytest.raises(InputError, match=r"drifts by [78] dB.*trace_clear_window=50"):
        load_blockage_trace(path)
    for source, window in ((path, 50), (path, 200), (as_once_played(path), None)):
        assert (blocked(load_blockage_trace(source, window)) == np.tile(BLOCKED, 5)).all()
    assert as_once_played(path, 200) == path
    assert channels(["show", path, "--trace-clear-window", "200"]) == 0
    assert "20% of the samples" in capsys.readouterr().out


@pytest.mark.parametrize("window", [None, 50])
@pytest.mark.parametrize("inside", [SHARE > 0.413, SHARE < 0.8, abs(SHARE - 0.5) < 0.3])
@pytest.mark.parametrize("depth_db", [8, 25])
def test_a_sharp_step_is_a_blockage_however_long(tmp_path, window, inside, depth_db):
    power = np.random.default_rng(0).integers(-64, -61, 1000) - depth_db * inside
    trace = load_blockage_trace(str(write(tmp_path / "a.csv", {"RSRP": power})), window)
    assert (blocked(trace) == inside).all()


def test_noise_seldom_makes_a_shallow_step_a_drift(tmp_path):
    refused = 0
    for seed in range(30):
        power = np.random.default_rng(seed).normal(-70, 2, 1000) - 7 * (SHARE > 0.513)
        path = str(write(tmp_path / f"{seed}.csv", {"RSRP": power}))
        refused += as_once_played(path) != path
    assert refused <= 3


@pytest.mark.parametrize("drift_db", [-10, 10])
def test_a_drift_goes_on_behind_a_long_blockage(tmp_path, drift_db):
    inside = abs(SHARE - 0.5) < 0.25
    power = np.random.default_rng(0).integers(-64, -61, 1000) + drift_db * SHARE - 12 * inside
    path = str(write(tmp_path / "a.csv", {"RSRP": power}))
    with pytest.raises(InputError, match="drifts"):
        load_blockage_trace(path)
    assert (blocked(load_blockage_trace(path, 100)) == inside).all()


@pytest.mark.parametrize("clear", [12, 80])
def test_a_file_that_is_nearly_all_blocked_gets_its_clear_level(load, clear):
    inside = np.arange(1000) >= clear
    with pytest.raises(InputError, match="above its 90th percentile") as error:
        load({"RSRP": np.random.default_rng(0).integers(-64, -61, 1000) - 15 * inside})
    trace = load_blockage_trace(typed(error))
    assert (blocked(trace) == inside).all() and not trace.warnings


def test_a_blockage_with_soft_edges_is_no_drift(load):
    drop_db = 20 * np.clip((0.2 - abs(SHARE - 0.5)) / 0.1, 0, 1)
    np.testing.assert_allclose(load({"RSRP": -60 - drop_db}).drops_db[0], drop_db, atol=1e-9)


@given(
    separator=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    quoted=st.booleans(),
    title=st.sampled_from(["", "sep=;\n", "Walk 3, café\n\n"]),
)
def test_a_log_survives_a_spreadsheet(tmp_path_factory, separator, encoding, quoted, title):
    columns = phone_log() | {"RSRP": POWER + 0.5}
    point = "." if separator == "," else ","
    form = '"{}"' if quoted else "{}"
    rows = [columns, *zip(*columns.values(), strict=True)]
    lines = [
        separator.join(form.format(re.sub(r"(?<=^-\d\d)\.", point, str(cell))) for cell in row)
        for row in rows
    ]
    path = tmp_path_factory.mktemp("log") / "log.csv"
    path.write_bytes((title + "\r\n".join([*lines, separator * 9, ""])).encode(encoding))
    trace = load_blockage_trace(f"{path}:rsrp")
    np.testing.assert_allclose(trace.drops_db[0], np.percentile(POWER, 90) - POWER)
    assert trace.warnings == ()


def test_show_and_the_report_say_the_same_of_a_trace(tmp_path, capsys):
    values = np.where(np.arange(COUNT) % 10 == 3, 127, POWER)
    source = f"{write(tmp_path / 'a.log', {'RSSI (dBm)': values, 'RSRP': POWER})}:rssi"
    assert channels(["show", source]) == 0
    said = "200 samples, in dBm, with 20 lost. The clear level is -62, and 20% of the samples"
    shown = capsys.readouterr().out
    assert said in shown and "'RSSI (dBm)' as received power" in shown
    keys = {"episodes": 2, "baselines": [], "normalized_pfa": 0.5}
    assert said in str(evaluate(blockage_trace=source, **keys))


def test_a_weaker_cell_in_the_part_that_is_played_is_warned_of(tmp_path):
    path = write(tmp_path / "a.csv", {"RSRP": POWER - 12 * (np.arange(COUNT) >= 150)})
    keys = {"episodes": 2, "baselines": [], "normalized_pfa": 0.5, "blockage_trace": path}
    with pytest.warns(InputWarning, match="Nearly every block"):
        assert "Of those, 100% are blocked." in str(evaluate(**keys))
    whole = evaluate(**keys, part="all")
    assert "Of those, 40% are blocked." in str(whole) and not whole.conditions["warnings"]


def test_the_choice_counts_in_the_cache(tmp_path):
    path = write(tmp_path / "a.csv", {"RSSI": POWER, "RSRP": np.roll(POWER, 9) * 2})
    keys = {"episodes": 2, "baselines": [], "normalized_pfa": 0.5, "cache": tmp_path}
    one, two = (evaluate(blockage_trace=f"{path}:{name}", **keys) for name in ("RSSI", "RSRP"))
    assert one.policies != two.policies


@pytest.mark.xdist_group("forks")
@pytest.mark.parametrize("study", [[], sets(seed="[0]")])
def test_a_run_that_was_stored_on_several_series_opens_and_resumes(
    tmp_path, capsys, refused, study
):
    path, out = write(tmp_path / "a.csv", SENDERS), tmp_path / "out"

    def command(trace, *more):
        return [
            *TINY["ppo"],
            *study,
            *sets(blockage_trace=trace, normalized_pfa=0.5),
            "--out",
            str(out),
            *more,
        ]

    assert "hold 2 series" in refused(train, *command(path))
    assert train(command(f"{path}:anyway", "--steps", "64")) == 0
    for file in out.rglob("*.json"):  # as a release stored it that saw no fault in the trace
        file.write_text(file.read_text().replace(":anyway", ""))
    capsys.readouterr()
    assert train(command(path, "--steps", "128", *["--resume"] * (not study))) == 0
    assert "hold 2 series" in capsys.readouterr().err
    run = next(out.rglob("progress.json")).parent
    assert json.loads((run / "progress.json").read_text())["steps"] == 128
    assert load_agent(run).predict(np.zeros(9))[0] in range(7)


def test_a_stored_run_says_that_its_trace_is_now_read_otherwise(tmp_path):
    path = write(tmp_path / "a.csv", {"sender": ["north", "North"] * (COUNT // 2), "RSSI": POWER})
    manifest = json.loads((SHIPPED / "switch" / "run.json").read_text())
    scenario = manifest["settings"]["scenario"]
    scenario["blockage_trace"] = f"{path}:sender=north"
    scenario.pop("trace_clear_window", None)  # which no release up to 0.5.0 stored
    (tmp_path / "run.json").write_text(json.dumps(manifest))
    with pytest.warns(InputWarning, match="misread the trace.*in any letter case"):
        RunFolder(tmp_path).settings()


@pytest.mark.parametrize(
    ("first", "last", "words"),
    [("about 0,-62", "", "note"), ("0,-62", "Min,-84", "totals"), ("0,-62", "4,-777", "±300")],
)
def test_samples_that_release_050_counted_otherwise_are_told(tmp_path, first, last, words):
    (tmp_path / "a.csv").write_text(f"t,rssi\n{first}\n1,-62\n2,-84\n3,-62\n{last}")
    trace = load_blockage_trace(str(tmp_path / "a.csv"))
    assert trace.drops_db[0].tolist() == [0, 0, 22, 0]
    assert words in trace.revised[0]


def test_a_stored_run_that_named_a_column_of_words_takes_the_power(tmp_path):
    path = write(tmp_path / "a.csv", {"t": range(COUNT), "kind": ["STA"] * COUNT, "rssi": POWER})
    trace = load_blockage_trace(as_once_played(f"{path}:2"))
    assert (blocked(trace) == BLOCKED).all() and "Only words" in trace.warnings[0]


@pytest.mark.parametrize(
    ("name", "encoding"), [("Stärke", "cp1252"), ("Мощность", "cp1251"), ("信号强度", "gbk")]
)
def test_one_name_among_many_numbers_is_decoded(tmp_path, name, encoding):
    path = write(tmp_path / "a.csv", {"t": range(COUNT), name: POWER})
    path.write_bytes(path.read_text("utf-8").encode(encoding))
    assert (blocked(load_blockage_trace(f"{path}:{name}")) == BLOCKED).all()


def test_rows_that_begin_with_a_letter_are_no_footer(load):
    trace = load({"cell": ["1A", "A1"] * 60 + ["17"] * 70 + ["B2"] * 10, "rssi": POWER}, ":anyway")
    assert (blocked(trace) == BLOCKED).all()
