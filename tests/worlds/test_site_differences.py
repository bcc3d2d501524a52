import json

import numpy as np
import pytest
from helpers import gaussian

from bdris_gym import load_scenario
from bdris_gym.worlds import digests, site_differences


def stored(*source, **keys):
    return json.loads(load_scenario(*source, **keys).model_dump_json())


@pytest.mark.parametrize(
    ("name", "changes", "keys"),
    [
        ("scattered", {"noise_dbw": -90, "on_cost": 1, "step_m": 1, "blocked_fraction": 1}, []),
        ("scattered", {"site_seed": 1}, ["site_seed"]),
        ("scattered", {"feed_scatter": "fresh", "site_seed": 1}, ["feed_scatter"]),
        ("near_surface", {"site_seed": 1, "feed_rician_k": 100}, []),
        ("near_surface", {"rician_k": 1, "region_min": (0, 0, 11)}, ["region_min", "rician_k"]),
        ("near_surface", {"channels": "bdris_gym:wall.npz"}, ["channels"]),
        ("imperfect", {"site_seed": 1}, ["site_seed"]),
        ("multi_user", {"direct_rician_k": 1, "num_users": 3}, []),
        ("multi_user", {"rician_k": 3}, ["feed_rician_k"]),
        ("ray_traced", {"carrier_hz": 1e9}, []),
    ],
)
def test_only_keys_that_shape_the_site_are_named(name, changes, keys):
    assert site_differences(stored(name), load_scenario(name, **changes)) == keys


def test_a_key_that_an_old_record_lacks_has_its_default():
    assert site_differences({}, load_scenario()) == []
    assert site_differences({}, load_scenario(phase_error_deg=9)) == ["phase_error_deg"]


def test_a_file_is_known_by_its_digest_or_else_by_its_name_and_need_not_exist(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "site.npz"

    def written():
        np.savez(path, h=gaussian(rng, 9, 2), H1=gaussian(rng, 4, 2), h2=gaussian(rng, 9, 4))
        return load_scenario(channels=path)

    first = written()
    keys, sums = stored(first), digests(first)
    assert not site_differences(keys | {"channels": r"C:\gone\site.npz"}, first)
    assert site_differences(keys | {"channels": "/gone/other.npz"}, first) == ["channels"]
    assert not site_differences(keys | {"channels": "/gone/other.npz"}, first, sums)
    assert site_differences(keys, written(), sums) == ["channels"]
