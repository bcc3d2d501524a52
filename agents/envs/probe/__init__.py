"""BDRIS-Probe-v0: its record and `particle_filter`."""
