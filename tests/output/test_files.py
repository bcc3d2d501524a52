from bdris_gym.output.files import atomic_write, write_bytes


def test_of_two_writers_at_once_the_later_leaves_its_whole_file(tmp_path):
    with atomic_write(tmp_path / "file") as first:
        first.write(b"aaaa")
        first.flush()
        write_bytes(tmp_path / "file", b"bbbbbbbb")
        first.write(b"aa")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"aaaaaa"]


def test_the_longest_name_can_be_written(tmp_path):
    write_bytes(path := tmp_path / ("n" * 255), b"whole")
    assert path.read_bytes() == b"whole"
