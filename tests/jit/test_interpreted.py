"""With NUMBA_DISABLE_JIT=1, Python runs the loops and arrives at the same numbers."""

import os
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from helpers import BEAM, ROOT, SWITCH, TRACK, gaussian, rollout, sampled

from bdris_gym import toolbox

SMALL = {"num_antennas": 2, "num_elements": 4, "episode_blocks": 4}
TRAINED = SMALL | {"normalized_pfa": 0.5}  # calibrating takes 400,000 blocks


def envs():
    found = {}
    for name, keys in (
        (SWITCH, TRAINED | {"fading_correlation": 0.5, "off_leakage_db": 10}),
        (TRACK, TRAINED),
        (BEAM, SMALL | {"num_users": 2, "precoder": "wmmse", "csi_error_db": -10}),
        (BEAM, SMALL | {"wiring": "band"}),
    ):
        env = gym.make(name, **keys)
        env.action_space.seed(0)
        played = rollout(env, [env.action_space.sample() for _ in range(8)])
        found |= {(name, len(found), key): played[key] for key in ("observation", "reward")}
    return found


def tools():
    rng = np.random.default_rng(0)
    blocks = np.r_[gaussian(rng, 9, 3, 3), np.zeros((1, 3, 3))]
    h, H1, h2 = gaussian(rng, 2, 2), gaussian(rng, 4, 2), gaussian(rng, 2, 4)
    found = {
        "unitary": toolbox.nearest_unitary(blocks),
        "wmmse": toolbox.wmmse([h, 0 * h], 10).rates,
    }
    for wiring in ("full", "stem"):
        for scale in (1, 0):
            best = toolbox.optimise_panel(scale * h, scale * H1, h2, group_size=4, wiring=wiring)
            found[wiring, scale] = best[1].rates.sum()
    return found


def baselines():
    from bdris_agents import evaluate

    found = {}
    for name, keys in ((SWITCH, TRAINED), (TRACK, TRAINED), (BEAM, SMALL | {"num_users": 2})):
        keys = keys | {"episode_blocks": 2, "references": name == SWITCH}
        scores = evaluate(env=name.partition(":")[2], episodes=2, **keys).policies
        found |= {(name, policy): score.throughput for policy, score in scores.items()}
    return found


@pytest.mark.parametrize("job", sampled(3, [envs, tools, baselines]))
def test_python_gives_the_numbers_of_machine_code(job, tmp_path):
    script = (
        f"import pickle, runpy; found = runpy.run_path({__file__!r})[{job.__name__!r}]();"
        "pickle.dump(found, open('found', 'wb'))"
    )
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(ROOT / "tests")}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script]
    subprocess.run(command, env=variables, cwd=tmp_path, check=True)
    interpreted = pickle.loads((tmp_path / "found").read_bytes())
    for key, expected in job().items():
        np.testing.assert_allclose(interpreted[key], expected, 1e-4, 1e-5, err_msg=str(key))
