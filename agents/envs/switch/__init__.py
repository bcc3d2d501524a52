"""BDRIS-Switch-v0: its record and its baselines."""
