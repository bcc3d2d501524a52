"""Regenerates the paper's figures and tests its claims: `python -m bdris_gym.paper --out DIR`."""
