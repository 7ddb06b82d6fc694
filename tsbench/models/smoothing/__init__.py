"""Exponential smoothing, and the Theta methods that build on it."""
