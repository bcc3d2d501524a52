import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bdris_gym.errors import InputError
from bdris_gym.files import blockage_trace
from bdris_gym.files.blockage_trace import load_blockage_trace, trace_files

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
        "NaN\n" + each("{p}") + "\nNaN",
        each("{p}").replace("-6", "－６"),
        each("{p}").encode("utf-8-sig"),
        each("{p}").encode("utf-16"),
        ("Stärke\n" + each("{p}")).encode("cp1252"),
    ],
)
def test_every_layout_gives_the_same_drops(load, content):
    trace = load(content)
    assert trace.drops_db[0].tolist() == DROPS_DB
    assert trace.doubts == ()


@pytest.mark.parametrize("gap", ["NaN", '""', "#N/A", "-"])
@pytest.mark.parametrize(("form", "end"), [("{p}", "\n"), ("{p}", ","), ("{i};{p}", "\n")])
def test_gaps_keep_time_and_ends_are_trimmed(load, gap, form, end):
    trace = load(each(form, end, [gap, -60, -60, gap, gap, -72, -60, gap]))
    assert trace.drops_db[0].tolist() == [0, 0, 4, 8, 12, 0]
    assert trace.doubts == ()


def test_a_receiver_may_lose_the_signal_inside_a_blockage(load):
    trace = load("-60\n" * 200 + "-80\n" + "nan\n" * 20 + "-80\n")
    assert trace.drops_db[0].tolist() == [0] * 200 + [20] * 22
    assert trace.doubts == ()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "No numbers"),
        (b"PK\3\4\0\0\xff", "not text"),
        (commas(each("{p}")), "'-60,0' may be one value"),
        (commas(each("{p}", ",")), "'-60,0' seems to hold a decimal comma"),
        ("time,power\n" + commas(each("{i},{p}")), "write decimal points"),
        (each("{i},{p}") + "\n6,-63,5", "line 7, '5' is one cell too many"),
        (each("{i},{p},{p}"), "2 rows or columns"),
        (each("{p}", ",") + "\n" + each("{p}", ","), "2 rows or columns"),
        (each("{i},nan"), "No row or column"),
        ("time,power,height\n" + each("{i},nan,2"), "No row or column"),
        ("-6o\n" + each("{p}"), "line 1, '-6o'"),
        (each("{p}") + "\n-inf", "line 7, '-inf'"),
        ("-60,-61,oops,-70,-60", "column 3, 'oops'"),
        (each("{p}") + "\n9.91e37", "line 7, '9.91e37'"),
        (each("{i},{p}") + "\nMean,-66", "line 7, 'Mean'"),
        (each("{p} dBm") + "\n-90 dBW", "mix units"),
        ("-60\n-60\n" + "nan\n" * 9 + "-70", "Only 3 of 12"),
    ],
)
def test_refusals_name_the_file_and_the_cause(load, content, words):
    with pytest.raises(InputError, match=rf"walk\.csv: .*{words}"):
        load(content)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1e-6\n1e-6\n2e-8\n1e-6", "look linear"),
        ("power (mW)\n50\n50\n2\n50", "look linear"),
        ("-60\n-60\n-65.9\n-60", "never drops 6 dB (at most 5.9)"),
        (each("{i},{p}") + "\n9,-60", "steps by 4 at line 7"),
        (each("10:00:0{i},{p}") + "\n10:01:05,-60", "steps by 60 at line 7"),
        ("-60\n" * 200 + "nan\n" * 11 + "-80", "11 samples are lost after line 200"),
        (each("{p}") + "\n\n-60", "Empty line 7"),
        (each("{p}") + "\n  \n-60", "Empty line 7"),
        ("about -60\n" + each("{p}"), "line 1 is skipped"),
        (each("{p}") + "\n-999", "line 7, '-999'"),
        ("path loss\n80\n80\n99\n80", "like a loss"),
    ],
)
def test_doubts(load, content, words):
    doubt = load(content).doubts[0]
    assert "walk.csv: " in doubt
    assert words in doubt


def test_a_folder_is_read_in_natural_order_each_file_against_its_own_level(tmp_path):
    for name in ("README.txt", ".hidden.csv", "~$run2.csv", "plot.png"):
        (tmp_path / name).write_text("words")
    (tmp_path / "run10.csv").write_text("-30,-30,-40")
    (tmp_path / "Run2.CSV").write_text("-60,-67,-60")
    assert [path.name for path in trace_files(str(tmp_path))] == ["Run2.CSV", "run10.csv"]
    drops_db = load_blockage_trace(str(tmp_path)).drops_db
    assert [drops.tolist() for drops in drops_db] == [[0, 7, 0], [0, 0, 10]]


def test_one_clear_trace_among_others_is_no_doubt(tmp_path):
    (tmp_path / "a.csv").write_text("-60,-61,-60")
    (tmp_path / "b.csv").write_text(each("{p}"))
    assert load_blockage_trace(str(tmp_path)).doubts == ()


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


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_FOLDER_BYTES", "MAX_FILES"])
def test_limits(tmp_path, monkeypatch, limit):
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text(each("{p}"))
    monkeypatch.setattr(blockage_trace, limit, 1)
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
    (drops_db,) = load_blockage_trace(str(path)).drops_db
    np.testing.assert_allclose(drops_db, np.quantile(power_db, 0.9) - power_db, atol=1e-9)
