"""Fitting global and combining models, in stages before a run's batches.

Each stage stores its fits in the run's `_staged` folder. Later stages and the batches find them
there by key, as they find the fits of earlier runs.
"""
