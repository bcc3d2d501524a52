# Near the panel and over the paper's cuboid, from weak signals to strong ones.
algo: ppo
env: BDRIS-Track-v0
steps: 10000000
validate_every: 1000000
validation_episodes: 1000
mix:
  - {noise_dbw: -63}
  - {noise_dbw: -70}
  - {noise_dbw: -70, coherence_symbols: 3500}
  - {noise_dbw: -77, rician_k: 10}
  - {noise_dbw: -87}
  - {noise_dbw: -100}
  - {base: paper, noise_dbw: -70}
  - {base: paper, noise_dbw: -77}
  - {base: paper, noise_dbw: -85}
  - {base: paper, noise_dbw: -100}
