# From weak signals to strong ones, on small panels and large ones.
algo: ppo
env: BDRIS-Switch-v0
scenario: weak_link
steps: 6000000
n_envs: 128
batch_size: 2048
validate_every: 1000000
validation_episodes: 1600
mix:
  - {noise_dbw: -55, num_elements: 16}
  - {noise_dbw: -55, num_elements: 36}
  - {noise_dbw: -55, num_elements: 64}
  - {noise_dbw: -55, num_elements: 144}
  - {noise_dbw: -60, num_elements: 16}
  - {noise_dbw: -60, num_elements: 36}
  - {noise_dbw: -60, num_elements: 64}
  - {noise_dbw: -60, num_elements: 144}
  - {noise_dbw: -63, num_elements: 16}
  - {noise_dbw: -63, num_elements: 36}
  - {noise_dbw: -63, num_elements: 64}
  - {noise_dbw: -63, num_elements: 144}
  - {noise_dbw: -66, num_elements: 16}
  - {noise_dbw: -66, num_elements: 36}
  - {noise_dbw: -66, num_elements: 64}
  - {noise_dbw: -66, num_elements: 144}
  - {noise_dbw: -70, num_elements: 16}
  - {noise_dbw: -70, num_elements: 36}
  - {noise_dbw: -70, num_elements: 64}
  - {noise_dbw: -70, num_elements: 144}
  - {noise_dbw: -76, num_elements: 16}
  - {noise_dbw: -76, num_elements: 36}
  - {noise_dbw: -76, num_elements: 64}
  - {noise_dbw: -76, num_elements: 144}
  - {noise_dbw: -85, num_elements: 16}
  - {noise_dbw: -85, num_elements: 36}
  - {noise_dbw: -85, num_elements: 64}
  - {noise_dbw: -85, num_elements: 144}
  - {noise_dbw: -100, num_elements: 16}
  - {noise_dbw: -100, num_elements: 36}
  - {noise_dbw: -100, num_elements: 64}
  - {noise_dbw: -100, num_elements: 144}
