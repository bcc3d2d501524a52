"""Fits the panel's codebook to a site: `python -m bdris_agents.codebook --help`."""
