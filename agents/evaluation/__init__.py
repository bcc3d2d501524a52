"""Plays policies on the same episodes and scores them."""
