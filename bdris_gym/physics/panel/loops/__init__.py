"""Loops that are tuned for speed. Each is tested against a plain NumPy twin."""
