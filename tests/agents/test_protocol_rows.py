"""Where a user's protocol is scored, and whom it is said to have beaten."""

import warnings

import numpy as np
import pytest
from bdris_agents import evaluate, sweep
from bdris_agents.evaluation.resolve import resolve
from helpers import FIXTURES, PROBE, SWITCH, TRACK, gaussian

SHORT = {"episodes": 3, "episode_blocks": 4, "num_elements": 4}


class Sweeping:
    """It uses the link's codebook and its threshold."""

    def block(self, link):
        pilots = link.probe(link.bs_beam, link.codebook)
        self.told = len(link.codebook), link.normalized_pfa
        return link.bs_beam, link.codebook[abs(pilots).argmax()] if self.told[1] > 0 else None


def env_of(policies, env=None, **keys):
    return resolve(policies, env, None, keys).task.env


def test_a_protocol_is_scored_among_its_like_unless_something_says_otherwise(runs):
    mine = {"mine": Sweeping()}
    assert PROBE.endswith(env_of(mine))
    assert TRACK.endswith(env_of(mine, TRACK))
    assert SWITCH.endswith(env_of(mine | {"run": runs / "ppo"}))
    assert SWITCH.endswith(env_of(mine | {"function": lambda seen: 0}))

    def shapeless(rng, blocks):
        return gaussian(rng, blocks, 2), gaussian(rng, 8, 2), gaussian(rng, blocks, 8)

    assert SWITCH.endswith(env_of(mine, world=shapeless))


@pytest.mark.parametrize(
    "keys",
    [
        {"group_size": 2, "normalized_pfa": 0.3},
        {"ris_codebook": FIXTURES / "codebook_v2.npz", "num_antennas": 3},
    ],
)
def test_its_link_is_that_of_the_switching_env(keys):
    with warnings.catch_warnings(record=True, action="always") as raised:
        found = [evaluate(Sweeping(), env, baselines=[], **SHORT | keys) for env in (None, SWITCH)]
    np.testing.assert_equal(*(vars(each.traces["mine"]) for each in found))
    assert not [each for each in raised if "does nothing in" in str(each.message)]
    assert set(keys) <= set(found[0].conditions["changed_keys"])


@pytest.mark.slow
def test_its_lead_over_the_best_counts_the_tracker_and_the_filter_or_is_empty(tmp_path, recwarn):
    found = evaluate(Sweeping(), num_probes=4, **SHORT)
    assert not [each for each in recwarn if "num_probes" in str(each.message)]
    rewards = {name: found.policies[name].reward for name in ("tracker", "particle_filter")}
    mine = found.policies["mine"]
    assert mine.best_baseline_difference <= mine.reward - max(rewards.values()) + 1e-12
    assert "Feedback is free" in str(found)

    policies = {"function": lambda seen: 0, "mine": Sweeping()}
    found = evaluate(policies, **SHORT)
    assert found.policies["function"].best_baseline and not found.policies["mine"].best_baseline
    assert found.policies["mine"].best_baseline_difference is None
    assert '"vs best" is empty for mine' in str(found)
    found.save(tmp_path)
    assert "vs best  " not in str(sweep(policies, over={"noise_dbw": [-70, -71]}, **SHORT))
