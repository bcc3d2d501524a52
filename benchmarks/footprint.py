"""Memory, import time and the first start, each in a new process."""

import os
import subprocess
import sys
import tempfile
from typing import Any

_SINGLE = """
import tracemalloc, gymnasium as gym, bdris_gym
env = gym.make("BDRIS-Switch-v0", episode_blocks={blocks})
env.reset(seed=0)
tracemalloc.start()
env.reset()
while not env.step(4)[3]:
    pass
print(tracemalloc.get_traced_memory()[1])
"""

_VECTOR = """
import pathlib, re, gymnasium as gym, bdris_gym
envs = gym.make_vec({env_id!r}, {num_envs})
envs.reset(seed=0)
for _ in range(202):
    envs.step(envs.action_space.sample())
print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]))
"""

_PIECES = """
import tracemalloc
from bdris_agents import evaluate
keys = dict(env="BDRIS-Beam-v0", baselines=[], workers=2, show_progress=False)
evaluate(draws=500, **keys)
tracemalloc.start()
found = evaluate(draws=250 * {pieces}, **keys)
held, peak = tracemalloc.get_traced_memory()
print(peak - held)
"""

_IMPORT = """
import time
start = time.process_time()
import {module}
print(time.process_time() - start)
"""

_FIRST_STEP = """
import time, gymnasium as gym, bdris_gym
start = time.process_time()
env = gym.make({env_id!r})
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.process_time() - start)
"""


def episode_peak_bytes(blocks: int) -> float:
    """The most that one whole episode has allocated at once. The interpreter is not counted."""
    return _measure(_SINGLE.format(blocks=blocks))


def vector_peak_bytes(env_id: str, num_envs: int) -> float:
    """The whole process's peak resident memory. Linux only."""
    return _measure(_VECTOR.format(env_id=env_id, num_envs=num_envs))


def bytes_beyond_results(pieces: int) -> float:
    """The most that an evaluation has allocated at once, beyond what its result holds."""
    return _measure(_PIECES.format(pieces=pieces))


def import_seconds(module: str) -> float:
    return min(_measure(_IMPORT.format(module=module)) for _ in range(3))


def first_step_seconds(env_id: str) -> float:
    """CPU time from `gym.make` to the end of the first step, with nothing compiled yet."""
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"NUMBA_CACHE_DIR": cache}
        return _measure(_FIRST_STEP.format(env_id=env_id), env=variables)


def _measure(script: str, **options: Any) -> float:
    return float(subprocess.check_output([sys.executable, "-c", script], **options))
