"""Train an agent. See `python train.py --help`."""

import sys

if __name__ == "__main__":
    try:
        from bdris_launch import train

        sys.exit(train())
    except ModuleNotFoundError as missing:
        sys.exit(f"error: {missing}. Run 'source .venv/bin/activate', or 'pip install -e .' first.")
