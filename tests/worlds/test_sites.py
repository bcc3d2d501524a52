"""The keys of a real site: each link's K, lasting scattering, and the depth of a blockage."""

import gymnasium as gym
import literal
import numpy as np
import pytest
from helpers import SWITCH, TRACK, rollout

from bdris_gym import InputError, Scenario, export_channels, load_scenario, protocols
from bdris_gym.physics.links.streams import Streams
from bdris_gym.worlds import open_world

STILL = {"region_min": (26, 24, 12), "region_max": (26, 24, 12), "blocked_fraction": 0}


def channels(blocks, seed=0, part="all", **keys):
    return open_world(Scenario(**keys), part).episodes(Streams(seed)).take(blocks, with_h1=True)


def trace(path, drops_db):
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(str(-60.0 - drop) for drop in drops_db))
    return path


def test_each_link_has_its_own_k():
    drawn = channels(6000, direct_rician_k=1, feed_rician_k=4, access_rician_k=9, **STILL)
    for link, k in ((drawn.h, 1), (drawn.H1, 4), (drawn.h2, 9)):
        measured = np.mean(abs(link.mean(axis=0)) ** 2) / link.var(axis=0).mean()
        assert measured == pytest.approx(k, rel=0.05)


@pytest.mark.parametrize("rho", [0, 0.6, 0.95])
def test_scattering_has_its_correlation_and_its_power_from_the_first_block(rho):
    keys = {"rician_k": 0, "fading_correlation": rho, **STILL}
    drawn, alphas = channels(6000, **keys), literal.los_channels(Scenario(), (26, 24, 12))[4]
    for link, alpha in zip((drawn.h, drawn.H1, drawn.h2), alphas, strict=True):
        lags = [np.mean(link[lag:] * link[: 6000 - lag].conj()) / alpha**2 for lag in (0, 1, 3)]
        assert lags == pytest.approx([1, rho, rho**3], abs=0.06)
    assert np.mean(abs(drawn.H1[0]) ** 2) == pytest.approx(alphas[1] ** 2, rel=0.25)
    episode = open_world(Scenario(**keys)).episodes(Streams(0))
    pieces = np.concatenate([episode.take(count, with_h1=True).H1 for count in (1, 4, 5)])
    np.testing.assert_allclose(pieces, drawn.H1[:10], atol=1e-9)


def test_a_fixed_feed_belongs_to_the_site_and_sets_the_beam():
    keys = {"feed_scatter": "fixed", "feed_rician_k": 3, "num_elements": 400}
    first, later, elsewhere = (
        channels(3, **keys),
        channels(3, 1, **keys),
        channels(3, site_seed=1, **keys),
    )
    assert (later.H1[0] == first.H1).all() and (first.H1 != elsewhere.H1).all()
    assert (first.h2 == elsewhere.h2).all()
    _, ray, _, _, alphas = literal.los_channels(Scenario(num_elements=400), (26, 24, 12))
    assert np.var(first.H1[0] - 0.75**0.5 * ray) == pytest.approx(alphas[1] ** 2 / 4, rel=0.06)
    assert np.linalg.norm(first.h1e[0]) == pytest.approx(np.linalg.norm(first.H1[0], 2), rel=1e-5)
    arrival = first.h1e[0] / open_world(Scenario(**keys)).incoming_ray
    assert abs(arrival.sum()) == pytest.approx(abs(arrival).sum(), rel=1e-5)


def test_a_blockage_of_a_given_depth_weakens_the_whole_direct_link():
    clear, shadowed = channels(200, blocked_fraction=0), channels(200, blockage_loss_db=20)
    assert 0 < shadowed.los.mean() < 1
    np.testing.assert_allclose(shadowed.h, clear.h * np.where(shadowed.los, 1, 0.1)[:, None], 1e-5)


def test_a_trace_weakens_the_link_by_its_drop(tmp_path):
    drops = np.r_[[0] * 6, 3, 3, 10, 20, 5.9, 5.9, 6, 6, -2, -2, [0] * 10]
    keys = {"blockage_trace": trace(tmp_path / "t.csv", drops)}
    clear = channels(26, blocked_fraction=0).h
    for samples, expected in ((1, drops.clip(0)), (2, [0, 0, 0, 3, 12.596, 5.9, 6, *[0] * 6])):
        traced = channels(len(expected), trace_samples_per_block=samples, **keys)
        measured = 20 * np.log10(abs(clear[: len(expected)] / traced.h))
        np.testing.assert_allclose(measured.mean(axis=1), expected, atol=1e-3)
        assert (traced.los == (np.array(expected) < 6)).all()


def test_a_folder_of_traces_is_split_between_its_files(tmp_path):
    for index in range(5):
        trace(tmp_path / "site" / f"{index}.csv", [0] * 5 + [20] * (index + 1) + [0] * (5 - index))
    keys = {"scenario": "imperfect", "blockage_trace": tmp_path / "site"}
    for part, blocked in {"train": {1, 2, 3}, "validation": {4}, "test": {5}}.items():
        for env_id in (SWITCH, TRACK):
            los = rollout(gym.make(env_id, part=part, **keys), [0] * 220)["los"]
            assert set((~los).reshape(20, 11).sum(axis=1)) == blocked
    export_channels(tmp_path / "c.npz", episodes=3, **keys)
    assert not np.load(tmp_path / "c.npz")["los"][5::11].any()
    with pytest.raises(InputError, match="no trace"):
        protocols.at_positions("proposed", [25, 25, 11], True, **keys)


@pytest.mark.parametrize("scenario", ["scattered", "imperfect"])
def test_a_channel_file_replaces_a_scenarios_site_and_keeps_its_panel(scenario):
    loaded = load_scenario(scenario, channels="bdris_gym:wall.npz")
    assert (loaded.blockage_loss_db, loaded.feed_scatter) == (None, "fresh")
    assert loaded.off_leakage_db == load_scenario(scenario).off_leakage_db
    env = gym.make(TRACK, scenario=scenario, render_mode="rgb_array")
    assert np.isfinite(rollout(env, range(8))["reward"]).all() and env.render().ndim == 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scenario": "ray_traced", "fading_correlation": 0.5}, "shapes the model's channels"),
        ({"blockage_trace": "t.csv", "blockage_loss_db": 3}, "Keep one"),
        ({"trace_samples_per_block": 4}, "needs a blockage_trace"),
        ({"trace_clear_window": 50}, "needs a blockage_trace"),
        ({"blockage_trace": "t.csv", "trace_samples_per_block": 99}, "has only 20"),
        ({"blockage_trace": "gone.csv"}, "gone.csv"),
    ],
)
def test_combinations_without_a_meaning(tmp_path, monkeypatch, keys, message):
    monkeypatch.chdir(tmp_path)
    trace(tmp_path / "t.csv", [0, 9] * 10)
    with pytest.raises(InputError, match=message):
        gym.make(SWITCH, **keys)
