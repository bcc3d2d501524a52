"""Worlds: sources of episodes of channels, and the radio that is calibrated for each."""
