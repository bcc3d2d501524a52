# Near the panel and over the paper's cuboid, from weak signals to strong ones, with little
# scattering and with much, with a strong panel and a weak one, and at a walk and at a run.
algo: ppo
env: BDRIS-Track-v0
steps: 20000000
n_envs: 336
n_steps: 50
batch_size: 2100
ent_coef: 0.005
validate_every: 10000000
validation_episodes: 1600
mix:
  - {noise_dbw: -65}
  - {noise_dbw: -70}
  - {noise_dbw: -70, coherence_symbols: 3500}
  - {noise_dbw: -72, rician_k: 0.5}
  - {noise_dbw: -68, rician_k: 3}
  - {noise_dbw: -76, insertion_loss_db: 6}
  - {noise_dbw: -77, rician_k: 10}
  - {noise_dbw: -69, step_m: 0.08}
  - {noise_dbw: -74, step_m: 0.15}
  - {noise_dbw: -87}
  - {noise_dbw: -90, rician_k: 2}
  - {noise_dbw: -100}
  - {base: paper, noise_dbw: -70}
  - {base: paper, noise_dbw: -77}
  - {base: paper, noise_dbw: -85}
  - {base: paper, noise_dbw: -100}
