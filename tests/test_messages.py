"""A message counts in good English, and says so if it leaves out part of a list or of a text."""

import numpy as np
import pytest

from bdris_gym import InputError, Scenario, channels
from bdris_gym.errors import count_of
from bdris_gym.files import load_blockage_trace

LINKS = {"h": np.ones((5, 2), complex), "H1": np.ones((5, 4, 2), complex)}


def test_a_file_without_numbers_counts_the_variables_that_it_does_not_name(tmp_path):
    np.savez(tmp_path / "words.npz", **{f"text{k}": "a" for k in range(15)})
    with pytest.raises(InputError, match=r"text11 \(text\) and 3 more\."):
        channels.show(tmp_path / "words.npz")


def test_every_file_that_holds_a_variable_is_named(tmp_path):
    files = [tmp_path / f"{name}.npz" for name in "abc"]
    for file in files:
        np.savez(file, **LINKS)
    links = {"direct": "h:time,antenna", "feed": "H1:time,element,antenna", "access": "h:time"}
    with pytest.raises(InputError, match=r"a\.npz, .*b\.npz and .*c\.npz"):
        channels.convert(files, out=tmp_path / "out.npz", **links)


def test_every_variable_that_could_be_a_link_is_named(tmp_path):
    h2 = np.ones((5, 4), complex)
    np.savez(tmp_path / "site.npz", **LINKS, h2=h2, LOS=[1] * 5, Los=[1] * 5, LoS=[1] * 5)
    with pytest.raises(InputError, match="LOS, Los and LoS"):
        Scenario(channels=tmp_path / "site.npz")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (
            "Prx0,Prx1,Prx2,Prx3,Prx4,Prx5" + "".join(f"\n{f'-6{k},' * 6}" for k in range(9)),
            "'Prx3' and 2 more",
        ),
        ("-60\n" * 3 + "oops" * 20 + "\n-60", "oop…' is not a power"),
        ("word " * 20, "word…'"),
        ("".join(f"{k},-60\n" for k in range(5)) + "5,-60," + "oops" * 20, "oop…' is one cell"),
        ("".join(f"{k}" + ",nan" * 20 + "\n" for k in range(5)), "…'\\). Give dB"),
    ],
    ids=["columns", "cell", "last cell", "extra cell", "row"],
)
def test_a_trace_is_not_quoted_in_part_as_if_whole(tmp_path, content, words):
    (tmp_path / "walk.csv").write_text(content)
    with pytest.raises(InputError, match=words):
        load_blockage_trace(str(tmp_path / "walk.csv"))


def test_a_count_has_the_singular_for_one_alone():
    assert [count_of(n, "block") for n in (0, 1, 1000)] == ["0 blocks", "1 block", "1,000 blocks"]
    assert [count_of(n, "stretch") for n in (1, 2)] == ["1 stretch", "2 stretches"]
