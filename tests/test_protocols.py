import gymnasium as gym
import numpy as np
import pytest
from helpers import SWITCH, gaussian, rollout

from bdris_gym import InputError, calibrate_pfa, protocols

NEAR = np.tile([25.5, 24.5, 11], (50, 1))


@pytest.mark.parametrize(
    ("name", "action"), [("without_ris", 0), ("always_on", 1), ("proposed", 4)]
)
def test_protocols_play_the_envs_episodes(name, action):
    result = protocols.on_episodes(name, [7], episode_blocks=450)
    played = rollout(gym.make(SWITCH, episode_blocks=450), [action] * 450, seed=7)
    np.testing.assert_allclose(result.throughput[0], played["throughput"], atol=1e-4)
    assert (result.pilots[0] == played["pilots"]).all()


@pytest.mark.parametrize("codebook", ["orthogonal", "steered"])
def test_the_bounds_hold_in_every_block(codebook):
    def rates(name):
        return protocols.on_episodes(name, range(2), ris_codebook=codebook, rician_k=5).throughput

    for name in ("without_ris", "proposed", "always_on"):
        assert (rates(name) <= rates("best_codeword") + 1e-9).all()
    for name in ("best_codeword", "always_on_protocol"):
        assert (rates(name) <= rates("perfect_csi")).all()


@pytest.mark.parametrize("z", [11, 9], ids=["transmitting", "reflecting"])
def test_with_clean_pilots_the_always_on_protocol_is_the_bound_less_its_overhead(z):
    ours, bound = (
        protocols.at_positions(name, NEAR * [1, 1, z / 11], False, noise_dbw=-140)
        for name in ("always_on_protocol", "perfect_csi")
    )
    assert (ours.pilots == 2 * 6 + 6 * 144).all()
    np.testing.assert_allclose(ours.throughput, (1 - 0.876) * bound.throughput, rtol=1e-3)


def test_noisy_estimates_lose_gain_on_the_true_channel():
    ours, bound = (
        protocols.at_positions(name, NEAR, False).snr
        for name in ("always_on_protocol", "perfect_csi")
    )
    assert ours.mean() < 0.8 * bound.mean()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("propsed", NEAR, True), "Did you mean 'proposed'"),
        (("proposed", [1, 2], True), "finite coordinates"),
        (("proposed", [1, 2, np.nan], True), "finite coordinates"),
        (("proposed", NEAR, [True, False]), "T flags"),
        (("proposed", NEAR, True, "ray_traced"), "on_episodes"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        protocols.at_positions(*arguments)


def test_algorithm_1_on_a_survey_matches_the_papers_loop():
    rng = np.random.default_rng(0)
    labels = rng.random(400) < 0.5
    pilots = 1e-6 * (gaussian(rng, 400, 4) + np.outer(labels, [0, 2, 0, 0]))
    for variance in (None, 1e-12):
        found = calibrate_pfa(pilots, labels, variance=variance)
        accuracies = []
        for candidate in found.candidates:
            bars = [-np.log(candidate**4) * (variance or np.var(y)) for y in pilots]
            accuracies.append(np.mean((abs(pilots).max(axis=1) ** 2 > bars) == labels))
        assert found.accuracies == pytest.approx(accuracies)
        assert found.normalized_pfa == found.candidates[np.argmax(accuracies)]
        assert found.accuracy == max(accuracies) > 0.55


@pytest.mark.parametrize(
    ("pilots", "labels", "message"),
    [
        ([[1j, 1]], [1, 0], "one label for each"),
        ([[1.0, 2.0]], [1], "not their powers"),
        ([[1j, np.nan]], [1], "NaN"),
        ([[1j, 1]], [2], "0 and 1"),
    ],
)
def test_bad_surveys(pilots, labels, message):
    with pytest.raises(InputError, match=message):
        calibrate_pfa(pilots, labels)
