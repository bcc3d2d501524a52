import runpy

import numpy as np
import pytest
from helpers import gaussian
from scipy.io import savemat


def command(name):
    return runpy.run_module(f"benchmarks.{name}")["main"]


def rows(capsys):
    lines = capsys.readouterr().out.splitlines()
    return [line.strip("| ").split(" | ") for line in lines[3:] if line.startswith("|")]


def test_a_published_file_is_played_at_its_own_power(tmp_path, capsys, refused):
    """With one user and one antenna, each panel's best rate has a closed form."""
    rng, path = np.random.default_rng(0), tmp_path / "theirs.mat"
    W, H = 4e-4 * gaussian(rng, 6, 8, 2), 1e-1 * gaussian(rng, 6, 2, 8)
    cells = {name: np.empty((1, 6), object) for name in ("W_all", "H_all")}
    for draw in range(6):
        cells["W_all"][0, draw], cells["H_all"][0, draw] = W[draw], H[draw]
    R = np.ones((14, 2))
    for case, elements in enumerate((4, 8)):
        for row, size in zip((6, 7, 8), (1, 2, elements), strict=True):
            links = (link[:, :elements].reshape(6, -1, size) for link in (W[:, :, 0], H[:, 0]))
            gain = np.prod([np.linalg.norm(link, axis=2) for link in links], axis=0).sum(axis=1)
            R[row, case] = np.log2(1 + 10**8.5 * gain**2).mean() / 1.1
    savemat(path, cells | {"R": R, "K_range": 1, "N_range": [4, 8], "P_tx_dBm": 5, "N0_dBm": -80})
    assert command("published")([str(path)]) == 0
    assert [row[4] for row in rows(capsys)] == ["+10.0%"] * 6

    savemat(path, cells)
    assert "lacks R, K_range" in refused(command("published"), path)


@pytest.mark.slow
@pytest.mark.draws
def test_the_picture_of_wirings(tmp_path, capsys, refused):
    picture, main = tmp_path / "new" / "w.png", command("wirings")
    small = ["--scenario", "multi_user", "--set", "num_elements=9", "--blocks", "4"]
    assert main([*small, "--out", str(picture)]) == 0
    found = {(row[0], int(row[2])): float(row[3]) for row in rows(capsys)}
    assert found["Groups", 9] < found["Band", 17] < found["Band", 30]
    assert found["Stem", 30] == pytest.approx(found["Groups", 45], abs=0.011)
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert "tries each wiring itself" in refused(main, "--set", "wiring=band")


@pytest.mark.draws
@pytest.mark.slow
def test_the_picture_of_modes(tmp_path, capsys):
    assert command("modes")(["--blocks", "1", "--out", str(tmp_path / "m.png")]) == 0
    found = {row[0]: list(map(float, row[1:])) for row in rows(capsys)}
    assert found["`hybrid`"] == sorted(found["`hybrid`"])
    assert min(found["`hybrid`, reciprocal"]) > max(found["`transmit`"] + found["`reflect`"])
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")


def test_two_means_agree_within_their_intervals_added_in_squares():
    agreement = runpy.run_module("benchmarks.published")["agreement"]
    values = np.array([-1.0, 1] * 50)  # whose interval is ± 0.1994
    assert agreement(values, values + 0.28) == (["0.000 ± 0.199", "0.280 ± 0.199"], True)
    assert not agreement(values, values + 0.29)[1]
