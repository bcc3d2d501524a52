"""A codebook of your own: 64 random diagonals, a common benchmark, in the paper's protocol."""

from tempfile import TemporaryDirectory

import gymnasium as gym
import numpy as np
from bdris_agents import evaluate

phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (64, 36))
with TemporaryDirectory() as folder:
    codebook = f"{folder}/random_codebook.npz"
    np.savez(codebook, codewords=np.exp(1j * phases))
    print(evaluate(ris_codebook=codebook, episodes=100))

    # Tracking takes it too, and finds each codeword's neighbours by itself.
    env = gym.make("BDRIS-Track-v0", ris_codebook=codebook)
    env.reset(seed=0)
    print("A search spends", env.step(4)[4]["pilots"], "pilots.")
