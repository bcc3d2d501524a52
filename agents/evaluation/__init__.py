"""Plays policies beside the baselines on the same episodes, in the four steps of steps.py."""
