import pytest

from bdris_gym import InputError, Scenario, load_scenario
from bdris_gym.settings.reader import parse_assignments, parse_lists

CLEAN = """\
# réglages
carrier_hz: 3500000000
step_m: 0.0001
coherence_symbols: 2000
element_pattern: vertical
bs_position: [1, 2.5, -3]
"""
EXPECTED = Scenario(
    carrier_hz=3.5e9,
    step_m=1e-4,
    coherence_symbols=2000,
    element_pattern="vertical",
    bs_position=(1, 2.5, -3),
)
BOMB = "a: &a [x, x]\n" + "".join(
    f"{new}: &{new} [{', '.join([f'*{old}'] * 9)}]\n"
    for old, new in zip("abcdefghij", "bcdefghijk", strict=True)
)


def load(tmp_path, content):
    path = tmp_path / "scenario.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_scenario(path)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        CLEAN.replace("2000", "2000  # tilted by 3°…").encode("cp1252"),
        CLEAN.replace("réglages", "表の設定").encode("shift_jis"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(": ", ":\t"),
        CLEAN.replace(": ", ":\xa0"),
        CLEAN.replace(": ", "\N{NARROW NO-BREAK SPACE}: "),
        CLEAN.replace("2000", "&n 2000").replace("[1,", "[&n 1,") + "format_version: *n\n",
        CLEAN + "normalized_pfa:\n---\n",
        CLEAN.replace("3500000000", "3.5e9").replace("0.0001", "1e-4").replace("2000", "2E3"),
        CLEAN.replace("3500000000", '"3.5e9"').replace("2000", "'2000'"),
        CLEAN.replace("vertical", "Vertical").replace("-3", "−3"),
        CLEAN.replace("[1, 2.5, -3]", "(1, 2.5, -3)"),
        CLEAN.replace("[1, 2.5, -3]", "[1,2.5,-3]"),
        f"---\nformat_version: 1\nnormalized_pfa: null\n{CLEAN}...\n",
    ],
)
def test_files_as_people_type_them(tmp_path, content):
    assert load(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("step_m: 1\nstep_m: 2", "Line 2 gives the key 'step_m' a second time"),
        ("step_m: 0,044", "step_m.*decimal point"),
        ("coherence_symbols: 1.000", "no point between thousands"),
        ("bs_position: [22,5, 23]", "Line 1.*decimal comma"),
        ("bs_position: [1,05,3]", "Line 1.*decimal comma"),
        ("{step_m: 0,5}", "decimal comma"),
        ("bs_position:\n\t- 1", "Line 2 is indented with a tab"),
        ("", "empty"),
        ("# only a comment\n", "empty"),
        ("step_m:", "step_m has no value"),
        ("step_m=1", "key: value"),
        ("step_m: [1", "not valid YAML"),
        ("step_m: 1\n---\nstep_m: 2", "more than one"),
        ("step_m: !!python/object/apply:os.getpid []", "tag"),
        ("format_version: 2", "Upgrade"),
        ("# caf\xe9\nchannels: caf\xe9.npz".encode("latin-1"), "Line 2 is not UTF-8"),
        pytest.param("#" * 70_000, "over 64 KiB", id="huge"),
        pytest.param("a: " + "[" * 30_000, "nests more than", id="deep"),
        pytest.param(BOMB, "Remove the aliases", id="bomb"),
        ("a: &a [*a]", "alias"),
        ("a: &a 1\nb: &a [*a]", "alias"),
        ("%YAML 1.3\n---\na: 1", "not valid YAML.*version"),
        ("a: \x07", "not valid YAML.*special characters"),
        ("[1]: 2", "not a name"),
    ],
)
def test_other_files_get_a_message_with_their_name(tmp_path, content, message):
    with pytest.raises(InputError, match=f"scenario.yaml: .*{message}"):
        load(tmp_path, content)


def test_set_follows_the_same_rules():
    typed = [
        "carrier_hz='3.5e9'",
        "step_m = 1e-4",
        "coherence_symbols=2e3",
        "element_pattern=VERTICAL",
    ]
    for point in ("[1, 2.5, -3]", "1,2.5,-3"):
        assert Scenario(**parse_assignments([*typed, f"bs_position={point}"])) == EXPECTED


@pytest.mark.parametrize(
    ("typed", "message"),
    [(["step_m"], "KEY=VALUE"), (["step_m=1", "step_m=2"], "twice"), (["step_m=0,5"], "decimal")],
)
def test_bad_assignments(typed, message):
    with pytest.raises(InputError, match=message):
        Scenario(**parse_assignments(typed))


@pytest.mark.parametrize(
    "typed",
    ["22,5, 27,8", "22,5,\xa027,8", "22,5 ,27,8", "20, 22,5", "0,05", "1,000", "[1,2,3],[22,5, 3]"],
)
def test_a_sweep_refuses_a_decimal_comma(typed):
    with pytest.raises(InputError, match=r"--sweep key: '\d+,\d+' looks like a decimal comma"):
        parse_lists([f"key={typed}"])


@pytest.mark.parametrize(
    ("typed", "values"),
    [
        ("22,5,0,0.05", ["22", "5", "0", "0.05"]),
        ("22.5, 27.8", ["22.5", "27.8"]),
        ("[1,2,3], [4, 5, 6]", [["1", "2", "3"], ["4", "5", "6"]]),
        ("'a1,2.npz', 'b.npz'", ["a1,2.npz", "b.npz"]),
    ],
)
def test_a_sweep_takes_commas_that_are_alike(typed, values):
    assert parse_lists([f"key={typed}"]) == {"key": values}
