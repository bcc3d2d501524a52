algo: ppo
env: BDRIS-Switch-v0
