"""Memory and import time, each in a new process."""

import subprocess
import sys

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

_IMPORT = """
import time
start = time.perf_counter()
import {module}
print(time.perf_counter() - start)
"""


def episode_peak_bytes(blocks: int) -> float:
    """The most that one whole episode has allocated at once. The interpreter is not counted."""
    return _measure(_SINGLE.format(blocks=blocks))


def vector_peak_bytes(env_id: str, num_envs: int) -> float:
    """The whole process's peak resident memory. Linux only."""
    return _measure(_VECTOR.format(env_id=env_id, num_envs=num_envs))


def import_seconds(module: str) -> float:
    return min(_measure(_IMPORT.format(module=module)) for _ in range(3))


def _measure(script: str) -> float:
    return float(subprocess.check_output([sys.executable, "-c", script]))
