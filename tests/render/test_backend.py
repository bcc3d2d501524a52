"""A notebook's MPLBACKEND reaches the programs that it starts."""

import pytest
from helpers import SWITCH, run_python, sampled


@pytest.mark.parametrize(
    "backend", sampled(2, ["module://absent", "module://matplotlib_inline.backend_inline"])
)
def test_every_render_mode_works(backend, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", backend)
    script = f"""
import gymnasium as gym
for mode in ("human", "rgb_array"):
    env = gym.make({SWITCH!r}, render_mode=mode, normalized_pfa=0.5)
    env.reset(); env.step(1); frame = env.render(); env.close()
print(frame.shape)
"""
    assert run_python(script).strip() == "(400, 720, 3)"
