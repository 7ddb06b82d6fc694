"""The steps of a run: what a task does on a worker."""
