"""Logs of phones and sensors: choosing a column and rows, marks for no reading, and units."""

import json
import re
import shlex

import numpy as np
import pytest
from bdris_agents import evaluate, load_agent
from bdris_agents.commands.train import main as train
from bdris_agents.studies import cluster
from helpers import TINY, sets
from hypothesis import given
from hypothesis import strategies as st

from bdris_gym import InputError, InputWarning
from bdris_gym.channels.__main__ import main as channels
from bdris_gym.files import load_blockage_trace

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
    return shlex.split(str(error.value).split("as in ")[1].split(" (or,")[0])[0].partition("=")[2]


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
        {"ssid": ["Home", "home"] * (COUNT // 2), "rssi": SENDERS["rssi"]},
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
    assert "played as it is" in load(columns, f"{choice}:anyway").warnings[0]


def test_senders_in_any_order_are_told_apart_but_a_hopping_one_is_one_series(load):
    minor = np.random.default_rng(0).integers(2, size=COUNT)
    with pytest.raises(InputError, match="hold 2 series"):
        load({"time": range(COUNT), "minor": 100 + minor, "rssi": POWER - 15 * minor})
    steady = {"time": range(COUNT), "minor": 100 + minor, "rssi": -60 - 15 * minor}
    assert "pick one by adding :minor=10" in load(steady).warnings[0]
    hopping = load({"time": range(COUNT), "channel": 37 + np.arange(COUNT) % 3, "rssi": POWER})
    assert (blocked(hopping) == BLOCKED).all() and not hopping.warnings


def test_series_with_no_column_to_name_them_warn(load):
    assert "as if 2 series took turns" in load({"rssi": SENDERS["rssi"]}).warnings[0]


def test_columns_that_follow_from_a_fast_power_make_no_series(load):
    power = np.random.default_rng(1).integers(-90, -60, COUNT)
    labels = {"label": np.where(power < -75, "NLOS", "LOS"), "index2": power // 8 + 12}
    assert len(load({"power": power, "x": labels.pop("index2")} | labels).drops_db[0]) == COUNT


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
        {"Power_V": POWER + 90},
    ],
)
def test_true_readings_and_units_are_kept(load, columns):
    trace = load({"time": range(COUNT)} | columns)
    assert (blocked(trace) == BLOCKED).all()
    assert trace.warnings == ()
    assert "with 0 lost" in trace.summary


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"rsrp": np.where(BLOCKED, -140, POWER)}, "40 samples of -140"),
        ({"rsrp": np.where(np.arange(COUNT) % 10 == 3, -99, POWER)}, "20 samples of -99"),
        ({"Level (mV)": 10 ** (POWER / 20 + 5)}, "in mV"),
    ],
)
def test_an_unclear_reading_warns(load, columns, words):
    assert words in load(columns).warnings[0]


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


def test_a_named_column_that_is_no_power_is_warned_of(load):
    columns = {"RSRP": POWER, "RSRQ": POWER + 50}
    assert load(columns, ":RSRP").warnings == ()
    assert "its name says that it is something else" in load(columns, ":RSRQ").warnings[0]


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
