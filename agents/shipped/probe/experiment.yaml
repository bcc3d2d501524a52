# Near the panel, from the weakest links to strong ones, on which a sidelobe can pass for the UE.
algo: gradient
env: BDRIS-Probe-v0
steps: 1600000
validate_every: 400000
validation_episodes: 330
mix:
  - {noise_dbw: -54}
  - {noise_dbw: -57}
  - {noise_dbw: -60}
  - {noise_dbw: -65}
  - {noise_dbw: -70}
  - {noise_dbw: -77}
  - {noise_dbw: -84}
  - {noise_dbw: -91}
  - {noise_dbw: -100}
  - {noise_dbw: -75, num_elements: 16}
  - {noise_dbw: -70, num_elements: 100}
