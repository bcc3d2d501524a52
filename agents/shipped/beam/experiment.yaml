# Small panels are enough, since the network works on a U × N_T matrix whatever their size. The feed
# is drawn afresh in each block, in all members but one, so there is no site to learn by heart.
algo: gradient
env: BDRIS-Beam-v0
feed_scatter: fresh
episode_blocks: 5
stages: 20
steps: 144000
n_envs: 24
learning_rate: 0.004
validate_every: 36000
validation_episodes: 384
mix:
  # Panels and users.
  - {}
  - {num_users: 4, num_elements: 36}
  - {num_users: 6, num_elements: 36, group_size: 2}
  - {num_users: 7, num_antennas: 8, num_elements: 64}
  - {num_users: 3, num_antennas: 10, group_size: 16, feed_scatter: fixed, site_seed: 9}
  - {num_users: 5, num_elements: 25, group_size: 5, noise_dbw: -115}
  - {num_users: 4, num_elements: 64, group_size: 1}
  - {num_users: 6, num_antennas: 8, num_elements: 36, group_size: 1}
  # Reciprocal panels.
  - {reciprocal: true, group_size: 2}
  - {reciprocal: true, num_users: 5, num_elements: 36}
  - {reciprocal: true, num_users: 4, num_antennas: 4, num_elements: 36, group_size: 6}
  - {reciprocal: true, num_users: 5, num_antennas: 5, num_elements: 25, group_size: 25}
  # More users than antennas.
  - {num_users: 7, num_elements: 36}
  - {num_users: 6, num_antennas: 4, num_elements: 36, group_size: 9}
  - {num_users: 5, num_antennas: 4, num_elements: 36, group_size: 2, noise_dbw: -90}
  # Weak signals, and feeds that are mostly one ray.
  - {num_users: 4, num_antennas: 4, num_elements: 36, group_size: 2, noise_dbw: -72}
  - {num_users: 6, num_elements: 36, noise_dbw: -82, access_rician_k: 0}
  - {num_users: 3, num_elements: 25, group_size: 1, feed_rician_k: 10, noise_dbw: -85}
  - {num_users: 3, num_elements: 36, feed_rician_k: 50, access_rician_k: 50}
  # Direct links.
  - {num_users: 4, num_elements: 36, blocked_fraction: 0.3, rician_k: 3}
  - {num_users: 4, num_antennas: 4, group_size: 1, blockage_loss_db: 25, rician_k: 1, noise_dbw: -90}
  - {num_users: 3, group_size: 2, blockage_loss_db: 15, noise_dbw: -75, reciprocal: true}
  # The other rewards.
  - {num_users: 5, num_elements: 36, precoder: wmmse, noise_dbw: -85}
  - {user_antennas: 3, num_users: 1, num_elements: 36, noise_dbw: -90}
