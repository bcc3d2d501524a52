"""Train PPO or DQN. See `python train.py --help`."""

import sys

from bdris_agents._train_command import main

if __name__ == "__main__":
    sys.exit(main())
