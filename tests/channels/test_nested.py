"""Links inside MATLAB's struct arrays and cells, and files that are not what they seem."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import gaussian

from bdris_gym import InputError, channels
from bdris_gym.channels.__main__ import main
from bdris_gym.files import load_blockage_trace

RNG = np.random.default_rng(0)
HD, G, HR = (1e-3 * gaussian(RNG, *shape) for shape in [(5, 4), (16, 4), (5, 16)])
DRAWS = [{"hd": hd[None], "hr": hr[None], "name": "draw"} for hd, hr in zip(HD, HR, strict=True)]


def cells(items):
    array = np.empty((1, len(items)), object)
    for at, item in enumerate(items):
        array[0, at] = item
    return array


def struct_array(draws):
    array = np.empty((1, len(draws)), [(key, object) for key in draws[0]])
    for at, draw in enumerate(draws):
        array[0, at] = tuple(draw.values())
    return array


def save_v73(path, variables):
    """As MATLAB lays out matrices, cells, structs and struct arrays in HDF5."""
    with h5py.File(path, "w", userblock_size=512) as file:
        store = file.create_group("#refs#")

        def references(items):
            return np.array(
                [[put(store, f"r{len(store)}", each).ref] for each in items], h5py.ref_dtype
            )

        def put(group, name, value):
            if isinstance(value, dict) or getattr(value, "dtype", np.dtype(int)).names:
                item, kind = group.create_group(name), "struct"
                for key in value if isinstance(value, dict) else value.dtype.names:
                    if isinstance(value, dict):
                        put(item, key, value[key])
                    else:
                        item[key] = references(value[key][0])
            elif isinstance(value, str):
                item, kind = group.create_dataset(name, data=np.uint16([[65]])), "char"
            elif value.dtype == object:
                item, kind = group.create_dataset(name, data=references(value[0])), "cell"
            else:
                parts = np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag")
                item, kind = group.create_dataset(name, data=parts), "double"
            item.attrs["MATLAB_class"] = np.bytes_(kind)
            return item

        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


SAVERS = [scipy.io.savemat, lambda *a: scipy.io.savemat(*a, do_compression=True), save_v73]


def converted(path, direct, feed, access):
    out = path.with_name("out.npz")
    channels.convert(path, out, direct=direct, feed=feed, access=access, overwrite=True)
    return [np.load(out)[key].squeeze() for key in ("h", "H1", "h2")]


def assert_links(found, *wanted):
    for link, values in zip(found, wanted, strict=True):
        np.testing.assert_allclose(link, values, rtol=1e-5)


@pytest.mark.parametrize("save", SAVERS)
@pytest.mark.parametrize("pack", [struct_array, cells])
@pytest.mark.parametrize("user", ["", "user,"])
def test_the_draws_of_a_field_are_its_last_axis(tmp_path, save, pack, user):
    save(path := tmp_path / "a.mat", {"ch": pack(DRAWS), "G": G})
    links = (f"ch.hd:{user}antenna,time", "G:element,antenna", f"ch.hr:{user}element,time")
    assert_links(converted(path, *links), HD, G, HR)


@pytest.mark.parametrize("save", SAVERS)
def test_unequal_cells_are_named_one_by_one(tmp_path, save, capsys):
    uneven = struct_array([{"x": G}, {"x": HD}])
    save(path := tmp_path / "a.mat", {"A": cells([HD, G, HR]), "s": uneven})
    assert main(["show", str(path)]) == 0
    assert "A{3}" in capsys.readouterr().out
    links = ("s(2).x:time,antenna", "A{2}:element,antenna", "A{3}:time,element")
    assert_links(converted(path, *links), HD, G, HR)


def test_an_axis_of_length_one_may_be_named_if_the_links_settle_which(tmp_path):
    def spread(values):
        return values.T[None, None, None, None, :, :, None]

    np.savez(path := tmp_path / "a.npz", hd=spread(HD), hr=spread(HR), G=G)
    links = ("hd:user,antenna,time", "G:element,antenna", "hr:user,element,time")
    assert_links(converted(path, *links), HD, G, HR)
    scipy.io.savemat(one := tmp_path / "one.mat", {"G": G, "hr": HR[:1]})
    assert_links(converted(one, None, "G:element,antenna", "hr:element,time")[1:], G, HR[0])
    np.savez(path, G=G, hr=HR[None, :, None, :])
    with pytest.raises(InputError, match="several ways"):
        converted(path, None, "G:element,antenna", "hr:user,time,element")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (
            "version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12345\n",
            "git lfs pull",
        ),
        ("\n\n<!DOCTYPE html>\n<html lang='en'>", "web page"),
    ],
)
def test_what_a_download_left_in_place_of_a_file_is_named(tmp_path, refused, content, words):
    for name in ("a.mat", "a.csv"):
        (tmp_path / name).write_text(content)
        assert words in refused(main, "show", tmp_path / name)
    with pytest.raises(InputError, match=words):
        load_blockage_trace(str(tmp_path / "a.csv"))


def test_a_file_that_another_program_holds_open_is_not_called_damaged(tmp_path, refused):
    save_v73(path := tmp_path / "a.mat", {"G": G})
    script = f"import h5py; file = h5py.File({str(path)!r}, 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as other:
        other.stdout.readline()
        message = refused(main, "show", path)
        other.communicate(b"\n")
    assert "holds it open" in message and "damaged" not in message
