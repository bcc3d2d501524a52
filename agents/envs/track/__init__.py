"""BDRIS-Track-v0: its record and `tracker`."""
