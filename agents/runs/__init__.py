"""Run folders: their settings, their files and the networks they hold."""
