import hashlib
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bdris_gym.errors import InputError
from bdris_gym.files import blockage_trace, load_blockage_trace, trace_files, trace_source

POWER_DB = [-60.0, -60.0, -63.5, -80.5, -70.0, -61.0]
DROPS_DB = [0, 0, 3.5, 20.5, 10, 1]


def each(form, end="\n", power_db=POWER_DB):
    return end.join(form.format(p=p, i=i) for i, p in enumerate(power_db))


def commas(text):
    return text.replace(".", ",")


@pytest.fixture
def load(tmp_path_factory):
    def run(content):
        path = tmp_path_factory.mktemp("trace") / "walk.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_blockage_trace(str(path))

    return run


@pytest.mark.parametrize(
    "content",
    [
        each("{p}"),
        each("{p}", "\r"),
        each("{p}", "\r\r\n"),
        each("{p}", "\n\n"),
        each("{p},"),
        each("{p}", ",") + ",",
        each("{p}", " "),
        "Run 1\npower," + each("{p}", ","),
        "time," + each("{i}", ",") + "\npower," + each("{p}", ","),
        commas(each("{p}", ";")),
        commas(each('"{p}"')),
        commas(each("{p:g}")),
        "power\n" + commas(each("{p}")),
        "# 28 GHz, 2 m\nRun 3\n\nt,rx\n" + each("{i},{p}") + "\nEnd",
        "Frequency;28;GHz\nValues;6;\n" + commas(each("0.{i};{p};")),
        each("{p}\t{i}"),
        each("  {i}   {p}"),
        each("2024-03-01T10:00:0{i}Z,{p}"),
        each("01.03.2024;10:00:0{i},5;{p}"),
        each("{p} dBm").replace("-", "−"),
        "time,rsrp,note,height\n" + each("{i},{p},ok,2"),
        '"An open quote\npower\n' + each("{p}"),
        "# 28 GHz, Tx 2 m\n" + each("{i},{p}"),
        "t,Prx,note\n" + each('{i},{p},"two\nlines"'),
        "t,Prx,height\ns,-,m\n" + each("{i},{p},2"),
        "NaN\n" + each("{p}") + "\nNaN",
        each("{p}").replace("-6", "－６"),
        each('"{i}","{p}"'),
        "time (s)  RSSI (dBm)\n" + each("{i} {p} "),
        "PKT,rssi\n" + each("{i},{p}"),
        "DATA,rssi\n" + each("DATA,{p}"),
        "#,rssi\n" + each("{i},{p}"),
        "Interval,5\nsender,t,rssi\n" + each("north,{i},{p}"),
        "t,rssi\n" + each("{i},{p}") + "\n,\nAverage,-66\nMin,-80.5",
        "t,rssi,note\n" + each("{i},{p},door open, man walks"),
        "t,rsrp,others\n" + each("{i},{p},12;13;14;15"),
        ("Время;Мощность, дБм\n" + commas(each("{i};{p}"))).encode("cp1251"),
        each("{p}").encode("utf-8-sig"),
        each("{p}").encode("utf-16"),
        ("Stärke\n" + each("{p}")).encode("cp1252"),
    ],
)
def test_every_layout_gives_the_same_drops(load, content):
    trace = load(content)
    assert trace.drops_db[0].tolist() == DROPS_DB
    assert trace.warnings == ()


@pytest.mark.parametrize("head", ["t|power|note\n", "# t|power|note\n", '"t"|"power"|"note"\n', ""])
@pytest.mark.parametrize("note", ["door{0}open", "room{0}2", "x{0}1{0}2{0}3"])
@pytest.mark.parametrize(("separator", "inside"), list(itertools.permutations(";\t|, ", 2)))
def test_another_separator_inside_the_cells_does_no_harm(load, head, note, separator, inside):
    rows = each(separator.join(["{i}", "{p}", note.format(inside)]))
    trace = load(head.replace("|", separator) + rows)
    assert (trace.drops_db[0].tolist(), trace.warnings) == (DROPS_DB, ())


@pytest.mark.parametrize(
    "content",
    [
        "t,power,note\n" + each("{i},{p},room 2; door open"),
        "t,power,offsets\n" + each("{i},{p},0;-1;-2"),
        "t,loss_dB,note\n" + each("{i},{p},run;7").replace("-", ""),
        each("{i},{p},x;-1") + ";-2;-3",
        "power," + each("{p}", ",") + "\nnote" + ",a;b" * 6,
        commas(each("{p} {i}")),
        # These have a title that another separator would split into as many cells as a row.
        "Run 3, hall\n" + commas(each("{p};{i}")),
        "Signal level\n" + each("{i};{p};room, 2"),
        "Rx power, run three\n" + commas(each("{p};10:00:0{i};x -1 2")),
        "Rx power, run 3\n" + each("{i}\t{p}\ta, 1"),
        "Run three\n" + each("{i}; {p}"),
        "The third run\n" + each("2024-03-01 10:00:0{i}, {p}"),
        each("{p};10:00:0{i},123456"),
        "Run three, hall\n" + each("{p};10:00:0{i},123456"),
    ],
)
def test_the_separator_is_that_of_a_consistent_table(load, content):
    trace = load(content)
    assert (trace.drops_db[0].tolist(), trace.warnings) == (DROPS_DB, ())


@pytest.mark.parametrize("noted", [1, 2, 4])
@pytest.mark.parametrize("no_note", [",", ""])
def test_first_samples_with_notes_are_no_titles(load, noted, no_note):
    rows = each("{i},{p}").split("\n")
    rows = [row + (",door;open" if i < noted else no_note) for i, row in enumerate(rows)]
    trace = load("\n".join(["Run 3", "t,power,note", *rows]))
    assert (trace.drops_db[0].tolist(), trace.warnings) == (DROPS_DB, ())


@pytest.mark.parametrize(
    ("taken", "other"),
    [
        *((name, "noise_dBm") for name in ("Prx", "P_r", "RxPwr", "signal", "RSSI", "S21", "SNR")),
        *(("rx power", name) for name in ("TxPower", "noise power", "transmit_power", "PL_dB")),
        *(("ch1 (dBm)", name) for name in ("Pt_dBm", "interference_dBm", "RSRQ (dB)")),
        *(("Prx", name) for name in ("SNR_dB", "PL_dB", "floor_dBm", "rx", "loss")),
        ("power", "rsrp"),
        ("power_tx1", "height"),
        ("signal to noise (dB)", "speed"),
    ],
)
def test_the_column_with_the_surest_name_is_taken(load, taken, other):
    for names, row in ((f"{taken},{other}", "{p},-95"), (f"{other},{taken}", "-95,{p}")):
        trace = load(f"time_s,{names}\n" + each("{i}," + row))
        assert trace.drops_db[0].tolist() == DROPS_DB
        assert (trace.column, trace.warnings) == (f"{taken!r} as received power", ())


@pytest.mark.parametrize(
    ("head", "name"),
    [
        *((f"t,{n},Ptx_dBm", n) for n in ("PL_dB", "PL", "PathLoss", "power loss", "Attenuation")),
        ("# t,PL,Ptx", "PL"),  # as numpy.savetxt writes it
        ("t,PL,Ptx\ns,dB,dBm", "PL (dB)"),
    ],
)
def test_a_loss_rises_where_the_power_drops(load, head, name):
    trace = load(f"{head}\n" + each("{i},{p},20", power_db=[20 - p for p in POWER_DB]))
    assert trace.drops_db[0].tolist() == DROPS_DB
    assert (trace.column, trace.warnings) == (f"{name!r} as a loss", ())


def test_a_file_of_many_pieces_keeps_its_values_and_its_line_numbers(load):
    power_db = np.random.default_rng(0).integers(-9000, -6000, 30_000) / 100
    lines = ["t,power", *each("{i},{p}", power_db=power_db).split()]
    lines.insert(20_000, "# the door opens")
    for text in ("\n".join(lines), each("{p}", ",", power_db)):
        assert (load(text).drops_db[0] == np.percentile(power_db, 90) - power_db).all()
    with pytest.raises(InputError, match="line 30003, '-6o'"):
        load("\n".join([*lines, "30000,-6o"]))
    losses = "time,loss\n" + each("{i},{p}", power_db=-power_db.astype(int)) + "\nEnd"
    assert np.ptp(load(losses).drops_db[0]) == 30


@pytest.mark.parametrize("gap", ["NaN", '""', "#N/A", "-"])
@pytest.mark.parametrize(("form", "end"), [("{p}", "\n"), ("{p}", ","), ("{i};{p}", "\n")])
def test_gaps_keep_time_and_ends_are_trimmed(load, gap, form, end):
    trace = load(each(form, end, [gap, -60, -60, gap, gap, -72, -60, gap]))
    assert trace.drops_db[0].tolist() == [0, 0, 4, 8, 12, 0]
    assert trace.warnings == ()


def test_a_receiver_may_lose_the_signal_inside_a_blockage(load):
    trace = load("-60\n" * 200 + "-80\n" + "nan\n" * 20 + "-80\n")
    assert trace.drops_db[0].tolist() == [0] * 200 + [20] * 22
    assert trace.warnings == ()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "No numbers"),
        (b"PK\3\4\0\0\xff", "not text"),
        (commas(each("{p}")), "'-60,0' may be one value"),
        (commas(each("{p}", ",")), "far from the rest"),
        ("time,power\n" + commas(each("{i},{p}")), "line 2, '0' is one cell too many"),
        ("time,snr,rssi\n" + each("{i},6,75,{p}"), "line 2, '-60.0' is one cell too many"),
        (each("{i},{p}") + "\n6,-63,5", "line 7, '5' is one cell too many"),
        (each("{i},{p},{p}"), "2 columns"),
        (each("{p}", ",") + "\n" + each("{p}", ","), "2 columns"),
        ("time,noise_dBm\n" + each("{i},{p}"), "and 'noise_dBm' may be none"),
        ("rx,value\n" + each("2,{p}"), "power: 'rx' and 'value'"),
        ("attenuator_dB,ch1_dBm\n" + each("20,{p}"), "power: 'attenuator_dB' and 'ch1_dBm'"),
        ("Empfang,Rauschen_dBm\n" + each("{p},{p}"), "power: 'Rauschen_dBm' and 'Empfang'"),
        ("Prx1,Prx2\n" + each("{p},{p}"), "power: 'Prx1' and 'Prx2'"),
        (each("{i},nan"), "No column holds"),
        ("time,power,height\n" + each("{i},nan,2"), "No column holds"),
        ("-6o\n" + each("{p}"), "line 1, '-6o'"),
        (each("{p}") + "\n-inf", "line 7, '-inf'"),
        ("-60,-61,oops,-70,-60", "column 3, 'oops'"),
        (each("{p} dBm") + "\n-90 dBW", "mix units"),
        ("-60\n-60\n" + "nan\n" * 9 + "-70", "only 3 of 12"),
    ],
)
def test_refusals_name_the_file_and_the_cause(load, content, words):
    with pytest.raises(InputError, match=rf"walk\.csv: .*{words}"):
        load(content)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("-60\n-60\n-65.9\n-60", "never drops 6 dB (at most 5.9)"),
        ("-60\n" * 200 + "nan\n" * 11 + "-80", "11 samples are lost after line 200"),
        (each("{p}") + "\n\n-60", "Empty line 7"),
        (each("{p}") + "\n  \n-60", "Empty line 7"),
    ],
)
def test_warnings(load, content, words):
    warning = load(content).warnings[0]
    assert "walk.csv: " in warning
    assert words in warning


def test_a_folder_is_read_in_natural_order_each_file_against_its_own_level(tmp_path):
    for name in ("README.txt", ".hidden.csv", "~$run2.csv", "plot.png"):
        (tmp_path / name).write_text("words")
    (tmp_path / "run10.csv").write_text("-30,-30,-40")
    (tmp_path / "Run2.CSV").write_text("-60,-67,-60")
    assert [path.name for path in trace_files(str(tmp_path))] == ["Run2.CSV", "run10.csv"]
    drops_db = load_blockage_trace(str(tmp_path)).drops_db
    assert [drops.tolist() for drops in drops_db] == [[0, 7, 0], [0, 0, 10]]


@pytest.fixture
def tree(tmp_path):
    """A folder for each run, whose number is also the depth of its blockage."""
    root = tmp_path / "site [2]"
    for run in (20, 9, 100):
        (root / f"walk/{run}/UE").mkdir(parents=True)
        (root / f"walk/{run}/UE/rsrp.csv").write_text(f"-30,-30,{-30 - run}")
    for junk in (".git/a.csv", "__MACOSX/walk/rsrp.csv", "README.txt", "walk/9/UE/plot.png"):
        (root / junk).parent.mkdir(parents=True, exist_ok=True)
        (root / junk).write_text("words")
    return root


def depths(source):
    return [drops.max() for drops in load_blockage_trace(str(source)).drops_db]


@pytest.mark.parametrize("rest", ["", "walk/*/UE/rsrp.csv", "**/*.csv", "**/*", "**", "w*/*/UE"])
def test_a_tree_or_a_pattern_is_read_in_natural_order(tree, rest):
    assert depths(tree / rest) == [9, 20, 100]
    assert load_blockage_trace(str(tree / rest)).warnings == ()


def test_a_pattern_picks_among_the_files_of_a_tree(tree):
    (tree / "walk/9/UE/rssi.dat").write_text("-30,-30,-37")
    (tree / "walk/9/UE/old.log").write_text("-30,-30,-38")
    assert "different names" in load_blockage_trace(str(tree)).warnings[0]
    assert depths(tree / "**/rsrp.*") == [9, 20, 100]
    assert depths(tree / "**/*.log") == [8]
    with pytest.raises(InputError, match="holds 0 traces"):
        depths(tree / "*/rsrp.csv")


def test_a_folder_with_traces_of_its_own_says_that_it_leaves_the_others_out(tree):
    (tree / "top.csv").write_text("-30,-30,-37")
    assert depths(tree) == [7]
    (warning,) = load_blockage_trace(str(tree)).warnings
    assert depths(warning.split("'")[1]) == [7, 9, 20, 100]


def test_a_warning_that_files_share_is_given_once(tmp_path):
    for name in "abc":
        (tmp_path / f"{name}.csv").write_text(each("{p}") + "\n\n-60")
    (warning,) = load_blockage_trace(str(tmp_path)).warnings
    assert "a.csv and 2 more: Empty line 7" in warning


@pytest.mark.parametrize("rest", ["", "**/rsrp.csv", "walk/9/*/*.csv"])
def test_a_cluster_worker_gets_the_same_trace(tree, tmp_path, rest):
    from bdris_agents.studies import cluster

    copy = cluster._write_source(
        tmp_path / "worker", cluster._read_source("blockage_trace", str(tree / rest))
    )
    assert depths(copy) == depths(tree / rest)
    assert load_blockage_trace(copy).digest == load_blockage_trace(str(tree / rest)).digest


def test_the_digest_is_that_which_stored_runs_hold(tmp_path):
    (tmp_path / "run10.csv").write_bytes(b"-30,-30,-40")
    (tmp_path / "run2.csv").write_bytes(b"-60,-67,-60")
    expected = hashlib.sha256(b"11:-60,-67,-60" + b"11:-30,-30,-40").hexdigest()
    assert load_blockage_trace(str(tmp_path)).digest == expected


def test_one_clear_trace_among_others_is_no_warning(tmp_path):
    (tmp_path / "a.csv").write_text("-60,-61,-60")
    (tmp_path / "b.csv").write_text(each("{p}"))
    assert load_blockage_trace(str(tmp_path)).warnings == ()


def test_the_cache_and_the_digest_follow_the_bytes(tmp_path, load):
    path = tmp_path / "a.csv"
    path.write_text(each("{p}"))
    before = load_blockage_trace(str(tmp_path))
    assert load_blockage_trace(str(tmp_path)) is before
    assert not before.drops_db[0].flags.writeable
    assert load(each("{p}")).digest == before.digest
    path.write_text(each("{p}") + "\n-90")
    after = load_blockage_trace(str(tmp_path))
    assert after.drops_db[0][-1] == 30
    assert after.digest != before.digest


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_FILES"])
def test_limits(tmp_path, monkeypatch, limit):
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text(each("{p}"))
    monkeypatch.setattr(blockage_trace if limit == "MAX_BYTES" else trace_source, limit, 1)
    with pytest.raises(InputError, match=r"MiB|holds 2 traces"):
        load_blockage_trace(str(tmp_path))


def test_nothing_to_read(tmp_path):
    with pytest.raises(InputError, match="holds 0 traces"):
        load_blockage_trace(str(tmp_path))
    with pytest.raises(InputError, match="Cannot find"):
        load_blockage_trace(str(tmp_path / "absent.csv"))


@given(
    tenths=st.lists(st.integers(-1100, -300), min_size=4, max_size=40),
    layout=st.sampled_from([("{p}", "\n"), ("{p}", ";"), ("{i};{p}", "\r\n"), ("{p}\t{i}", "\n")]),
    point=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_trace_survives_being_written(tmp_path_factory, tenths, layout, point, encoding):
    power_db = np.array(tenths) / 10
    form, end = layout
    text = form.format(p="power", i="time") + end + each(form, end, power_db).replace(".", point)
    path = tmp_path_factory.mktemp("trace") / "any.csv"
    path.write_bytes(text.encode(encoding))
    (drops_db,) = load_blockage_trace(f"{path}:anyway").drops_db
    np.testing.assert_allclose(drops_db, np.quantile(power_db, 0.9) - power_db, atol=1e-9)
