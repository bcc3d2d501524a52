"""Traces a Sionna RT scene into a channel file: `python -m bdris_gym.raytrace --help`."""
