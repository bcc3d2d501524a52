"""A notebook's MPLBACKEND reaches the programs that it starts, where it may not be installed."""

import os
import subprocess
import sys

import pytest
from helpers import SWITCH, sampled

INLINE = "module://matplotlib_inline.backend_inline"
UNKNOWN = (
    "of_a_notebook_elsewhere"  # `import matplotlib` raises, as for INLINE where that is absent
)


def python(backend, *arguments):
    environment = os.environ | {"MPLBACKEND": backend}
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("backend", sampled(3, [UNKNOWN, INLINE, "module://absent"]))
def test_every_render_mode_works(backend):
    script = f"""
import gymnasium as gym
for mode in ("human", "rgb_array"):
    env = gym.make({SWITCH!r}, render_mode=mode, normalized_pfa=0.5)
    env.reset(); env.step(1); frame = env.render(); env.close()
print(frame.shape)
"""
    assert python(backend, "-c", script).stdout.strip() == "(400, 720, 3)"


@pytest.mark.parametrize("backend", sampled(2, [UNKNOWN, "svg"]))
def test_a_command_and_its_children_can_plot_and_a_good_backend_is_kept(backend):
    script = """
import os, subprocess, sys
from bdris_gym.output.terminal import Parser
def command(args):
    import matplotlib.figure
    subprocess.run([sys.executable, "-c", "import matplotlib"], check=True)
assert Parser().run(command, []) == 0
import matplotlib
print(os.environ["MPLBACKEND"], matplotlib.get_backend())
"""
    variable, chosen = python(backend, "-c", script).stdout.split()
    assert variable == backend and (backend == UNKNOWN or chosen == "svg")


@pytest.mark.parametrize("module", ["bdris_gym.paper", "bdris_gym.raytrace"])
def test_commands_start(module):
    assert "usage" in python(UNKNOWN, "-m", module, "--help").stdout
