"""Least-squares models, and the regressors that other models share with them."""
