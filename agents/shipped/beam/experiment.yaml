algo: ppo
env: BDRIS-Beam-v0
