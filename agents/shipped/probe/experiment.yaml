# Near the panel, from the weakest links to strong ones. Weak links have most to learn.
algo: gradient
env: BDRIS-Probe-v0
steps: 800000
validate_every: 400000
validation_episodes: 280
mix:
  - {noise_dbw: -54}
  - {noise_dbw: -56}
  - {noise_dbw: -60}
  - {noise_dbw: -64}
  - {noise_dbw: -70}
  - {noise_dbw: -80}
  - {noise_dbw: -100}
