"""Users' policies: taking them as they come, and saying where they do not fit."""
