# Five seeds of PPO and DQN, with default settings.
algo: [ppo, dqn]
seed: [0, 1, 2, 3, 4]
