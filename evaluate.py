"""Compare agents with the baselines. See `python evaluate.py --help`."""

import sys

from bdris_agents._evaluate_command import main

if __name__ == "__main__":
    sys.exit(main())
