"""A sample of the benchmark that holds `particle_filter` against `tracker`."""

import pytest

from benchmarks.probe_challenge import draw_probe_settings, judge


@pytest.mark.slow
def test_the_filter_comes_near_the_bound_on_a_weak_link():
    tracker, found, bound = judge({"noise_dbw": -60, "episode_blocks": 100}, 40).rewards
    assert found > 1.4 * tracker
    assert 0.87 * bound < found < bound


@pytest.mark.slow
@pytest.mark.parametrize("index", [2, 9])
def test_the_filter_is_not_under_the_tracker(tmp_path, index):
    keys = draw_probe_settings(0, index + 1, tmp_path)[index]
    assert judge(keys | {"episode_blocks": 40}, 40).lead > -0.01
