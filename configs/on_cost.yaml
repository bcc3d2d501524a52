# Charges more and more for each ON block, which traces throughput against time switched ON.
algo: ppo
seed: [0, 1, 2]
steps: 400000
sweep:
  on_cost: [0, 0.1, 0.25, 0.5, 1]
