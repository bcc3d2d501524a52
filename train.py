"""Train an agent. See `python train.py --help`."""

import sys

try:
    from bdris_agents.commands.train import main
except ModuleNotFoundError as missing:
    sys.exit(f"error: {missing}. Run 'source .venv/bin/activate', or 'pip install -e .' first.")

if __name__ == "__main__":
    sys.exit(main())
