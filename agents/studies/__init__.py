"""Studies: many runs, trained locally or on Dask, and summarised across seeds."""
