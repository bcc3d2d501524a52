# Charges more and more for each ON block, which traces throughput against time switched ON.
algo: ppo
seed: [0, 1, 2]
steps: 400000
sweep:
  on_cost: [0, 0.25, 0.32, 0.35, 0.5]
