"""Any algorithm class of Stable-Baselines3 or sb3-contrib, with its own hyperparameters."""

from bdris_agents import evaluate, train
from stable_baselines3 import A2C

agent = train(A2C, "runs/a2c", steps=60_000, n_steps=8, use_rms_prop=False, overwrite=True)
print(evaluate({"a2c": agent}, episodes=100))
