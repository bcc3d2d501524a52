"""Any algorithm class of Stable-Baselines3 or sb3-contrib, with its own hyperparameters."""

from tempfile import TemporaryDirectory

from bdris_agents import evaluate, train
from stable_baselines3 import A2C

# To keep the run, give a folder of your own, such as "runs/a2c".
with TemporaryDirectory() as folder:
    agent = train(A2C, folder, steps=60_000, n_steps=8, use_rms_prop=False)
print(evaluate({"a2c": agent}, episodes=100))
