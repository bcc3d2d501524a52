"""Compare agents with the baselines. See `python evaluate.py --help`."""

import sys

if __name__ == "__main__":
    try:
        from bdris_agents.commands.evaluate import main
    except ModuleNotFoundError as missing:
        sys.exit(f"error: {missing}. Run 'source .venv/bin/activate', or 'pip install -e .' first.")
    sys.exit(main())
