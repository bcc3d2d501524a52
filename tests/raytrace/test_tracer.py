import literal
import numpy as np
import pytest
from helpers import ROOT, sets

from bdris_gym import Scenario
from bdris_gym.physics.links.rician import RicianModel, Scattering
from bdris_gym.physics.links.streams import Streams
from bdris_gym.raytrace.__main__ import main

pytestmark = pytest.mark.raytrace


def trace(tmp_path, scene, bs, panel, route, *options):
    numbers = [*("--bs", *bs), *("--panel", *panel), *("--route", *np.ravel(route))]
    out = tmp_path / "c.npz"
    assert (
        main([*map(str, ["--scene", scene, *numbers, "--out", out, "--overwrite"]), *options]) == 0
    )
    return dict(np.load(out))


@pytest.mark.parametrize(
    "shape", [{}, {"num_elements": 8}, {"num_elements": 12, "panel_columns": 2}]
)
def test_free_space_matches_the_models_los_channels(tmp_path, shape):
    scenario = Scenario(bs_position=(22, 30, 0), rician_k=1e20, **shape)
    route = [(22.5, 23, 11), (27, 26.5, 12.5)]
    options = sets(step_m=0.5, **shape)
    traced = trace(tmp_path, "empty", scenario.bs_position, scenario.ris_position, route, *options)
    points = traced["position"].astype(float)
    model = RicianModel(scenario).draw(points, traced["los"], Scattering(Streams(0)), with_h1=True)
    assert traced["los"].all() and traced["panel_columns"] == scenario.panel_shape[1]
    for name in ("h", "H1", "h2"):
        expected = getattr(model, name)
        np.testing.assert_allclose(
            np.broadcast_to(traced[name], expected.shape), expected, rtol=2e-3
        )


def test_an_upright_panel_is_the_model_with_y_and_z_swapped(tmp_path):
    bs, panel, route = (1, -9, 4), (0, 0, 2), [(-2, 1, 1), (2, 3, 1.5)]
    traced = trace(tmp_path, "empty", bs, panel, route, "--panel-normal", "y", *sets(step_m=1))
    swap = [0, 2, 1]
    scenario = Scenario(bs_position=np.take(bs, swap), ris_position=np.take(panel, swap))
    expected = literal.los_channels(scenario, traced["position"][0, swap])
    for got, want in zip((traced["h"][0], traced["H1"], traced["h2"][0]), expected, strict=False):
        np.testing.assert_allclose(got, want, rtol=2e-3)


def test_the_shipped_channels_come_from_the_shipped_scene(tmp_path):
    shipped = np.load(ROOT / "bdris_gym/data/wall.npz")
    scene, route = ROOT / "configs/wall/scene.xml", shipped["position"][[0, 9]]
    traced = trace(tmp_path, scene, (0.5, -11, 4), (0.5, 0, 2), route, "--panel-normal", "y")
    assert not traced["los"].any()
    for name in ("H1", "h2"):
        expected = shipped[name][: len(traced[name])]
        assert np.linalg.norm(traced[name] - expected) < 0.05 * np.linalg.norm(expected)


def test_a_block_is_the_same_whatever_else_is_traced(tmp_path):
    place, ends = ("munich", (8.5, 21, 27), (40, 85, 5)), [(45, 90, 1.5), (45, 93.5, 1.5)]
    whole = trace(tmp_path, *place, ends, *sets(step_m=0.5))
    back = trace(tmp_path, *place, [ends[1], (45, 91.5, 1.5)], *sets(step_m=0.5))
    assert abs(whole["h"]).min() > 0 and len(back["h"]) == 5
    for name in ("h", "h2"):
        np.testing.assert_allclose(back[name], whole[name][:2:-1], rtol=1e-5)
    np.testing.assert_allclose(back["H1"], whole["H1"], rtol=1e-5)


def test_a_bad_scene(tmp_path, refused):
    rest = [
        "--bs",
        0,
        0,
        9,
        "--panel",
        0,
        0,
        2,
        "--route",
        0,
        1,
        1,
        1,
        1,
        1,
        "--out",
        tmp_path / "c.npz",
    ]
    assert "Did you mean 'floor_wall'" in refused(main, "--scene", "floorwall", *rest)
    assert "Cannot load the scene" in refused(main, "--scene", tmp_path / "gone.xml", *rest)
