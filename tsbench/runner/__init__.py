"""From a plan to batches on Dask: the only code that imports distributed."""
