"""Forecasting past the end of the data, with the models that a backtest chooses."""
