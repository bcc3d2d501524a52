"""Train an agent. See `python train.py --help`."""

import sys

if __name__ == "__main__":
    try:
        from bdris_agents.commands.train import main
    except ModuleNotFoundError as missing:
        sys.exit(f"error: {missing}. Run 'source .venv/bin/activate', or 'pip install -e .' first.")
    sys.exit(main())
