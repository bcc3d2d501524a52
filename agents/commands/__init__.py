"""The two commands, train.py and evaluate.py."""
