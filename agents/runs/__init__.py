"""Run folders: their settings and files, training in them, and loading from them."""
