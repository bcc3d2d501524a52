"""Only for the Stable-Baselines3 zips of release 0.1.0, which name a class by this path."""
