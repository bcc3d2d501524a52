"""The best_model.zip of a run of format 1 names a module of this package."""
