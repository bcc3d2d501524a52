"""Small things that many tests use."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
SWITCH, TRACK = "bdris_gym:BDRIS-Switch-v0", "bdris_gym:BDRIS-Track-v0"
BEAM, PROBE = "bdris_gym:BDRIS-Beam-v0", "bdris_gym:BDRIS-Probe-v0"


def sets(**keys):
    return [part for key, value in keys.items() for part in ("--set", f"{key}={value}")]


def sampled(every, cases):
    """Cases for `parametrize`: one in `every` is a quick test, and the others are slow ones."""
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]),
            marks=[pytest.mark.slow] if index % every else [],
        )
        for index, case in enumerate(cases)
    ]


_SMALL = sets(n_envs=4, batch_size=32, net_arch="[8]", validate_every=128, validation_episodes=8)
_SHORT = [*_SMALL, *sets(episode_blocks=20), "--steps", "512"]
TINY = {
    "ppo": ["--algo", "ppo", *_SHORT, *sets(n_steps=16)],
    "dqn": ["--algo", "dqn", *_SHORT, *sets(learning_starts=32, buffer_size=300)],
}


def rollout(env, actions, seed=0):
    """Observations, rewards and info values as arrays. `observation` is what each action saw."""
    observation, _ = env.reset(seed=seed)
    steps = []
    for action in actions:
        following, reward, _, truncated, info = env.step(action)
        steps.append(info | {"observation": observation, "reward": reward})
        observation = env.reset()[0] if truncated else following
    return {key: np.array([step[key] for step in steps]) for key in steps[0]}


def blank_picture(figure, file, **_):
    """In place of `Figure.savefig`, which takes longer than most tests do."""
    Image.new("1", (1, 1)).save(file, "PNG")


def run_python(script):
    """What a new process prints."""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def weights(run_folder):
    """The bytes of a run's last and best weights."""
    from safetensors.numpy import load_file

    return [
        {name: array.tobytes() for name, array in load_file(Path(run_folder) / file).items()}
        for file in ("checkpoint.safetensors", "best.safetensors")
    ]
