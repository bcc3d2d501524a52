"""`export_channels` replaces nothing but its own unchanged output."""

import numpy as np
import pytest
import scipy.io

from bdris_gym import InputError, export_channels

SMALL = {"episodes": 1, "episode_blocks": 5, "num_elements": 4}


@pytest.fixture(params=[".npz", ".mat"])
def path(request, tmp_path):
    export_channels(path := tmp_path / f"a{request.param}", **SMALL)
    return path


def arrays(path):
    found = np.load(path) if path.suffix == ".npz" else scipy.io.loadmat(path)
    return {name: found[name] for name in found if not name.startswith("__")}


def test_an_unchanged_export_is_replaced(path):
    first = arrays(path)["h"]
    export_channels(path, seed=1, **SMALL)
    assert not np.array_equal(arrays(path)["h"], first)


@pytest.mark.parametrize("change", ["saved again", "one bit", "appended", "foreign", "empty"])
def test_any_other_file_is_kept_unless_the_user_says(path, change):
    raw = path.read_bytes()
    if change == "saved again":
        edited = arrays(path) | {"notes": 1}
        np.savez(path, **edited) if path.suffix == ".npz" else scipy.io.savemat(path, edited)
    else:
        flipped = raw[:300] + bytes([raw[300] ^ 1]) + raw[301:]
        others = {"one bit": flipped, "appended": raw + b"more", "foreign": b"mine", "empty": b""}
        path.write_bytes(others[change])
    before = path.read_bytes()
    with pytest.raises(InputError, match="overwrite=True"):
        export_channels(path, **SMALL)
    assert path.read_bytes() == before
    export_channels(path, overwrite=True, **SMALL)
    assert path.read_bytes() == raw


def test_neither_the_source_nor_a_folder_is_replaced(path):
    with pytest.raises(InputError, match="to export from"):
        export_channels(path, channels=path, overwrite=True)
    (folder := path.with_stem("b")).mkdir()
    with pytest.raises(InputError, match="is a folder"):
        export_channels(folder, overwrite=True, **SMALL)
