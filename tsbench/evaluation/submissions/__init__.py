"""Ranking outside forecasts beside a run's models."""
